// Puts a chip together from parts. Each part replaces the whole of one partition, and no other byte changes.

import { ERASED } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { formatSize, plural, type Range } from '../../base/numbers.js';
import { eccOptionOf } from '../../mtd/chip/ecc-choice.js';
import { NandFlash, type NandGeometry } from '../../mtd/chip/nand.js';
import { type PageLayout, strideOf, unclaimedBadMark } from '../../mtd/chip/page-layout.js';
import { joinSources, withExtentsReplaced } from '../../mtd/partition/extents.js';
import { Partition } from '../../mtd/partition/partition.js';
import { type ByteSource, fillSource } from '../../mtd/store/source.js';
import type { Scratch } from '../../mtd/store/store.js';
import { describeLossySave, rewrap } from '../../mtd/wrappers/rewrap.js';
import type { Report } from '../../vfs/contract/finding.js';
import { OPTIONS, type OptionSpec } from '../../vfs/contract/options.js';
import { storedSpans, titleOf } from '../chip/choose-table.js';
import { endOf } from '../chip/dump.js';
import type { ChipRow } from '../chip/layout.js';
import { badBlockOffsets } from '../chip/pages.js';
import type { Destination } from '../destination.js';
import { requireValidSelection } from '../open/detect.js';
import { type ImageBytes, type Input, openImageFile } from '../open/image-file.js';
import { wrapperFindings } from '../open/missing-blocks.js';
import { requireValidValues } from '../options.js';
import type { Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { judgePart, openPart, type Part, pagesOfPart } from './part.js';
import { baseChip, blankChip, type ChipOptions, rowCalled, type TargetChip } from './target.js';
import { dataPages, pagesWithOob, usesMarkByte, writePages } from './write-pages.js';

export interface AssembleOptions<Source = ImageBytes> extends ChipOptions {
  /** By a partition's name or number, what it is to hold. */
  parts: Readonly<Record<string, Source>>;
  /** The chip whose other partitions are kept. Without it, they are erased. */
  base?: Source;
}

export interface AssembleResult {
  /** Of the chip, OOB bytes counted. */
  size: number;
  /** Where each part went. `used` and `free` count data bytes. */
  parts: { partition: string; offset: number; size: number; used: number; free: number }[];
  findings: Finding[];
}

export const CHIP_OPTIONS: readonly OptionSpec[] = [
  { ...OPTIONS.size, help: "the chip's size, in data bytes" },
  { ...OPTIONS.nand, help: 'the chip is NAND, with 2k pages unless --page-size is given' },
  OPTIONS.eraseSize,
  OPTIONS.pageSize,
  OPTIONS.oobSize,
  OPTIONS.ecc,
  { ...OPTIONS.dataEcc, help: "the data's ECC in the OOB; by default that of the base, or else hamming" },
  OPTIONS.dataEccOffset,
  { ...OPTIONS.badBlocks, help: "blocks to mark bad and skip, counted from the chip's start" },
];

/** The new bytes of a partition. */
interface Filled {
  contents: ByteSource;
  used: number;
  /** The data bytes of its good blocks. */
  room: number;
}

interface Job {
  chip: TargetChip;
  /** Those that the user named. */
  badBlocks: readonly number[];
  scratch: Scratch;
  report: Report;
}

function requireRoom({ name }: Part, row: ChipRow, used: number, room: number, badCount = 0): void {
  if (used <= room) return;
  const excess = `${plural(used - room, 'byte')} (${formatSize(used - room)})`;
  const besides = badCount > 0 ? ` besides ${plural(badCount, 'bad block')}` : '';
  const message = `${name} is ${excess} too large for ${titleOf(row)}, which holds ${room} bytes${besides}`;
  throw new FlashfsError('no-space', message);
}

function requireApart(rows: readonly ChipRow[]): void {
  const overlap = (a: ChipRow, b: ChipRow): boolean =>
    storedSpans(a).some((x) => storedSpans(b).some((y) => x.offset < endOf(y) && y.offset < endOf(x)));
  for (const [index, row] of rows.entries()) {
    const other = rows.slice(0, index).find((each) => each === row || overlap(each, row));
    if (other === row) throw new FlashfsError('usage', `${titleOf(row)} is given twice`);
    if (other)
      throw new FlashfsError('usage', `${titleOf(other)} and ${titleOf(row)} overlap; give only one`);
  }
}

/** How long an erase block is in the file; undefined if that is unknown. */
function blockLength({ eraseSize, pages }: TargetChip): number | undefined {
  return eraseSize && pages ? (eraseSize / pages.pageSize) * strideOf(pages) : eraseSize;
}

function isWholeBlocks(chip: TargetChip, row: ChipRow): boolean {
  const length = blockLength(chip);
  return length !== undefined && row.offset % length === 0 && row.size % length === 0;
}

/** The bad blocks of a partition, counted from its start: those marked in the base, and those that the user named. */
function badBlocksIn({ chip, badBlocks }: Job, row: ChipRow, geometry: NandGeometry): Set<number> {
  const marked = new NandFlash(new Partition(chip.source, undefined, row).medium, geometry).badBlocks();
  const length = geometry.pagesPerBlock * strideOf(geometry);
  for (const located of row.fileSystems)
    for (const offset of badBlockOffsets(chip.source, located))
      marked.push(Math.floor((offset - row.offset) / length));
  const block = blockLength(chip) ?? 0;
  const named = badBlocks.filter((each) => each * block < endOf(row) && (each + 1) * block > row.offset);
  if (marked.length + named.length > 0 && !isWholeBlocks(chip, row)) {
    const problem = chip.eraseSize
      ? 'it is not a whole number of erase blocks'
      : 'the erase block size is unknown; give --erase-size';
    throw new FlashfsError('invalid', `${titleOf(row)} has bad blocks, but ${problem}`);
  }
  return new Set([...marked, ...named.map((each) => each - row.offset / block)]);
}

function fillNand(job: Job, row: ChipRow, part: Part, layout: PageLayout): Filled {
  const { chip, report } = job;
  const { pageSize } = layout;
  const stride = strideOf(layout);
  if (row.offset % stride !== 0 || row.size % stride !== 0)
    throw new FlashfsError('invalid', `${titleOf(row)} does not start and end at a page boundary`);
  const pagesPerBlock = chip.eraseSize && isWholeBlocks(chip, row) ? chip.eraseSize / pageSize : 1;
  const geometry = { ...layout, pagesPerBlock };
  const bad = badBlocksIn(job, row, geometry);

  const own = pagesOfPart(part, chip, row);
  if (layout.foreignOob && !own?.foreignOob) {
    const advice = 'give a part that has its OOB bytes, or choose a code with --ecc';
    throw new FlashfsError(
      'unsupported',
      `${titleOf(row)} has an ECC that flashfs cannot compute; ${advice}`,
    );
  }
  if (own?.foreignOob) {
    const message = `${part.name} has OOB bytes that flashfs cannot verify; they are copied as they are`;
    report({ code: 'part-unchecked', severity: 'warning', message });
  }
  // Between Linux's Hamming layouts, OOB bytes keep their offsets. Otherwise they go from free bytes to free bytes.
  const movesOob = !!own && !own.foreignOob && (eccOptionOf(own) ?? eccOptionOf(layout)) !== undefined;
  const takesMarkByte = own !== undefined && !!part.located && !movesOob && usesMarkByte(part, own);
  if (takesMarkByte && layout.badMark !== undefined) {
    const problem = `${part.name} uses byte ${layout.badMark} of the OOB, which marks a bad block on most chips`;
    report({
      code: 'target-geometry',
      severity: 'warning',
      message: `${problem}; 'mkfs --tags-offset' moves its tags`,
    });
  }
  const { size: used, pages } = own
    ? pagesWithOob(part, own, movesOob ? layout : undefined)
    : dataPages(part, pageSize);
  const room = (row.size / stride - bad.size * pagesPerBlock) * pageSize;
  requireRoom(part, row, used, room, bad.size);

  const { overlay, medium } = new Partition(fillSource(row.size, ERASED), job.scratch);
  writePages(overlay, own?.foreignOob ? { ...own, pagesPerBlock } : geometry, bad, part.name, pages);
  const length = pagesPerBlock * stride;
  for (const block of bad)
    overlay.write(block * length, chip.source.read(row.offset + block * length, length));
  // Where one byte cannot mark a bad block, its first pages are zeroed whole, as mkfs does.
  if (takesMarkByte) for (const block of bad) new NandFlash(medium, geometry).writeBadMark(block);
  return { contents: overlay, used, room };
}

function fill(job: Job, row: ChipRow, part: Part): Filled {
  const { chip, report } = job;
  if (chip.eraseSize && !isWholeBlocks(chip, row)) {
    const message = `${titleOf(row)} is not a whole number of erase blocks, so Linux makes it read-only`;
    report({ code: 'partition-unaligned', severity: 'warning', message });
  }
  const layout = chip.layoutOf(row);
  if (layout) return fillNand(job, row, part, layout);
  // This refuses a part with OOB bytes.
  pagesOfPart(part, chip, row);
  const used = part.source.size;
  requireRoom(part, row, used, row.size);
  return {
    contents: joinSources([part.source, fillSource(row.size - used, chip.blank)]),
    used,
    room: row.size,
  };
}

/** The chip with the user's bad blocks marked. `kept` tells of the bytes that must not change. */
function withBadMarks(
  { chip, badBlocks, scratch, report }: Job,
  isKept: (offset: number) => boolean,
): ByteSource {
  const { source, pages, eraseSize } = chip;
  const length = blockLength(chip);
  if (badBlocks.length === 0 || !pages || !eraseSize || !length) return source;
  const { medium, overlay } = new Partition(source, scratch);
  const badMark = pages.badMark ?? unclaimedBadMark(pages, []);
  const flash = new NandFlash(medium, { ...pages, pagesPerBlock: eraseSize / pages.pageSize, badMark });
  for (const block of badBlocks) {
    if (block >= flash.blockCount)
      throw new FlashfsError(
        'usage',
        `bad block ${block} lies outside the chip's ${flash.blockCount} blocks`,
      );
    if (flash.isBad(block)) continue;
    if (isKept(block * length))
      throw new FlashfsError(
        'usage',
        `block ${block} cannot be marked bad: it is good in the --base image, and lies in no partition that is replaced`,
      );
    flash.markBad(block);
  }
  if (badMark === undefined) {
    const message = 'the bad blocks are skipped, but an image without OOB bytes cannot mark them';
    report({ code: 'bad-blocks-unmarked', severity: 'warning', message });
  }
  return overlay;
}

/** The output is opened first, since that holds off other writers, but nothing shows in it until all has worked. */
export async function assemble(
  platform: Platform,
  options: AssembleOptions<Input>,
  openOutput: () => Destination,
): Promise<AssembleResult> {
  requireValidValues(options, CHIP_OPTIONS);
  requireValidSelection({ mtdparts: options.mtdparts });
  if (typeof options.parts !== 'object' || options.parts === null)
    throw new FlashfsError('usage', 'parts must be an object, with a file for each partition name');
  const inputs = Object.entries(options.parts);
  if ([options.base, ...Object.values(options.parts)].filter((input) => input === '-').length > 1)
    throw new FlashfsError('usage', 'only one input can be - (standard input)');

  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const output = openOutput();
  const opened: { close(): void }[] = [output];
  const scratch: Scratch = () => {
    const temporary = platform.scratch();
    opened.push(temporary);
    return temporary.store;
  };
  try {
    const base = options.base === undefined ? undefined : await openImageFile(platform, options.base);
    if (base) opened.push(base);
    const damage = wrapperFindings(base?.wrappers ?? []).find(({ severity }) => severity === 'error');
    if (damage) throw new FlashfsError('corrupt', `the --base image is incomplete: ${damage.message}`);
    const unmarked = platform.interruptible(() => (base ? baseChip(base, options) : blankChip(options)));
    const rows = inputs.map(([name]) => rowCalled(unmarked, name));
    requireApart(rows);
    const job: Job = { chip: unmarked, badBlocks: options.badBlocks ?? [], scratch, report };
    const isKept = (at: number): boolean =>
      !!base && !rows.some((row) => row.offset <= at && at < endOf(row));
    let image = withBadMarks(job, isKept);
    job.chip = { ...unmarked, source: image };

    const parts: AssembleResult['parts'] = [];
    for (const [index, [partition, input]] of inputs.entries()) {
      const row = rows[index];
      const part = await openPart(platform, input, opened, report);
      if (typeof input !== 'string') part.name = `the part for ${titleOf(row)}`;
      const { contents, used, room } = platform.interruptible(() => fill(job, row, part));
      await judgePart(platform, part, job.chip, room, report);
      image = withExtentsReplaced(image, row.extents ?? [row], contents);
      parts.push({ partition, offset: row.offset, size: row.size, used, free: room - used });
    }

    const wrappers = base?.wrappers ?? [];
    const written = describeLossySave(wrappers);
    if (written)
      report({ code: 'wrapper-not-kept', severity: 'warning', message: `the output is ${written}` });
    const changed = rows
      .flatMap(storedSpans)
      .map((span): Range => ({ start: span.offset, end: endOf(span) }))
      .sort((a, b) => a.start - b.start);
    await platform.interruptible(() => rewrap({ wrappers, scratch }, image, changed, output.store));
    await platform.heedInterrupt();
    output.commit();
    return { size: image.size, parts, findings };
  } finally {
    for (const each of opened) each.close();
  }
}
