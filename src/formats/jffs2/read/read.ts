import { copyOf } from '../../../base/bytes.js';
import { hasCode } from '../../../base/errors.js';
import { MIB, type Range } from '../../../base/numbers.js';
import { type Chunk, isDevice } from '../../../vfs/contract/inode.js';
import { COMPRESSION, FILE_PAGE, INODE } from '../layout.js';
import { decompress, type Payload, uncompressed } from '../structures/compression.js';
import { NO_PAYLOAD } from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import type { InodeNode, Item } from '../structures/nodes.js';
import type { Mounted } from './mount.js';

/** How much unpacked data is kept for nodes that show again further on. */
const MAX_CACHED_BYTES = 32 * MIB;
const spareBuffers: Uint8Array[] = [];

/** Reads file data out of nodes. */
export class Reader {
  /** The nodes whose checksums match but whose data does not decompress, and why. */
  readonly undecodable = new Map<InodeNode, string>();
  /** Valid until the next read. An editor replaces this, since it may hold nodes that are not on flash yet. */
  bytesOf: (item: Item) => Uint8Array;
  private readonly mounted: Mounted;

  constructor(mounted: Mounted) {
    this.mounted = mounted;
    this.bytesOf = (item) => mounted.flash.peek(item.offset, item.length);
  }

  /** The bytes that a node holds, before decompression. */
  stored(node: InodeNode): Uint8Array {
    return copyOf(this.peekStored(node));
  }

  /** Valid until the next read. */
  peekStored(node: InodeNode): Uint8Array {
    const bytes = this.bytesOf(node);
    return bytes.subarray(INODE.size, INODE.size + INODE.get('csize', bytes, this.mounted.geometry.endian));
  }

  /** What the inode's next node must repeat: a symlink's target, or a device's number. */
  repeatedPayload({ type, latest }: Inode): Payload {
    if (!latest || !(type === 'symlink' || isDevice(type))) return NO_PAYLOAD;
    return uncompressed(this.stored(latest).subarray(0, type === 'symlink' ? undefined : latest.dsize));
  }

  /** Undefined for a hole, and for data that does not decompress. If it `borrows`, it is valid until the next read. */
  data(node: InodeNode, borrows = false): Uint8Array | undefined {
    if (node.compr === COMPRESSION.zero) return undefined;
    try {
      return decompress(node.compr, borrows ? this.peekStored(node) : this.stored(node), node.dsize, borrows);
    } catch (error) {
      if (!hasCode(error, 'corrupt')) throw error;
      this.undecodable.set(node, error.message);
      return undefined;
    }
  }

  /** As `content`, with no fresh memory for a node that shows whole. */
  *stream(inode: Inode): Generator<Chunk> {
    const own = spareBuffers.pop() ?? new Uint8Array(FILE_PAGE);
    try {
      yield* this.content(inode, undefined, own);
    } finally {
      spareBuffers.push(own);
    }
  }

  *content(inode: Inode, range?: Range, buffer?: Uint8Array): Generator<Chunk> {
    // A node that was overwritten in the middle supplies several pieces, with other nodes between them.
    const unfinished = new Map<InodeNode, Uint8Array | undefined>();
    let held = 0;
    for (const { start, end, value: node } of inode.fragments.within(range?.start, range?.end)) {
      if (buffer && end - start === node.dsize && node.dsize <= buffer.length) {
        // The codecs' scratch memory is shared with other images, which may be read before this chunk is.
        const whole = this.data(node, true);
        if (whole) buffer.set(whole);
        if (whole)
          yield {
            offset: start,
            bytes: node.dsize === buffer.length ? buffer : buffer.subarray(0, node.dsize),
          };
        continue;
      }
      const isHeld = unfinished.has(node);
      const data = isHeld ? unfinished.get(node) : this.data(node);
      if (!isHeld && end - start < node.visible) {
        if (held > MAX_CACHED_BYTES) unfinished.clear();
        held = (unfinished.size > 0 ? held : 0) + (data?.length ?? 0);
        unfinished.set(node, data);
      }
      if (data) yield { offset: start, bytes: data.subarray(start - node.start, end - node.start) };
    }
  }
}
