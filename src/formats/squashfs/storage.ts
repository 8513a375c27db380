// The image's bytes, on a disk or on NAND.

import type { Disk } from '../../mtd/chip/disk.js';
import type { OnPageFault } from '../../mtd/chip/flash.js';
import type { NandFlash } from '../../mtd/chip/nand.js';
import { sourcesOf } from '../../vfs/contract/geometry-source.js';
import type { GeometryHints } from '../../vfs/contract/options.js';
import { unverifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import type { VolumeInfo } from '../../vfs/contract/volume.js';
import { Corrections } from '../shared/corrections.js';
import type { Note } from '../shared/problem.js';
import { LE } from './layout.js';
import { chipOffset, eraseSizeOf, type Placement, readPlaced } from './nand.js';

export interface Storage {
  /** How many bytes of the image are there. */
  size: number;
  /** The span lies within `size`. */
  read(offset: number, length: number): Uint8Array;
  /** Where a byte lies in the file, counted from the file system's start and with the OOB. */
  imageOffset(offset: number): number;
  /** The unit of a block map: its data bytes, and its length in the file. */
  unit: { name: string; size: number; stride: number };
  facts: Pick<VolumeInfo, 'geometry' | 'geometrySources' | 'badBlocks'>;
  /** On NAND: what the ECC has corrected in the pages read so far. */
  corrections?: Corrections;
}

export function diskStorage({ contents }: Disk, blockSize: number): Storage {
  const geometry = { endian: LE, blockSize };
  return {
    size: contents.size,
    read: (offset, length) => contents.read(offset, length),
    imageOffset: (offset) => offset,
    unit: { name: 'block', size: blockSize, stride: blockSize },
    facts: { geometry, geometrySources: sourcesOf(geometry, 'stored'), badBlocks: [] },
  };
}

export function nandStorage(
  flash: NandFlash,
  placement: Placement,
  blockSize: number,
  hints: GeometryHints,
  note: Note,
): Storage {
  const { pageSize, oobSize, pagesPerBlock, foreignOob } = placement.geometry;
  const { lead, badBlocks } = placement;
  const eraseSize = eraseSizeOf(placement);
  if (foreignOob) note(unverifiedEcc());
  const corrections = new Corrections();
  // A page may be read many times.
  const isCounted = new Uint8Array(flash.size / pageSize);
  const onFault: OnPageFault = (offset, state, bits) => {
    const block = flash.imageOffset(offset);
    if (state !== 'corrected')
      note({ code: 'ecc-failed', message: 'a page has more flipped bits than its ECC corrects', block });
    else if (!isCounted[offset / pageSize]) corrections.add(block, bits);
    isCounted[offset / pageSize] = 1;
  };
  const readChip = (offset: number, length: number): Uint8Array => flash.read(offset, length, onFault);
  // Only a bad block shows how large a block is.
  const blocks = badBlocks.length > 0 || hints.eraseSize ? { eraseSize, pagesPerBlock } : {};
  const geometry = { endian: LE, blockSize, pageSize, oobSize, ...blocks };
  const geometrySources = sourcesOf(geometry, 'inferred', { endian: 'stored', blockSize: 'stored' }, hints);
  return {
    size: flash.storedSize - lead - badBlocks.length * eraseSize,
    read: (offset, length) => readPlaced(placement, readChip, offset, length),
    imageOffset: (offset) => flash.imageOffset(chipOffset(placement, offset)),
    unit: { name: 'erase block', size: eraseSize, stride: flash.imageOffset(eraseSize) },
    facts: { geometry, geometrySources, badBlocks },
    corrections,
  };
}
