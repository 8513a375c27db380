// What one partition holds, once its bounds are known.
import { FlashfsError } from '../../base/errors.js';
import { formatSize, KIB, sum } from '../../base/numbers.js';
import { Partition } from '../../mtd/partition/partition.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import { checkVolume } from '../../vfs/contract/capabilities.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { mountOn } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import {
  findAt,
  isOnFlash,
  isReadOnly,
  type Located,
  type SearchOptions,
  scanFileSystems,
} from '../open/detect.js';
import { contentOf, contentsAround } from './contents.js';
import { type Dump, endOf, type Span } from './dump.js';
import type { Content } from './layout.js';

/** So few blocks of other data at a partition's start are more likely wrecked ones than something of their own. */
const SUSPECT_BLOCKS = 2;

/** On a disk, the next content is sought only this far from the last, as a partition may have gigabytes. */
const DISK_REACH = 128 * KIB;

/** In bytes of the file; 0 for a file system that is not on raw flash. */
export function blockLengthOf({ device }: Located): number {
  if (device.kind === 'disk') return 0;
  if (device.kind === 'leb') return device.lebSize;
  if (device.kind === 'nor') return device.eraseSize;
  return (device.pageSize + device.oobSize) * device.pagesPerBlock + (device.blockGap ?? 0);
}

/** Whether only a block or two lie between `start` and a file system on raw flash. */
export function isJustAfter(located: Located, start: number): boolean {
  const lead = located.offset - start;
  const block = blockLengthOf(located);
  return block > 0 && lead >= 0 && lead % block === 0 && lead <= SUSPECT_BLOCKS * block;
}

/** The file system that fills a span, if one of this kind does. */
export function filling(
  source: ByteSource,
  span: Span,
  like: Located,
  options: SearchOptions,
): Located | undefined {
  const bounded = sliceSource(source, 0, endOf(span));
  return findAt(bounded, span.offset, { ...options, type: like.format.name }, true);
}

/** What `look` makes of a file system; undefined if it cannot be mounted. */
export function tryMounted<T>(
  source: ByteSource,
  located: Located,
  look: (volume: Volume) => T,
): T | undefined {
  try {
    return look(mountOn(new Partition(source, undefined, located).medium, located, { replay: true }));
  } catch (error) {
    if (error instanceof FlashfsError) return undefined;
    throw error;
  }
}

/** How many faults checking these finds. Two file systems read as one have many, and so has one cut in two. */
export function faultsIn(source: ByteSource, fileSystems: readonly Located[]): number {
  const count = (volume: Volume): number =>
    checkVolume(volume).filter(({ severity }) => severity !== 'note').length;
  return sum(fileSystems, (located) => tryMounted(source, located, count) ?? Number.POSITIVE_INFINITY);
}

function unreadLead(length: number): Finding {
  const message = `the first ${formatSize(length)} of the partition hold other data; if they were part of the file system, what they held is lost`;
  return { code: 'foreign-blocks', severity: 'warning', message };
}

function isPieceOf(first: Located, next: Content | undefined): boolean {
  return next?.located?.format === first.format;
}

/**
 * A search ends a log-structured file system at the first block that is not its own. Inside a partition such a block is
 * damage, so the file system reaches to the next thing that is recognised, or to the partition's end.
 */
function widen(source: ByteSource, span: Span, contents: Content[], options: SearchOptions): Content[] {
  const widened: Content[] = [];
  for (let index = 0; index < contents.length; index++) {
    const { located } = contents[index];
    // What lies inside a uImage ends with that.
    const outer = widened.find((each) => endOf(each) > contents[index].offset);
    if (!located || !isOnFlash(located) || located.trailer || (outer && endOf(outer) < endOf(located))) {
      widened.push(contents[index]);
      continue;
    }
    const pieces = [located];
    while (isPieceOf(located, contents[index + 1])) pieces.push(contents[++index].located as Located);
    const offset = widened.length === 0 && isJustAfter(located, span.offset) ? span.offset : located.offset;
    const end = outer ? endOf(outer) : (contents[index + 1]?.offset ?? endOf(span));
    const whole = filling(source, { offset, size: end - offset }, located, options);
    const touch = pieces.length > 1 && pieces.slice(1).every((piece, n) => piece.offset === endOf(pieces[n]));
    const areSeveral = !whole || (touch && faultsIn(source, [whole]) > faultsIn(source, pieces));
    if (whole && widened.length === 0 && offset > span.offset)
      whole.findings = [...(whole.findings ?? []), unreadLead(offset - span.offset)];
    widened.push(...(areSeveral ? pieces : [whole]).map(contentOf));
  }
  return widened;
}

/** All that a partition of a flash chip holds. */
export function flashContents(dump: Dump, span: Span, options: SearchOptions): Content[] {
  const source = sliceSource(dump.source, 0, endOf(span));
  const fileSystems = scanFileSystems(source, options, span.offset);
  return widen(dump.source, span, contentsAround(dump, span, fileSystems), options);
}

/** What a partition of a disk starts with, and what closely follows a kernel or a read-only file system. */
export function diskContents(dump: Dump, span: Span, options: SearchOptions): Content[] {
  const source = sliceSource(dump.source, 0, endOf(span));
  const contents: Content[] = [];
  for (let at = span.offset; at < endOf(span); ) {
    // The probes of flash formats read megabytes before they give up, so the partition's head is tried by itself.
    const head = sliceSource(source, at, DISK_REACH);
    const isPromising = at > span.offset || scanFileSystems(head, options, 0, DISK_REACH).length > 0;
    const [located] = isPromising ? scanFileSystems(source, options, at, DISK_REACH) : [];
    const size = Math.min(DISK_REACH, (located?.offset ?? endOf(span)) - at);
    const others = contentsAround(dump, { offset: at, size }, []);
    // Whatever lies inside a foreign file system is one of its files.
    const isInsideForeign = others.some((other) => other.type !== 'uimage' && endOf(other) > at + size);
    contents.push(...others, ...(located && !isInsideForeign ? [contentOf(located)] : []));
    const last = contents.at(-1);
    if (!last || endOf(last) <= at || last.size === 0 || (last.located && !isReadOnly(last.located))) break;
    at = endOf(last);
  }
  return widen(dump.source, span, contents, options);
}
