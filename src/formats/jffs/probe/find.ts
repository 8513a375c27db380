import { type Endian, ERASED } from '../../../base/bytes.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../../mtd/store.js';
import type { Search } from '../../../vfs/format.js';
import { MAX_ERASE_SIZE, MIN_ERASE_SIZE, WORD } from '../layout.js';
import { Scanner } from '../scan.js';
import { chunkSize, requireValidEraseSize, type Shape } from '../shape.js';
import { inferEraseSize, knownEraseSize } from './erase-size.js';
import { findExtent } from './extent.js';
import {
  anchorFromStart,
  findAnchor,
  isFirstRoot,
  isPrecededByErased,
  LONGEST_WRECK,
  startBefore,
} from './start.js';

export interface Probed {
  offset: number;
  size: number;
  shape: Shape;
}

interface Start {
  offset: number;
  endian: Endian;
  mayStartEarlier?: boolean;
}

function scannerOf(source: ByteSource, endian: Endian): Scanner {
  return new Scanner(source, endian, chunkSize(MAX_ERASE_SIZE));
}

function findStart(source: ByteSource, { hints, before, named, atStart }: Search): Start | undefined {
  const endians: Endian[] = hints.endian ? [hints.endian] : ['little', 'big'];
  const scanners = endians.map((endian) => scannerOf(source, endian));
  for (const scanner of scanners) {
    const node = anchorFromStart(scanner);
    if (!node) continue;
    // A build puts its root first, so whole blocks before that are another partition.
    const isOwnStart = !atStart && isFirstRoot(node) && node.at % MIN_ERASE_SIZE === 0;
    return { offset: isOwnStart ? node.at : 0, endian: scanner.endian };
  }
  const anchor = findAnchor(source, scanners, named && atStart ? LONGEST_WRECK : before);
  if (anchor) {
    const { endian } = anchor.scanner;
    if (atStart) return anchor.node.at % WORD === 0 ? { offset: 0, endian } : undefined;
    const offset = startBefore(anchor);
    return {
      offset,
      endian,
      mayStartEarlier: !isFirstRoot(anchor.node) && isPrecededByErased(source, offset),
    };
  }
  // Erased flash is an empty file system, but only to someone who says that it is one.
  const isEmpty = named && source.size > 0 && skipSourceFill(source, ERASED) === source.size;
  return isEmpty ? { offset: 0, endian: endians[0] } : undefined;
}

export function probe(source: ByteSource, search: Search): Probed | undefined {
  const { eraseSize, pageSize, oobSize } = search.hints;
  const start = pageSize || oobSize ? undefined : findStart(source, search);
  if (!start || start.offset >= search.before) return undefined;
  const { offset, endian, mayStartEarlier = false } = start;
  if (eraseSize !== undefined) requireValidEraseSize(eraseSize);
  const extent = findExtent(scannerOf(sliceSource(source, offset), endian));
  const blocks = eraseSize === undefined ? inferEraseSize(extent) : knownEraseSize(eraseSize, 'given');
  return { offset, size: extent.size, shape: { endian, ...blocks, mayStartEarlier } };
}
