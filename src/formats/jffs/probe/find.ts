// Detects JFFS in a file. With no superblock, each fact comes from the nodes themselves:
//
// - The first convincing node gives the byte order, and `start.ts` works back from it to the partition's start.
// - `extent.ts` follows the log to its end.
// - `erase-size.ts` infers the erase size, or picks one that is safe to write with.
//
// A JFFS image may also be a file stored inside another file system. So a short or damaged find among other data is
// marked doubtful, which lets another format's claim win.
import { type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { formatSize, KIB } from '../../../base/numbers.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../../mtd/store/source.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Found, Search } from '../../../vfs/contract/format.js';
import { unknownBoundary } from '../../shared/neighbours.js';
import { MAX_ERASE_SIZE, MIN_ERASE_SIZE, WORD } from '../layout.js';
import { Scanner } from '../read/scan.js';
import { chunkSize, type Geometry, requireValidEraseSize } from '../structures/geometry.js';
import { inferEraseSize, knownEraseSize } from './erase-size.js';
import { type Extent, findExtent, wholeExtent } from './extent.js';
import { findFirstNode, firstNodeFromStart, isFirstRoot, LONGEST_DAMAGE, startBefore } from './start.js';

interface Probed extends Omit<Found, 'device' | 'mount'> {
  geometry: Geometry;
}

/** So many bytes of adjoining nodes are no file inside another format, whose own headers would break them up. */
const CONVINCING_RUN = 32 * KIB;
/** Up to this much other data after a dump may as well be a damaged block as another partition. */
const SUSPECT_LENGTH = 128 * KIB;

interface Start {
  offset: number;
  endian: Endian;
  mayStartEarlier?: boolean;
}

function scannerOf(source: ByteSource, endian: Endian): Scanner {
  return new Scanner(source, endian, chunkSize(MAX_ERASE_SIZE));
}

/** The zeros that an erase leaves of a node end anywhere; those that pad a partition end with a block. */
function followsCutNode(source: ByteSource, at: number): boolean {
  return at % MIN_ERASE_SIZE !== 0 && isFilled(source.read(at - WORD, WORD), 0);
}

function findStart(source: ByteSource, { hints, before, named, atStart }: Search): Start | undefined {
  const endians: Endian[] = hints.endian ? [hints.endian] : ['little', 'big'];
  const scanners = endians.map((endian) => scannerOf(source, endian));
  for (const scanner of scanners) {
    const node = firstNodeFromStart(scanner);
    if (!node) continue;
    // A build puts its root first, so what lies before that is not its own.
    const isOwnStart = !atStart && isFirstRoot(node) && !followsCutNode(source, node.at);
    return { offset: isOwnStart ? node.at : 0, endian: scanner.endian };
  }
  const first = findFirstNode(source, scanners, named && atStart ? LONGEST_DAMAGE : before);
  if (first) {
    const { endian } = first.scanner;
    if (atStart) return first.node.at % WORD === 0 ? { offset: 0, endian } : undefined;
    const offset = startBefore(first);
    return {
      offset,
      endian,
      mayStartEarlier: !isFirstRoot(first.node) && offset > 0,
    };
  }
  // Erased flash is an empty file system, but only to someone who says that it is one.
  const isEmpty = named && source.size > 0 && skipSourceFill(source, ERASED) === source.size;
  return isEmpty ? { offset: 0, endian: endians[0] } : undefined;
}

function isDoubtful({ items }: Extent, following: number): boolean {
  let run = 0;
  for (const { kind, length } of items) {
    run = kind === 'node' ? run + length : 0;
    if (run >= CONVINCING_RUN) return false;
  }
  return following > 0 || items.some(({ kind }) => kind === 'damage');
}

function describeFollowing({ size }: Extent, following: number): Finding[] {
  const isSuspect = following > 0 && following <= SUSPECT_LENGTH;
  if (!isSuspect || size % MIN_ERASE_SIZE !== 0 || following % MIN_ERASE_SIZE !== 0) return [];
  const message = `the ${formatSize(following)} after the file system hold other data; if they were part of it, what they held is lost`;
  return [{ code: 'foreign-blocks', severity: 'warning', message }];
}

export function probe(source: ByteSource, search: Search): Probed | undefined {
  const { eraseSize, pageSize, oobSize } = search.hints;
  const start = pageSize || oobSize ? undefined : findStart(source, search);
  if (!start || start.offset >= search.before) return undefined;
  const { offset, endian, mayStartEarlier = false } = start;
  if (eraseSize !== undefined) requireValidEraseSize(eraseSize);
  const scanner = scannerOf(sliceSource(source, offset), endian);
  const extent = search.bounded && offset === 0 ? wholeExtent(scanner) : findExtent(scanner);
  const blocks = eraseSize === undefined ? inferEraseSize(extent) : knownEraseSize(eraseSize, 'given');
  const following = source.size - offset - extent.size;
  return {
    offset,
    size: extent.size,
    isDoubtful: isDoubtful(extent, following),
    ownSize: extent.ownSize,
    findings: extent.unknownBoundary
      ? [unknownBoundary(extent.unknownBoundary)]
      : describeFollowing(extent, following),
    geometry: { endian, ...blocks, mayStartEarlier },
  };
}
