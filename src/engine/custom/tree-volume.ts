import type { ByteString } from '../../base/names.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Chunk, Stat, Xattrs } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { DirectoryEntry, Volume, VolumeInfo } from '../../vfs/contract/volume.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';

/** A tree without hard links as a read-only volume. It knows nothing of the flash below it. */
export class TreeVolume implements Volume {
  readonly root = 1;
  readonly limits: Limits;
  private readonly nodes: TreeNode[];
  private readonly numbers: Map<TreeNode | undefined, number>;
  private readonly size: number;
  private readonly damage: Finding[];

  constructor(tree: TreeNode, limits: Limits, size: number, damage: Finding[]) {
    this.nodes = [...walkTree(tree)].map(({ node }) => node);
    this.numbers = new Map(this.nodes.map((node, index) => [node, index + this.root]));
    this.limits = limits;
    this.size = size;
    this.damage = damage;
  }

  stat(ino: number): Stat {
    const { children: _, content: __, xattrs: ___, target, ...attributes } = this.node(ino);
    return { ...attributes, ino, nlink: 1, size: target?.length ?? attributes.size };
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
      geometry: { endian: 'little' },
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
