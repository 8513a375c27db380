// Takes a chip apart into a folder: `NAME/` for each file system, and `NAME.bin` for whatever else a partition or a
// UBI volume holds.

import type { ByteString } from '../../base/names.js';
import { hex, plural } from '../../base/numbers.js';
import { type ByteSource, piecesOf } from '../../mtd/store/source.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { PatternList } from '../../vfs/posix/glob.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { storedSpans } from '../chip/choose-table.js';
import type { ChipRow } from '../chip/layout.js';
import { exclusionsOf, reportUnmatched } from '../exclusion.js';
import { type ExtractOptions, Image, treeToExtract } from '../image.js';
import type { Located } from '../open/detect.js';
import { gapFindings } from '../open/missing-blocks.js';
import { filesFor } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { isUbi } from '../ubi/format.js';
import { isAllFileSystem, volumesOf } from '../ubi/volumes.js';
import {
  dataOf,
  failureOf,
  hasChecksum,
  inPartition,
  inVolume,
  labelOf,
  mountIn,
  ownWrapperFindings,
  type PartitionLabel,
  PLAIN_TYPES,
  type SurveyedChip,
} from './surveyed.js';
import { unclaimedBytes } from './unclaimed.js';

export type ExtractAllOptions = Omit<ExtractOptions, 'paths'>;

export interface ExtractedChip {
  /** What was written. `path` is a name in the destination. */
  extracted: { partition: PartitionLabel; volume?: string; offset: number; type: string; path: string }[];
  /** An error among them means that something is missing or wrong. */
  findings: Finding[];
}

const LONGEST_NAME = 100;
const WINDOWS_DEVICE = /^(?:con|prn|aux|nul|(?:com|lpt)\d)(?:\.|$)/i;
const OFFSET_DIGITS = 8;

/** An image's names are not to be trusted, so only characters that are harmless on every host are kept. */
function safeNameOf(name: string): string {
  const safe = name.slice(0, LONGEST_NAME).replace(/[^\w.+-]|^[.-]|\.$/g, '_');
  return WINDOWS_DEVICE.test(safe) ? `_${safe}` : safe;
}

function baseNameOf({ name, number, offset, source }: ChipRow): string {
  if (source === 'inferred') return hex(offset, OFFSET_DIGITS);
  return name ? safeNameOf(name) : `partition-${number}`;
}

/** Hands out each name once, also where the host ignores case. A later claim gets its offset added. */
function nameGiver(): (base: string, offset: number, extension?: string) => string {
  const taken = new Set<string>();
  return (base, offset, extension = '') => {
    let stem = base;
    while (taken.has((stem + extension).toLowerCase())) stem += `-${hex(offset, OFFSET_DIGITS)}`;
    taken.add((stem + extension).toLowerCase());
    return stem + extension;
  };
}

class ChipExtraction {
  readonly result: ExtractedChip = { extracted: [], findings: [] };
  private readonly chip: SurveyedChip;
  private readonly destination: string;
  private readonly options: ExtractAllOptions;
  private readonly exclusions: PatternList | undefined;
  private readonly giveName = nameGiver();

  constructor(chip: SurveyedChip, destination: string, options: ExtractAllOptions) {
    this.chip = chip;
    this.destination = destination;
    this.options = options;
    this.exclusions = exclusionsOf(options);
  }

  async run(): Promise<void> {
    const { layout, rows } = this.chip;
    this.result.findings.push(...layout.findings.map((finding) => publishFinding(finding)));
    this.result.findings.push(...ownWrapperFindings(this.chip));
    // The folder is made first, so that a failure in the first partition does not take it away.
    this.write([], () => undefined);
    for (const row of rows) {
      const findings: Finding[] = [];
      let isAllRead = row.fileSystems.length > 0;
      for (const located of row.fileSystems) {
        const added = isUbi(located)
          ? this.addVolumes(row, located, findings)
          : this.addFileSystem(row, located, findings);
        if (!(await added)) isAllRead = false;
      }
      const isFiller = row.source === 'inferred' && row.type === 'erased';
      const needsBytes = !isAllRead || unclaimedBytes(this.chip, row, row.fileSystems).length > 0;
      if (needsBytes && !isFiller && !this.options.deleted) this.addBytes(row, findings);
      for (const finding of inPartition(findings, labelOf(this.chip, row)))
        this.result.findings.push(finding);
    }
    reportUnmatched(this.exclusions, (finding) => this.result.findings.push(publishFinding(finding)));
  }

  /** False if it cannot be read. Its partition's bytes are then saved, for another tool to try. */
  private async addFileSystem(row: ChipRow, located: Located, findings: Finding[]): Promise<boolean> {
    const { offset, format, volume } = located;
    const path = this.giveName(volume ? safeNameOf(volume.name) : baseNameOf(row), offset);
    const report: Report = (finding) => findings.push(publishFinding(finding));
    try {
      const mounted = await mountIn(this.chip, located);
      try {
        this.write([[path, treeToExtract(mounted, this.options, this.exclusions, report)]], report);
      } finally {
        for (const finding of new Image(mounted).findings()) findings.push(finding);
      }
    } catch (error) {
      findings.push(failureOf(error, 'not-extracted', offset));
      return false;
    }
    const place = { partition: labelOf(this.chip, row), ...(volume && { volume: volume.name }), offset };
    this.result.extracted.push({ ...place, type: format.name, path });
    return true;
  }

  /** False if the UBI cannot be attached. */
  private async addVolumes(row: ChipRow, ubi: Located, findings: Finding[]): Promise<boolean> {
    let layer: Image;
    try {
      layer = new Image(await mountIn(this.chip, ubi));
    } catch (error) {
      findings.push(failureOf(error, 'not-extracted', ubi.offset));
      return false;
    }
    const general = layer.findings().filter(({ volume }) => volume === undefined);
    findings.push(...general);
    for (const volume of volumesOf(this.chip.file.source, ubi)) {
      const { name, fileSystem, holds } = volume;
      const own: Finding[] = [];
      const isRead = fileSystem !== undefined && (await this.addFileSystem(row, fileSystem, own));
      if (!(isRead && isAllFileSystem(volume)) && !this.options.deleted) {
        const path = this.giveName(safeNameOf(name), ubi.offset, '.bin');
        this.writeBytes(path, volume.written, (finding) => own.push(publishFinding(finding)));
        own.push(...volume.findings().map((finding) => publishFinding(finding)));
        const partition = labelOf(this.chip, row);
        this.result.extracted.push({ partition, volume: name, offset: ubi.offset, type: holds, path });
      }
      const isOwn = ({ message }: Finding): boolean => !general.some((each) => each.message === message);
      findings.push(...inVolume(own.filter(isOwn), name));
    }
    return true;
  }

  private writeBytes(path: string, data: ByteSource, report: Report): void {
    const file = { ...this.node('file', 0o644), size: data.size, content: () => piecesOf(data) };
    this.write([[path, file]], report);
  }

  private addBytes(row: ChipRow, findings: Finding[]): void {
    const { offset, type } = row;
    const { data, badPages } = dataOf(this.chip, row);
    const path = this.giveName(baseNameOf(row), offset, '.bin');
    const report: Report = (finding) => findings.push(publishFinding(finding));
    this.writeBytes(path, data, report);
    this.result.extracted.push({ partition: labelOf(this.chip, row), offset, type, path });
    const used = row.extents ? [] : row.contents.filter(({ located }) => !located);
    for (const finding of gapFindings(this.chip.file.wrappers, path, storedSpans(row), used)) report(finding);
    for (const content of row.contents) {
      if (content.located || hasChecksum(content) || PLAIN_TYPES.includes(content.type)) continue;
      const message = `flashfs does not read ${content.type}, so it is left as it is in ${path}`;
      report({ code: 'not-unpacked', severity: 'warning', message, offset: content.offset });
    }
    const [first] = badPages;
    if (first === undefined) return;
    const message = `${path} has ${plural(badPages.size, 'page')} that the ECC cannot correct`;
    report({ code: 'content-unreadable', severity: 'error', message, offset: first });
  }

  private node(type: 'dir' | 'file', mode: number): TreeNode {
    const time = this.chip.platform.sourceDateEpoch() ?? Math.floor(Date.now() / 1000);
    return { type, mode, uid: 0, gid: 0, atime: time, mtime: time, ctime: time, size: 0, xattrs: new Map() };
  }

  /** The entries go through the guarded writer too, which follows no symlink that it finds in the destination. */
  private write(entries: [string, TreeNode][], report: Report): void {
    const { platform, file } = this.chip;
    const root = { ...this.node('dir', 0o755), children: new Map(entries as [ByteString, TreeNode][]) };
    const how = {
      xattrs: this.options.xattrs ?? false,
      inputs: file.identity ? [file.identity] : [],
      report,
    };
    filesFor(platform, this.destination).writeTree(root, this.destination, how);
  }
}

export async function extractChip(
  chip: SurveyedChip,
  destination: string,
  options: ExtractAllOptions,
): Promise<ExtractedChip> {
  const extraction = new ChipExtraction(chip, destination, options);
  await extraction.run();
  return extraction.result;
}
