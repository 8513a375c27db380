// Devices that are cheap to make, and damage that gets past their checksums.

import { f2fs } from '../../../src/formats/f2fs/format.js';
import { CHECKPOINT, LE, SEGMENT, WORD } from '../../../src/formats/f2fs/layout.js';
import { checkpointChecksum } from '../../../src/formats/f2fs/structures/checkpoint.js';
import { Inode } from '../../../src/formats/f2fs/structures/inode.js';
import { Node } from '../../../src/formats/f2fs/structures/node.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { buildOn } from '../../../src/vfs/contract/format.js';
import { Device } from '../../support/device.js';

const ZEROS = Buffer.alloc(1 << 21);
/** Reading it takes no fresh memory. */
const BLANK = {
  size: 2 ** 50,
  read: (_, length) => (length <= ZEROS.length ? ZEROS.subarray(0, length) : Buffer.alloc(length)),
};

/** Unlike `Device.build`, it holds only the blocks that were written, of the 48 MiB or more. */
export function sparseDevice(tree, options = {}) {
  const medium = new Medium(new Overlay(BLANK));
  buildOn(medium, f2fs.build(tree, options, { report: () => undefined }));
  return Object.assign(new Device(f2fs, Buffer.alloc(0), f2fs.find(medium.store, { before: 1 })), { medium });
}

const blockAt = (store, { blockSize }, block) => Buffer.from(store.read(block * blockSize, blockSize));

/** Gives a pack's first block its checksum, and repeats it at the pack's end. */
export function resealPack(store, sb, start) {
  const bytes = blockAt(store, sb, start);
  const { checksumOffset, packBlocks } = CHECKPOINT.read(bytes, LE);
  if (checksumOffset + WORD.size > bytes.length) return;
  bytes.writeUInt32LE(checkpointChecksum(bytes, checksumOffset), checksumOffset);
  store.write(start * sb.blockSize, bytes);
  if (packBlocks > 0 && packBlocks <= SEGMENT) store.write((start + packBlocks - 1) * sb.blockSize, bytes);
}

export function resealInode(store, sb, block) {
  const inode = new Inode(new Node(blockAt(store, sb, block)), sb);
  if (!inode.node.isInode || !inode.failsChecksum) return;
  inode.setExtra('checksum', inode.computeChecksum());
  store.write(block * sb.blockSize, inode.node.bytes);
}
