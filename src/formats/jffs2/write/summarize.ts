// Adds summaries to a finished image, with the bytes that mtd-utils' sumtool writes.
//
// The nodes are copied unchanged and in order. A block ends early enough to have room for its summary, so nodes move
// on to later blocks and the image grows. The input's own markers, padding, summaries and obsolete nodes are left out.
import { type Endian, ERASED, filled, skipFill } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { alignDown, formatSize, hex } from '../../../base/numbers.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import { HEADER, INODE, MAX_ERASE_SIZE, MIN_ERASE_SIZE, MIN_SPLIT_DATA, NODE_ALIGNMENT } from '../layout.js';
import { Block } from '../structures/block.js';
import { decodeHeader, decodeNode } from '../structures/decode.js';
import { type Encoded, encodeBare } from '../structures/encode.js';
import { isLogNode, padded } from '../structures/nodes.js';
import { encodeSummary, recordSize, SUMMARY_FRAME } from '../structures/summary.js';

export interface SummarySettings {
  eraseSize: number;
  /** By default, the input's. */
  endian?: Endian;
  /** The length of a clean marker, and 0 for none. By default, as in the input. */
  markerSize?: number;
  /** Fills the last block. */
  pads?: boolean;
}

const BYTE_ORDERS: readonly Endian[] = ['little', 'big'];
/** The last block is left open for Linux to write in if it has this much room, besides that for a summary. */
const USEFUL_ROOM = INODE.size + 2 * MIN_SPLIT_DATA;

/** The offset of the first word from `start` on that is not erased, or the image's size. */
function skipErased(image: ByteSource, start: number): number {
  for (let at = start; at < image.size; at += MIN_ERASE_SIZE) {
    const bytes = image.read(at, MIN_ERASE_SIZE);
    const erased = skipFill(bytes, ERASED);
    if (erased < bytes.length) return at + alignDown(erased, NODE_ALIGNMENT);
  }
  return image.size;
}

function byteOrderOf(image: ByteSource, given: Endian | undefined): Endian {
  const first = image.read(skipErased(image, 0), HEADER.size);
  const found = BYTE_ORDERS.find((endian) => decodeHeader(first, 0, endian));
  if (!found && first.length > 0)
    throw new FlashfsError('invalid', 'the input does not start with a JFFS2 node');
  if (found && given && found !== given)
    throw new FlashfsError('usage', `the input is ${found}-endian, and not ${given}-endian`);
  return found ?? given ?? 'little';
}

/** The nodes that are not marked obsolete. Throws at anything that a copy would lose. */
function* nodesIn(image: ByteSource, endian: Endian): Generator<Encoded> {
  const damageAt = (offset: number): FlashfsError =>
    corrupt(`the input has no valid node at ${hex(offset)}; 'flashfs fsck' tells more`);
  for (let at = skipErased(image, 0); at < image.size; ) {
    const header = decodeHeader(image.read(at, HEADER.size), 0, endian);
    if (!header || header.length > Math.min(image.size - at, MAX_ERASE_SIZE)) throw damageAt(at);
    if (!header.marked) {
      const bytes = image.read(at, header.length);
      const node = decodeNode(bytes, header, at, endian);
      if (node.kind === 'damage') throw damageAt(at);
      if (node.kind === 'unknown')
        throw new FlashfsError('unsupported', `a summary cannot list the node of unknown type at ${hex(at)}`);
      yield { node, bytes };
    }
    at = skipErased(image, at + padded(header.length));
  }
}

/** The erase block that is being filled. */
class OpenBlock {
  private readonly block: Block;
  private readonly bytes: Uint8Array;
  private summarySize = SUMMARY_FRAME;

  constructor(size: number) {
    this.block = new Block(0, size);
    this.bytes = filled(size, ERASED);
  }

  get isEmpty(): boolean {
    return this.block.end === 0;
  }

  /** Whether `length` more bytes of nodes fit, if the summary grows by `growth` too. */
  hasRoom(length: number, growth = 0): boolean {
    return this.block.end + length + padded(this.summarySize + growth) <= this.block.size;
  }

  add({ node, bytes }: Encoded): void {
    node.offset = this.block.end;
    this.block.items.push(node);
    this.bytes.set(bytes, node.offset);
    this.block.end += padded(bytes.length);
    this.summarySize += recordSize(node);
  }

  withSummary(endian: Endian): Uint8Array {
    this.bytes.set(encodeSummary(this.block, endian).bytes, this.block.end);
    return this.bytes;
  }

  withoutSummary(pads: boolean): Uint8Array {
    return pads ? this.bytes : this.bytes.subarray(0, this.block.end);
  }
}

/** The new image, block by block. */
export function* summarize(
  image: ByteSource,
  settings: SummarySettings,
  warn: (message: string) => void,
): Generator<Uint8Array> {
  const { eraseSize, pads = false } = settings;
  if (eraseSize > MAX_ERASE_SIZE || eraseSize % NODE_ALIGNMENT !== 0) {
    const rule = `a multiple of ${NODE_ALIGNMENT}, and at most ${formatSize(MAX_ERASE_SIZE)}`;
    throw new FlashfsError('usage', `--eraseblock is ${eraseSize}; it must be ${rule}`);
  }
  const endian = byteOrderOf(image, settings.endian);
  const blockSize = formatSize(eraseSize);
  let { markerSize } = settings;
  let hasLargerBlocks = false;
  let block = new OpenBlock(eraseSize);

  for (const encoded of nodesIn(image, endian)) {
    const { node } = encoded;
    if (node.kind === 'cleanmarker') markerSize ??= node.length;
    if (!isLogNode(node)) continue;
    hasLargerBlocks ||= (node.offset % eraseSize) + node.length > eraseSize;
    // sumtool asks for room for the node twice.
    if (!block.isEmpty && !block.hasRoom(node.length, node.length + recordSize(node))) {
      yield block.withSummary(endian);
      block = new OpenBlock(eraseSize);
    }
    const marker = block.isEmpty ? (markerSize ?? 0) : 0;
    if (!block.hasRoom(padded(marker) + node.length, recordSize(node))) {
      const message = `the node at ${hex(node.offset)}, a clean marker and a summary do not fit a block of ${blockSize}`;
      throw new FlashfsError('no-space', message);
    }
    if (marker > 0) block.add(encodeBare('cleanmarker', marker, endian));
    block.add(encoded);
  }

  if (!block.hasRoom(USEFUL_ROOM)) yield block.withSummary(endian);
  else if (!block.isEmpty || markerSize) yield block.withoutSummary(pads);
  if (hasLargerBlocks)
    warn(
      `the input was not built for erase blocks of ${blockSize}, and Linux uses summaries only if --eraseblock is the flash's`,
    );
}
