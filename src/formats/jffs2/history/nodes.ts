// Every node that can still be read, whether or not a mount takes notice of it.
import type { Extent } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { addTo } from '../../shared/groups.js';
import { COMPRESSION, INODE } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import type { Reader } from '../read/read.js';
import { readBadBlock, scanBytes } from '../read/scan.js';
import { unpacked } from '../structures/compression.js';
import type { DirentNode, InodeNode, Item } from '../structures/nodes.js';

const CACHED_NODES = 32;

export const isHole = (node: InodeNode): boolean => node.compr === COMPRESSION.zero && node.dsize > 0;

export class SurvivingNodes {
  /** By inode number, in flash order. */
  readonly nodes: Map<number, InodeNode[]> = new Map();
  readonly entries: DirentNode[] = [];
  /** Damage may have destroyed nodes that the mounted tree should have. */
  hasDamage = false;
  private readonly reader: Reader;
  /** In a half-erased or bad block. */
  private readonly ignored = new Set<InodeNode>();
  /** What the nodes in bad blocks store, since the device refuses to read those. */
  private readonly salvaged = new Map<InodeNode, Uint8Array>();
  private readonly readable = new Map<InodeNode, boolean>();
  private readonly cache = new Map<InodeNode, Uint8Array>();

  constructor({ flash, geometry, model }: Mounted, reader: Reader) {
    this.reader = reader;
    for (const block of model.blocks) {
      const bytes = block.bad && flash.isBad(block.index) ? readBadBlock(flash, block) : undefined;
      for (const item of bytes
        ? scanBytes(bytes, block.start, geometry.endian, geometry.magic)
        : block.items) {
        this.add(item, block.hidden || bytes !== undefined);
        if (!bytes || item.kind !== 'inode') continue;
        const at = item.offset - block.start;
        this.salvaged.set(item, bytes.subarray(at + INODE.size, at + item.length));
      }
    }
  }

  /** Linux does not count such a node when it hands out inode numbers. */
  isHiddenFromLinux(node: InodeNode): boolean {
    return node.marked || this.ignored.has(node);
  }

  isReadable(node: InodeNode): boolean {
    return isHole(node) || (this.readable.get(node) ?? this.data(node) !== undefined);
  }

  /** What the node holds for a range of the file. Undefined for a hole, and for data that is damaged. */
  bytesOf(node: InodeNode, { start, end }: Range): Uint8Array | undefined {
    return this.data(node)?.subarray(start - node.start, end - node.start);
  }

  private data(node: InodeNode): Uint8Array | undefined {
    if (isHole(node) || this.readable.get(node) === false) return undefined;
    const { compr, dsize } = node;
    const data =
      this.cache.get(node) ??
      unpacked({ compr, dsize, stored: this.salvaged.get(node) ?? this.reader.stored(node) });
    if (this.cache.size > CACHED_NODES) this.cache.clear();
    if (data) this.cache.set(node, data);
    this.readable.set(node, data !== undefined);
    return data;
  }

  *content(extents: Iterable<Extent<InodeNode>>): Generator<Chunk> {
    for (const extent of extents) {
      const bytes = this.bytesOf(extent.value, extent);
      if (bytes) yield { offset: extent.start, bytes };
    }
  }

  private add(item: Item, isIgnored: boolean): void {
    if (item.kind === 'dirent') this.entries.push(item);
    else if (item.kind === 'inode') {
      addTo(this.nodes, item.ino, item);
      if (isIgnored) this.ignored.add(item);
    } else if (item.kind === 'damage' && !item.torn && !isIgnored) {
      this.hasDamage ||= !item.marked;
      // A node with only a bad data CRC still has its place in the file's log. Just its own bytes are missing.
      if (item.problem !== 'data-crc' || item.suspect?.kind !== 'inode') return;
      addTo(this.nodes, item.suspect.ino, item.suspect);
      this.readable.set(item.suspect, false);
    }
  }
}
