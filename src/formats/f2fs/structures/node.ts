import { isFilled } from '../../../base/bytes.js';
import { readU32, type ValuesOf, writeU32 } from '../../../codecs/structs/struct.js';
import { LE, NODE_FLAG, NODE_FOOTER, WORD, XATTR_NODE_OFFSET } from '../layout.js';

/** From this many words on, it pays to compare them all with zero at once. */
const LONG_RUN = 16;

type Footer = ValuesOf<typeof NODE_FOOTER>;

const NID_FROM_END = NODE_FOOTER.size - NODE_FOOTER.offsetOf('nid');
const INO_FROM_END = NODE_FOOTER.size - NODE_FOOTER.offsetOf('ino');
const FLAGS_FROM_END = NODE_FOOTER.size - NODE_FOOTER.offsetOf('flags');

export function writeFooter(block: Uint8Array, changes: Partial<Footer>): void {
  NODE_FOOTER.write(block, LE, changes, block.length - NODE_FOOTER.size);
}

/** How many addresses or nids a node other than an inode holds. */
export const wordsPerNode = (blockSize: number): number => (blockSize - NODE_FOOTER.size) / WORD.size;

/** A block that is an inode, lists addresses, lists other nodes, or holds xattrs. */
export class Node {
  readonly bytes: Uint8Array;
  readonly nid: number;
  readonly ino: number;
  /** The node's number in a depth-first walk of the largest possible tree of a file. The inode is 0. */
  readonly nodeOffset: number;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.nid = readU32(bytes, bytes.length - NID_FROM_END, LE);
    this.ino = readU32(bytes, bytes.length - INO_FROM_END, LE);
    this.nodeOffset = this.flags >>> NODE_FLAG.offsetShift;
  }

  /** The footer's. */
  get flags(): number {
    return readU32(this.bytes, this.bytes.length - FLAGS_FROM_END, LE);
  }

  get isInode(): boolean {
    return this.nid === this.ino;
  }

  /**
   * Whether it lists other nodes. The node offsets 1 and 2 are direct nodes. Two indirect nodes follow, each with its
   * direct nodes after it, and then the double indirect node, whose children are laid out in the same way.
   */
  get isIndirect(): boolean {
    const { nodeOffset } = this;
    if (nodeOffset === XATTR_NODE_OFFSET) return false;
    const subtree = 1 + wordsPerNode(this.bytes.length);
    const firstIndirect = 3;
    const doubleIndirect = firstIndirect + 2 * subtree;
    if (nodeOffset > doubleIndirect) return (nodeOffset - doubleIndirect - 1) % subtree === 0;
    return nodeOffset >= firstIndirect && (nodeOffset - firstIndirect) % subtree === 0;
  }

  get footer(): Footer {
    return NODE_FOOTER.read(this.bytes, LE, this.bytes.length - NODE_FOOTER.size);
  }

  word(index: number): number {
    return readU32(this.bytes, index * WORD.size, LE);
  }

  /** The first word from `from` on that is not zero, or `end`. */
  skipZeros(from: number, end: number): number {
    const { bytes } = this;
    // Most of a small file's addresses are holes, and one native comparison passes them all.
    const isLong = end - from > LONG_RUN && this.word(from) === 0;
    if (isLong && isFilled(bytes, 0, from * WORD.size, end * WORD.size)) return end;
    let index = from;
    while (index < end && this.word(index) === 0) index++;
    return index;
  }

  /** How many words from `from` on, and before `end`, go up in steps of one. At least the first does. */
  countAscending(from: number, end: number): number {
    const { bytes } = this;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const base = this.word(from) - from;
    let index = from + 1;
    while (index < end && view.getUint32(index * WORD.size, true) === base + index) index++;
    return index - from;
  }

  /** Sets `count` words from `from` on to values that go up from `first` in steps of one. */
  setAscending(from: number, count: number, first: number): void {
    const { bytes } = this;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let n = 0; n < count; n++) view.setUint32((from + n) * WORD.size, first + n, true);
  }

  setWord(index: number, value: number): void {
    writeU32(this.bytes, index * WORD.size, LE, value);
  }
}
