import { NO_BYTES } from '../../../base/bytes.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, MAX_U32 } from '../../../base/numbers.js';
import { WORD } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { readSpan } from '../read/read.js';
import { encodeNode, type NodeSpec } from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import { nodeLength } from '../structures/items.js';
import type { Log } from './log.js';

/** How a node differs from one that only repeats its inode. */
export type Change = Partial<Omit<NodeSpec, 'ino' | 'version'>>;

export const DELETION: Change = { deletes: true, name: '' as ByteString };

/** Writes an inode's next version. Making room for it is the caller's job. */
export class Appender {
  private readonly mounted: Mounted;
  private readonly log: Log;

  constructor(mounted: Mounted, log: Log) {
    this.mounted = mounted;
    this.log = log;
  }

  /** How much data fits in one node with this name. */
  dataRoom(name: string): number {
    return alignDown(this.mounted.geometry.longestNode - nodeLength(name.length, 0), WORD);
  }

  lengthOf(inode: Inode, { name = inode.name, data = NO_BYTES, victim }: Change): number {
    return nodeLength(name.length, victim === undefined ? data.length : WORD);
  }

  /**
   * The splice that makes the file end at `size`. It repeats the last byte, since only data can make a file end
   * after a hole, and since Linux's collector can get stuck on a truncation without data.
   */
  resize(inode: Inode, size: number): Change {
    const offset = Math.max(0, size - 1);
    const data = readSpan(this.mounted.flash, inode, offset, size);
    return { offset, data, rsize: Math.min(Math.max(0, inode.size - offset), MAX_U32) };
  }

  append(inode: Inode, change: Change): void {
    const { ino, state, name, version } = inode;
    const spec = { ...state, name, ...change, ino, version: version + 1 };
    this.mounted.model.add(this.log.append(encodeNode(spec, this.mounted.geometry.endian)));
  }
}

/** The splice that writes over what is there, and shifts nothing. */
export function overwrite(inode: Inode, offset: number, data: Uint8Array): Change {
  return { offset, data, rsize: Math.max(0, Math.min(data.length, inode.size - offset)) };
}
