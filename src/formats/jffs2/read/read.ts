import { copyOf } from '../../../base/bytes.js';
import { hasCode } from '../../../base/errors.js';
import { MIB, type Range } from '../../../base/numbers.js';
import type { Batcher, Task } from '../../../codecs/compression/batch.js';
import { ReadAhead } from '../../../codecs/compression/read-ahead.js';
import { type Chunk, isDevice } from '../../../vfs/contract/inode.js';
import { COMPRESSION, INODE } from '../layout.js';
import { decompress, type Payload, uncompressed } from '../structures/compression.js';
import { NO_PAYLOAD } from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import { extendRun, MAX_RUN_DATA, type NodeRun, nodeRunCodec, startRun } from '../structures/node-run.js';
import type { InodeNode, Item } from '../structures/nodes.js';
import type { Mounted } from './mount.js';

/** The most decompressed data to keep for nodes that supply another fragment later in the file. */
const MAX_CACHED_BYTES = 32 * MIB;
const spareBuffers: Uint8Array[] = [];

interface NodeSource {
  read(item: Item): Uint8Array;
}

/** Reads file data out of nodes. */
export class Reader {
  /** The nodes whose checksums match but whose data does not decompress, and why. */
  readonly undecodable = new Map<InodeNode, string>();
  /** An editor's log, whose newest nodes may not be on flash yet. */
  private log?: NodeSource;
  /** The nodes that are only in memory, while the image is being compacted. */
  private held?: Map<Item, Uint8Array>;
  private ahead?: ReadAhead<Item>;
  private readonly mounted: Mounted;

  constructor(mounted: Mounted) {
    this.mounted = mounted;
  }

  /** From now on, reads nodes from an editor's log instead of the flash. */
  readThrough(log: NodeSource): void {
    this.log = log;
  }

  /** Runs `work`, during which these nodes are read from memory because their blocks are erased. */
  withHeldNodes(held: Map<Item, Uint8Array>, work: () => void): void {
    this.held = held;
    try {
      work();
    } finally {
      this.held = undefined;
    }
  }

  /** A whole node, valid until the next read. */
  bytesOf(item: Item): Uint8Array {
    return this.held?.get(item) ?? this.log?.read(item) ?? this.mounted.flash.peek(item.offset, item.length);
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

  /** Whether every node is on flash, so that runs of them can be read from there. */
  get readsFromFlash(): boolean {
    return !this.log && !this.held;
  }

  /** As `Volume.readAhead`. */
  readAhead(inos: number[], batch: Batcher): () => void {
    const codec = nodeRunCodec(this.mounted.geometry.endian);
    const ahead = new ReadAhead(inos, (ino) => this.runsOfFile(ino), codec, batch);
    this.ahead = ahead;
    return () => {
      this.ahead = undefined;
      ahead.close();
    };
  }

  /** Like `content`, but reuses one buffer, so each chunk is valid only until the next. */
  *stream(inode: Inode): Generator<Chunk> {
    const buffer = spareBuffers.pop() ?? new Uint8Array(MAX_RUN_DATA);
    try {
      yield* this.content(inode, undefined, buffer);
    } finally {
      spareBuffers.push(buffer);
    }
  }

  *content(inode: Inode, range?: Range, buffer?: Uint8Array): Generator<Chunk> {
    // A node that was overwritten in the middle supplies several pieces, with other nodes between them.
    const cache = new Map<InodeNode, Uint8Array | undefined>();
    let cachedBytes = 0;
    let runEnd = 0;
    for (const { start, end, value: node } of inode.fragments.within(range?.start, range?.end)) {
      if (start < runEnd) continue;
      if (buffer && end - start === node.dsize && node.dsize <= buffer.length) {
        // The codecs' scratch memory is shared with other images, which may be read before this chunk is.
        const whole = this.ahead?.take(inode.ino, node) ?? this.data(node, true);
        if (!whole) continue;
        buffer.set(whole);
        runEnd = start + whole.length;
        yield { offset: start, bytes: buffer.subarray(0, whole.length) };
        continue;
      }
      const isCached = cache.has(node);
      const data = isCached ? cache.get(node) : this.data(node);
      if (!isCached && end - start < node.visible) {
        if (cachedBytes > MAX_CACHED_BYTES) cache.clear();
        if (cache.size === 0) cachedBytes = 0;
        cachedBytes += data?.length ?? 0;
        cache.set(node, data);
      }
      if (data) yield { offset: start, bytes: data.subarray(start - node.start, end - node.start) };
    }
  }

  /** The runs that each supply one stretch of the file, with their first nodes as tags. */
  private *runsOfFile(ino: number): Generator<Task<Item>> {
    const { model, flash } = this.mounted;
    const runs: NodeRun[] = [];
    let open: NodeRun | undefined;
    let previous: InodeNode | undefined;
    for (const { start, end, value: node } of this.readsFromFlash ? model.inode(ino).fragments.all() : []) {
      if (end - start !== node.dsize) continue;
      const follows = previous?.end === start && model.blockOf(previous) === model.blockOf(node);
      previous = node;
      if (open && follows && extendRun(open, node)) continue;
      open = startRun(node);
      if (open) runs.push(open);
    }
    for (const { nodes, offset, length, size } of runs)
      yield { input: flash.peek(offset, length), size, tag: nodes[0] };
  }
}
