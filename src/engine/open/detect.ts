import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { alignDown, hex, MIB, type Range } from '../../base/numbers.js';
import { strideOf } from '../../mtd/chip/page-layout.js';
import type { Extent } from '../../mtd/partition/table.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Format, Found, KnownNand, Search } from '../../vfs/contract/format.js';
import { flagOf, type GeometryHints, HINT_OPTIONS } from '../../vfs/contract/options.js';
import { enclosureEnd, ubiEnd } from '../foreign/enclosure.js';
import { hasMangledLineEndings, MANGLED_LINE_ENDINGS } from '../foreign/line-endings.js';
import { signatureOf } from '../foreign/signature.js';
import { guessForeign, nameForeign } from '../foreign/verdict.js';
import { partialPage } from '../nand/partial-page.js';
import { requireValidValues } from '../options.js';
import type { OnProgress } from '../progress.js';
import { FORMATS, type FormatName, formatNamed } from '../registry.js';
import { isUbi } from '../ubi/format.js';
import type { ImageBytes } from './image-file.js';
import type { KeyOption } from './keys.js';

/** Everything is detected unless it is given here. */
export interface OpenOptions<Device = ImageBytes> extends GeometryHints {
  /** The format's name, such as `jffs2`. */
  type?: FormatName;
  /** Where the file system starts in the image. */
  offset?: number;
  /** How many bytes it has there, OOB counted. Nothing outside them is read or written. */
  length?: number;
  /** The name or number of a partition, as `readPartitions` lists it. */
  partition?: string | number;
  /** The name or ID of a UBI volume. Without it: the only one that holds a file system, or else `rootfs`. */
  volume?: string | number;
  /** The partition table, as text or a file's bytes: an `mtdparts=` string, /proc/mtd, a boot log or a device tree. */
  mtdparts?: string | Uint8Array;
  /** OpenWrt's merged view of a SquashFS and its overlay. Changes go to the overlay. */
  overlay?: boolean;
  /** False shows the state before recovery. */
  replay?: boolean;
  /** In ext3 and ext4, replays the journal only up to this transaction. */
  until?: number;
  /** The image of an external ext journal. */
  journal?: Device;
  /** For encrypted directories in F2FS, ext4 and UBIFS. */
  key?: KeyOption;
  /** @internal */
  onProgress?: OnProgress;
}

export interface Located extends Found {
  format: Format;
  /** Set if it lies in a logical partition that is split. It then starts at the first byte of these. */
  extents?: Extent[];
  /** Where its partition ends, if a table or `length` says so. Nothing from there on may change or move. */
  partitionEnd?: number;
  /** It lies in a dump with no table, so blank flash at its end may be another partition. */
  isEndGuessed?: boolean;
  /** Spans of the file that are a neighbour's by another reading of the table. They must not change. */
  disputed?: Range[];
  /** Set if it lies in a volume of UBI. `offset`, `size` and `device` are then those of the whole UBI. */
  volume?: { id: number; name: string; ubi: Located };
}

/** What narrows a search. */
export type SearchOptions = GeometryHints & Pick<OpenOptions, 'type'> & Pick<Search, 'nand'>;

/** Whether it lies on raw flash, where a file system stores no size. */
export const isOnFlash = (located: Located): boolean =>
  located.device.kind !== 'disk' && !isReadOnly(located);

/** The formats that no driver can write. A device keeps its changes in another file system beside such a one. */
const READ_ONLY_FORMATS = ['squashfs'];

export const isReadOnly = ({ format }: Located): boolean => READ_ONLY_FORMATS.includes(format.name);

export function requireValidSelection(options: OpenOptions<unknown>): void {
  const sizes = ['offset', 'length'].map((name) => ({ name, kind: 'size', help: '' }) as const);
  requireValidValues(options, [...HINT_OPTIONS, ...sizes, { name: 'overlay', kind: 'flag', help: '' }]);
  const { type, partition, volume, mtdparts } = options;
  if (type !== undefined) formatNamed(type);
  if (partition !== undefined && typeof partition !== 'string' && !Number.isSafeInteger(partition))
    throw new FlashfsError('usage', '--partition must be a name or a whole number');
  if (volume !== undefined && typeof volume !== 'string' && !Number.isSafeInteger(volume))
    throw new FlashfsError('usage', '--volume must be a name or a whole number');
  if (mtdparts !== undefined && typeof mtdparts !== 'string' && !ArrayBuffer.isView(mtdparts))
    throw new FlashfsError('usage', '--mtdparts must be text, or the bytes of a file');
}

/** The search stops at this many. A file with more holds noise that merely resembles file systems. */
const MAX_FILE_SYSTEMS = 64;

const isKnownContent = (source: ByteSource): boolean => signatureOf(source) !== undefined;

/** The same, for a source that begins `start` bytes into the file. */
function nandFrom(nand: KnownNand, start: number): KnownNand {
  const stride = strideOf(nand.layout);
  const moved = (offsets: number[]): number[] => offsets.map((offset) => offset - start);
  return {
    ...nand,
    phase: (nand.phase + stride - (start % stride)) % stride,
    pages: moved(nand.pages),
    others: nand.others.map((other) => ({ ...other, pages: moved(other.pages) })),
    unexplained: moved(nand.unexplained),
  };
}

/**
 * The file system that starts first at or after `start`. Each format searches in turn, and only up to the best place
 * so far. At the same place the earlier format in the registry wins, unless its signs are doubtful and a later one's
 * are not.
 */
function findFirst(
  source: ByteSource,
  start: number,
  options: SearchOptions,
  terms: Omit<Search, 'hints' | 'before'>,
  limits: readonly number[],
): Located | undefined {
  const formats = options.type === undefined ? FORMATS : [formatNamed(options.type)];
  const rest = sliceSource(source, start);
  const { nand: ofFile, ...hints } = options;
  const nand = ofFile && nandFrom(ofFile, start);
  let first: Located | undefined;
  for (const limit of limits) {
    let search: Search = { ...terms, hints, nand, before: limit, isKnownContent };
    for (const format of formats) {
      const found = search.before > 0 ? format.find(rest, search) : undefined;
      if (!found || (found.isDoubtful && start + found.offset === first?.offset)) continue;
      first = { ...found, offset: start + found.offset, format };
      search = { ...search, before: found.offset + (found.isDoubtful ? 1 : 0) };
    }
    if (first) break;
  }
  const cut = first && partialPage(first, source.size);
  if (first && cut) first.findings = [...(first.findings ?? []), cut];
  if (first && hasMangledLineEndings(source)) {
    const mangled = { code: 'line-endings', severity: 'warning', message: MANGLED_LINE_ENDINGS } as const;
    first.findings = [mangled, ...(first.findings ?? [])];
  }
  return first;
}

function explanation(source: ByteSource): string | undefined {
  return FORMATS.map((format) => format.explain?.(source)).find((text) => text !== undefined);
}

export function unrecognized(source: ByteSource, name: string, options: OpenOptions<unknown>): FlashfsError {
  const sought = options.type ?? FORMATS.map((format) => format.name).join(', ');
  const place = options.offset === undefined ? '' : ` at offset ${hex(options.offset)}`;
  const hinted = ['type', 'offset', 'length', ...HINT_OPTIONS.map((hint) => hint.name)].filter(
    (hint) => options[hint as keyof OpenOptions] !== undefined,
  );
  const rest = sliceSource(source, options.offset ?? 0, options.length);
  const hasGeometryHints = hinted.some((hint) => !['type', 'offset', 'length'].includes(hint));
  const verdict =
    (hasMangledLineEndings(source) ? MANGLED_LINE_ENDINGS : undefined) ??
    nameForeign(rest) ??
    (hasGeometryHints ? undefined : explanation(rest)) ??
    (hinted.length > 0 ? `try without ${hinted.map(flagOf).join(' and ')}` : undefined) ??
    guessForeign(rest) ??
    `it has no sign of ${sought}`;
  return new FlashfsError(
    'unrecognized',
    `no file system found in ${escapeControls(name)}${place}: ${verdict}`,
  );
}

/** The file system that starts at `offset`. With `bounded`, its partition ends where the source does. */
export function findAt(
  source: ByteSource,
  offset: number,
  options: SearchOptions,
  bounded: boolean,
): Located | undefined {
  if (offset >= source.size) return undefined;
  return findFirst(
    source,
    offset,
    options,
    { named: options.type !== undefined, atStart: true, bounded },
    [1],
  );
}

/** After one file system, the next is sought this far at first, and then `WIDENING` times as far, and so on. */
const FIRST_REACH = 4 * MIB;
const WIDENING = 8;

/**
 * How far each round of a search looks. The start alone is cheap, and settles most images before any format reads far.
 * Growing rounds keep the formats that a chip lacks from reading it to the end once for each of its file systems.
 */
function searchLimits(reach: number, isFirst: boolean): number[] {
  const limits = [1];
  for (let limit = FIRST_REACH; !isFirst && limit < reach; limit *= WIDENING) limits.push(limit);
  return reach > 1 ? [...limits, reach] : limits;
}

/** The first head that is tried has room for two partitions like the last. Each further one is this much longer. */
const HEAD_GROWTH = 3;
const SHORTEST_HEAD = 2 * MIB;

/**
 * The probe of a log-structured format reads all that follows, so a chip would be read once for each of its file
 * systems. This offers it ever longer heads of the rest. A find counts once it ends in the first half of a head and
 * another file system follows it there, since the probe has then seen and weighed that neighbour.
 *
 * `unit` is the size of an earlier partition. Whole units are cut off, so that a dump of whole blocks stays one.
 */
function findInHead(
  source: ByteSource,
  start: number,
  options: SearchOptions,
  unit: number,
): Located | undefined {
  const terms = { named: false, atStart: false };
  const rest = source.size - start;
  for (let length = Math.max(SHORTEST_HEAD, 2 * unit); 2 * length < rest; length *= HEAD_GROWTH) {
    const head = sliceSource(source, 0, source.size - alignDown(rest - length, unit));
    const found = findFirst(head, start, options, terms, searchLimits(length, false));
    if (!found) continue;
    const { device, findings = [] } = found;
    const isInStep = device.kind !== 'nand' || unit % (device.pageSize + device.oobSize) === 0;
    if (!isOnFlash(found) || !isInStep) return undefined;
    const end = found.offset + found.size;
    if (2 * (end - start) > length || findings.length > 0 || found.isDoubtful) continue;
    const isFollowedIn = (view: ByteSource): boolean =>
      findFirst(view, end, options, terms, searchLimits(view.size - end, false)) !== undefined;
    // The neighbour's start mostly shows it, and is quicker to probe.
    if (isFollowedIn(sliceSource(head, 0, end + SHORTEST_HEAD / 2)) || isFollowedIn(head)) return found;
  }
  return undefined;
}

/**
 * The file systems from `from` on, in order. One stored inside another does not count. With `reach`, only the first
 * that starts within so many bytes.
 */
export function scanFileSystems(
  source: ByteSource,
  options: SearchOptions,
  from = 0,
  reach?: number,
): Located[] {
  const all: Located[] = [];
  const most = reach === undefined ? MAX_FILE_SYSTEMS : 1;
  for (let start = from; start < source.size && all.length < most; ) {
    const isFirst = all.length === 0;
    const terms = { named: isFirst && options.type !== undefined, atStart: false };
    const limits = searchLimits(Math.min(source.size - start, reach ?? source.size), isFirst);
    const unit = all.findLast(isOnFlash)?.size;
    const inHead = unit ? findInHead(source, start, options, unit) : undefined;
    const found = inHead ?? findFirst(source, start, options, terms, limits);
    if (!found) break;
    const foreignEnd =
      enclosureEnd(source, found.offset) ?? (isUbi(found) ? undefined : ubiEnd(source, found.offset));
    if (foreignEnd === undefined) all.push(found);
    start = foreignEnd ?? found.offset + Math.max(1, found.size);
  }
  return all;
}
