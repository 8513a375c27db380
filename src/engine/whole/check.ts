// Checks a chip partition by partition: each file system, and each checksum that U-Boot would verify.
import type { BootFinding } from '../../mtd/boot/boot-finding.js';
import { checkEnvironment, recognizeEnvironment } from '../../mtd/boot/environment.js';
import { checkFit, recognizeFit } from '../../mtd/boot/fit.js';
import { checkUImage, recognizeUImage } from '../../mtd/boot/uimage.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { endOf } from '../chip/dump.js';
import type { ChipRow, Content } from '../chip/layout.js';
import { Image } from '../image.js';
import { type FlipMap, joinFlips, mapFlips } from '../nand/flips.js';
import { findingsOfPages } from '../nand/report.js';
import { spansBesideFileSystems } from '../nand/spans.js';
import type { Located } from '../open/detect.js';
import { type Finding, publishFinding } from '../reports.js';
import { defaultFirst, volumesNamed } from '../ubi/choose.js';
import { isUbi } from '../ubi/format.js';
import { isAllFileSystem, type VolumeRow, volumesOf } from '../ubi/volumes.js';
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

/** The verdict on one file system, one checksum, or the partition table. */
export interface PartitionCheck {
  partition: PartitionLabel;
  /** The name of the UBI volume, if the verdict is on one. */
  volume?: string;
  offset: number;
  /** A format's name, or `ubi`, `uboot-env`, `uimage`, `fit`, `nand`, `rules` or `partition-table`. Null if it could not be checked. */
  format: string | null;
  findings: Finding[];
}

export type CheckFileSystem = (located: Located) => Promise<Finding[]>;

function checkBootData(data: ByteSource, at: number, type: string): BootFinding[] {
  const environment = type === 'uboot-env' ? recognizeEnvironment(data, at) : undefined;
  if (environment) return checkEnvironment(environment);
  const uImage = recognizeUImage(data, at);
  if (uImage) return checkUImage(data, uImage);
  const fit = recognizeFit(data, at);
  if (fit) return checkFit(data, fit);
  const message = `a ${type} lies in a bad block, so a boot loader does not see it`;
  return [{ code: 'in-bad-block', severity: 'note', message, offset: at }];
}

function checkChecksum(chip: SurveyedChip, row: ChipRow, content: Content): Finding[] {
  // Bad blocks push the end of a kernel past where its length says.
  const { data, dataOffset } = dataOf(chip, row, chip.file.source.size);
  const findings = checkBootData(data, dataOffset(content.offset), content.type);
  return findings.map((finding) => publishFinding({ ...finding, offset: content.offset }));
}

export async function checkFileSystem(chip: SurveyedChip, located: Located): Promise<Finding[]> {
  return new Image(await mountIn(chip, located)).check();
}

/** What is said of a content that flashfs names and does not read, so that a clean result claims no more than it can. */
function notRead({ type, offset }: Content): Finding {
  const message = `flashfs does not read ${type}, so this is not checked`;
  return publishFinding({ code: 'not-checked', severity: 'note', message, offset });
}

async function checkContent(
  chip: SurveyedChip,
  row: ChipRow,
  content: Content,
  check: CheckFileSystem,
): Promise<PartitionCheck> {
  const { located, offset, type } = content;
  const partition = labelOf(chip, row);
  try {
    let findings = [notRead(content)];
    if (located) findings = await check(located);
    else if (hasChecksum(content)) findings = checkChecksum(chip, row, content);
    return { partition, offset, format: type, findings: inPartition(findings, partition) };
  } catch (error) {
    return {
      partition,
      offset,
      format: null,
      findings: inPartition([failureOf(error, 'unchecked', offset)], partition),
    };
  }
}

/** What a volume holds besides a file system. */
function checkVolumeData({ contents, bytes, fileOffset, findings: ofUbi }: VolumeRow): Finding[] {
  const ofContents = contents
    .filter(({ located, type }) => !located && !PLAIN_TYPES.includes(type))
    .flatMap((content) => {
      const offset = fileOffset(content.offset);
      if (!hasChecksum(content)) return notRead({ ...content, offset });
      const findings = checkBootData(bytes, content.offset, content.type);
      return findings.map((finding) => publishFinding({ ...finding, offset }));
    });
  return [...ofUbi().map((finding) => publishFinding(finding)), ...ofContents];
}

/** The verdict on a UBI itself, and one on each of its volumes. */
async function checkUbi(
  chip: SurveyedChip,
  row: ChipRow,
  content: Content,
  check: CheckFileSystem,
): Promise<PartitionCheck[]> {
  const ofUbi = await checkContent(chip, row, content, check);
  if (!content.located || ofUbi.format === null) return [ofUbi];
  const general = ofUbi.findings.filter(({ volume }) => volume === undefined);
  const isGeneral = ({ code, message }: Finding): boolean =>
    general.some((each) => each.code === code && each.message === message);
  const checks: PartitionCheck[] = [{ ...ofUbi, findings: general }];
  const volumes = volumesNamed(volumesOf(chip.file.source, content.located), chip.volume);
  for (const volume of defaultFirst(volumes)) {
    const { name, fileSystem, holds } = volume;
    const verdict = fileSystem
      ? await checkContent(
          chip,
          row,
          { ...content, type: fileSystem.format.name, located: fileSystem },
          check,
        )
      : { ...ofUbi, format: holds, findings: [] };
    const repaired = ofUbi.findings.filter((finding) => finding.volume === name && finding.repaired);
    const ofBytes = isAllFileSystem(volume) ? [] : checkVolumeData(volume);
    const findings = [...repaired, ...verdict.findings, ...ofBytes];
    const own = inPartition(findings, ofUbi.partition).filter((finding) => !isGeneral(finding));
    checks.push({ ...verdict, volume: name, findings: inVolume(own, name) });
  }
  return checks;
}

/** A file system inside a uImage reports the uImage's damage too. It is kept once, where it belongs. */
function withoutRepeats(checks: PartitionCheck[]): PartitionCheck[] {
  const seen = new Set<string>();
  const keyOf = ({ code, offset, message }: Finding): string => `${code} ${offset} ${message}`;
  return checks.map((check) => {
    const findings = check.findings.filter((finding) => finding.offset === null || !seen.has(keyOf(finding)));
    for (const finding of findings) seen.add(keyOf(finding));
    return { ...check, findings };
  });
}

/** The NAND pages of a row that lie outside its file systems, each of which checks its own. */
export function checkPagesOf(chip: SurveyedChip, row: ChipRow): { flips?: FlipMap; findings: Finding[] } {
  const { source } = chip.file;
  const spans = spansBesideFileSystems(source, chip.layout, row, chip.options.eraseSize);
  const maps = spans.map((span) => mapFlips(source, span));
  const findings = findingsOfPages(spans, maps).map((finding) => publishFinding(finding));
  return { flips: joinFlips(maps), findings: inPartition(findings, labelOf(chip, row)) };
}

function checkTable(chip: SurveyedChip): PartitionCheck[] {
  const { table, findings } = chip.layout;
  const published = [...ownWrapperFindings(chip), ...findings.map((finding) => publishFinding(finding))];
  const hasOwnChecksum = table?.source === 'gpt' || table?.source === 'super';
  if (!hasOwnChecksum && published.length === 0) return [];
  return [{ partition: null, offset: 0, format: 'partition-table', findings: inPartition(published, null) }];
}

/** Sound pages say nothing of the files in them, so a NAND dump with nothing else to check must not pass as clean. */
function onlyPagesChecked({ layout, rows }: SurveyedChip): PartitionCheck[] {
  const contents = rows.flatMap((row) => row.contents);
  if (!layout.nand || contents.some((content) => content.located || hasChecksum(content))) return [];
  const message = 'only the NAND pages were checked, as they hold no file system that flashfs reads';
  const finding = publishFinding({ code: 'unchecked', severity: 'error', message });
  return [{ partition: null, offset: 0, format: null, findings: inPartition([finding], null) }];
}

/**
 * The verdicts, in the order of the chip. They are reached from its end backwards, so that a repair which lengthens a
 * file system moves nothing that is still to be checked.
 */
export async function checkChip(chip: SurveyedChip, check: CheckFileSystem): Promise<PartitionCheck[]> {
  const checks: PartitionCheck[] = [];
  for (const row of chip.rows.toReversed()) {
    const contents = row.contents.filter(
      ({ type, offset }) => !PLAIN_TYPES.includes(type) && (row.extents || offset < endOf(row)),
    );
    for (const content of contents.toReversed()) {
      if (content.located && isUbi(content.located))
        checks.unshift(...(await checkUbi(chip, row, content, check)));
      else if (chip.volume === undefined) checks.unshift(await checkContent(chip, row, content, check));
    }
    const { findings } = checkPagesOf(chip, row);
    if (findings.length > 0)
      checks.unshift({ partition: labelOf(chip, row), offset: row.offset, format: 'nand', findings });
  }
  return withoutRepeats([...checkTable(chip), ...checks, ...onlyPagesChecked(chip)]);
}
