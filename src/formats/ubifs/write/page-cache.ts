// Holds written blocks back, as Linux's page cache does, so that many small writes to a block make one data node.
//
// Each block is budgeted when it first changes, as if it did not compress, so writing it back cannot run out of space.
// The inode is written back before the blocks: a commit may come between any two nodes, and the index that it writes must
// have no data beyond a file's size.
import { isFilled, zeros } from '../../../base/bytes.js';
import { BLOCK_SIZE, DATA, HEAD, INODE } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Codecs } from '../structures/compression.js';
import { dataKey } from '../structures/key.js';
import { encodeInode, type InodeNode } from '../structures/leaves.js';
import { encodeBlock, readBlock } from './blocks.js';
import type { Budget, Space } from './space.js';

const MAX_BLOCKS = 32;

export class PageCache {
  private readonly fs: Filesystem;
  private readonly space: Space;
  private readonly codecs: Codecs;
  /** By inode number and block number. The inodes themselves are in `fs.unwrittenInodes`. */
  private readonly files = new Map<number, Map<number, Uint8Array>>();
  private blockCount = 0;

  constructor(fs: Filesystem, space: Space, codecs: Codecs) {
    this.codecs = codecs;
    this.fs = fs;
    this.space = space;
  }

  /** `inode` has its new times. Its size grows block by block, so that it is right even if space runs out. */
  write(inode: InodeNode, offset: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const start = (offset + done) % BLOCK_SIZE;
      const piece = bytes.subarray(done, done + BLOCK_SIZE - start);
      const number = Math.floor((offset + done) / BLOCK_SIZE);
      const block =
        this.files.get(inode.inum)?.get(number) ?? this.add(inode, number, piece.length < BLOCK_SIZE);
      block.set(piece, start);
      done += piece.length;
      inode.size = Math.max(inode.size, offset + done);
      this.fs.unwrittenInodes.set(inode.inum, inode);
    }
  }

  writeBack(inum: number): void {
    const blocks = this.files.get(inum);
    if (!blocks) return;
    const inode = this.fs.inode(inum) as InodeNode;
    this.space.write(HEAD.base, [encodeInode(inode)]);
    this.fs.unwrittenInodes.delete(inum);
    for (const [number, block] of blocks) {
      const key = dataKey(inum, number);
      const isHole = isFilled(block, 0) && !this.fs.tnc.lookup(key);
      const bytes = block.subarray(0, inode.size - number * BLOCK_SIZE);
      if (!isHole) this.space.write(HEAD.data, [encodeBlock(this.fs, inode, number, bytes, this.codecs)]);
      blocks.delete(number);
      this.blockCount--;
    }
    this.files.delete(inum);
  }

  writeAllBack(): void {
    for (const inum of this.files.keys()) this.writeBack(inum);
  }

  private add(inode: InodeNode, number: number, keepsSome: boolean): Uint8Array {
    if (this.blockCount === MAX_BLOCKS || !this.space.tryBudget(budgetFor(this.blockCount + 1))) {
      this.writeAllBack();
      this.space.requireBudget(budgetFor(1));
    }
    const block = zeros(BLOCK_SIZE);
    if (keepsSome) block.set(readBlock(this.fs, inode, number));
    const blocks = this.files.get(inode.inum) ?? new Map<number, Uint8Array>();
    this.files.set(inode.inum, blocks.set(number, block));
    this.blockCount++;
    return block;
  }
}

const budgetFor = (blocks: number): Budget => ({
  bytes: INODE.size + blocks * (DATA.size + BLOCK_SIZE),
  leaves: blocks,
});
