import type { Endian } from '../../base/bytes.js';
import type { ByteString } from '../../base/names.js';
import type { Finding } from '../contract/finding.js';
import type { Chunk, Stat, Xattrs } from '../contract/inode.js';
import type { Limits } from '../contract/limits.js';
import type { DirectoryEntry, Volume, VolumeInfo } from '../contract/volume.js';
import { type TreeNode, walkTree } from './tree.js';

/** A tree as a read-only volume. It knows nothing of the flash below it. */
export class TreeVolume implements Volume {
  readonly root = 1;
  readonly limits: Limits;
  private readonly nodes: TreeNode[];
  private readonly numbers: Map<TreeNode | undefined, number>;
  private readonly links = new Map<TreeNode, number>();
  private readonly endian: Endian;
  private readonly size: number;
  private readonly damage: Finding[];

  constructor(tree: TreeNode, limits: Limits, size: number, damage: Finding[], endian: Endian = 'little') {
    for (const { node } of walkTree(tree)) this.links.set(node, (this.links.get(node) ?? 0) + 1);
    this.nodes = [...this.links.keys()];
    this.endian = endian;
    this.numbers = new Map(this.nodes.map((node, index) => [node, index + this.root]));
    this.limits = limits;
    this.size = size;
    this.damage = damage;
  }

  stat(ino: number): Stat {
    const { children: _, content: __, xattrs: ___, target, ...attributes } = this.node(ino);
    return {
      ...attributes,
      ino,
      nlink: this.links.get(this.node(ino)) ?? 1,
      size: target?.length ?? attributes.size,
    };
  }

  list(directory: number): DirectoryEntry[] {
    const children = [...(this.node(directory).children ?? [])];
    return children.map(([name, node]) => ({ name, ino: this.numbers.get(node) as number }));
  }

  lookup(directory: number, name: ByteString): number | undefined {
    return this.numbers.get(this.node(directory).children?.get(name));
  }

  readLink(ino: number): ByteString {
    return this.node(ino).target as ByteString;
  }

  read(ino: number): Iterable<Chunk> {
    return this.node(ino).content?.() ?? [];
  }

  xattrs(ino: number): Xattrs {
    return this.node(ino).xattrs;
  }

  describe(): VolumeInfo {
    const space = { total: this.size, used: this.size, dirty: 0, free: 0 };
    const nothing = { badBlocks: [], features: [], compression: [], details: {}, rebuild: {} };
    return {
      geometry: { endian: this.endian },
      geometrySources: { endian: 'assumed' },
      needsReplay: false,
      space,
      ...nothing,
    };
  }

  findings(): Finding[] {
    return this.damage;
  }

  private node(ino: number): TreeNode {
    return this.nodes[ino - this.root];
  }
}
