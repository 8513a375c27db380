// The tree that overlayfs makes of a read-only lower tree and a writable upper one.
//
// A name in the upper tree hides the same name in the lower. There are two exceptions. Two directories merge, unless
// the upper one is marked opaque. And a whiteout hides the lower name without showing itself.
import { type ByteString, fromBytes } from '../../base/names.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import * as layout from './layout.js';

/** A file of the merged tree. It has an inode in one layer, or, as a merged directory, in both. */
export interface MergedNode {
  readonly ino: number;
  upper?: number;
  lower?: number;
  /** Where it was found, which is where a copy of a lower file has to go. The root has no parent. */
  parent?: MergedNode;
  name: ByteString;
  /** Of a directory, once it has been listed. */
  children?: Map<ByteString, MergedNode>;
}

// A merged inode number shows the layer and the number there, so that it is the same in every listing.
const upperNumber = (ino: number): number => 2 * ino;
const lowerNumber = (ino: number): number => 2 * ino + 1;
const FIRST_SPARE_NUMBER = 2 ** 34;

const pathOf = ({ parent, name }: MergedNode): ByteString =>
  parent ? joinPath(pathOf(parent), name) : ROOT_PATH;

/** The directory of the overlay that is the upper tree. Undefined if it has yet to be made. */
export function upperRootOf(upper: Volume): number | undefined {
  const named = upper.lookup(upper.root, layout.UPPER);
  if (named !== undefined && upper.stat(named).type === 'dir') return named;
  const isOldLayout = upper.list(upper.root).some(({ name }) => !layout.HOUSEKEEPING.includes(name));
  return isOldLayout ? upper.root : undefined;
}

export class MergedTree {
  readonly lower: Volume;
  readonly upper: Volume | undefined;
  readonly root: MergedNode;
  /** The overlay's root is itself the upper tree, as it was before Linux 3.18. */
  readonly isOldLayout: boolean;
  readonly findings: Finding[] = [];
  private readonly nodes = new Map<number, MergedNode>();
  private readonly splitsLinks: boolean;
  private nextSpare = FIRST_SPARE_NUMBER;

  /**
   * A change to a hard-linked lower file affects only the name that it is made through. An editor knows a file by its
   * number alone, so with `splitsLinks` each such name gets a number of its own.
   */
  constructor(lower: Volume, upper: Volume | undefined, splitsLinks = false) {
    this.lower = lower;
    this.upper = upper;
    this.splitsLinks = splitsLinks;
    const upperRoot = upper && upperRootOf(upper);
    this.isOldLayout = upper !== undefined && upperRoot === upper.root;
    this.root = { ino: lowerNumber(lower.root), upper: upperRoot, lower: lower.root, name: ROOT_PATH };
    this.nodes.set(this.root.ino, this.root);
  }

  node(ino: number): MergedNode {
    return this.nodes.get(ino) as MergedNode;
  }

  /** The layer that supplies a file's attributes and content, and its number there. */
  topOf({ upper, lower }: MergedNode): { volume: Volume; ino: number } {
    if (this.upper && upper !== undefined) return { volume: this.upper, ino: upper };
    return { volume: this.lower, ino: lower as number };
  }

  /** What the lower tree has under this name, whether or not it shows. */
  below(directory: MergedNode, name: ByteString): number | undefined {
    return directory.lower === undefined ? undefined : this.lower.lookup(directory.lower, name);
  }

  children(directory: MergedNode): Map<ByteString, MergedNode> {
    if (directory.children) return directory.children;
    const children = new Map<ByteString, MergedNode>();
    const covered = new Set<ByteString>();
    const { upper } = this;
    for (const { name, ino } of upper && directory.upper !== undefined ? upper.list(directory.upper) : []) {
      covered.add(name);
      if (!this.isWhiteout(upper as Volume, ino)) children.set(name, this.fromUpper(directory, name, ino));
    }
    for (const { name, ino } of directory.lower === undefined ? [] : this.lower.list(directory.lower))
      if (!covered.has(name)) children.set(name, this.fromLower(directory, name, ino));
    directory.children = children;
    return children;
  }

  /** Takes in a file that an editor has made in the upper tree. Its layer may reuse numbers, so it gets a spare one. */
  addCreated(parent: MergedNode, name: ByteString, upper: number): MergedNode {
    const node = this.add({ ino: this.nextSpare++, upper, parent, name });
    this.children(parent).set(name, node);
    return node;
  }

  private isWhiteout(upper: Volume, ino: number): boolean {
    const { type, device } = upper.stat(ino);
    if (type === 'char') return device?.major === 0 && device.minor === 0;
    return this.isOldLayout && type === 'symlink' && upper.readLink(ino) === layout.OLD_WHITEOUT_TARGET;
  }

  private fromUpper(parent: MergedNode, name: ByteString, ino: number): MergedNode {
    const upper = this.upper as Volume;
    const xattrs = upper.xattrs(ino);
    const indirection = layout.INDIRECTIONS.find((each) => xattrs.has(each));
    if (indirection) {
      const message = `flashfs does not follow ${indirection}, so the content shown here from the SquashFS is wrong`;
      const paths = [joinPath(pathOf(parent), name)];
      const advice = "change the overlay's own files, without --overlay";
      this.findings.push({ code: 'overlay-unsupported', severity: 'error', message, paths, advice });
    }
    const opaque = xattrs.get(layout.OPAQUE);
    const mayMerge = upper.stat(ino).type === 'dir' && !(opaque && fromBytes(opaque) === layout.YES);
    const below = mayMerge ? this.below(parent, name) : undefined;
    const lower = below !== undefined && this.lower.stat(below).type === 'dir' ? below : undefined;
    return this.add({ ino: upperNumber(ino), upper: ino, lower, parent, name });
  }

  private fromLower(parent: MergedNode, name: ByteString, ino: number): MergedNode {
    const number = this.splitsLinks && this.nodes.has(lowerNumber(ino)) ? this.nextSpare++ : lowerNumber(ino);
    return this.add({ ino: number, lower: ino, parent, name });
  }

  /** The names of a hard link share one node. */
  private add(node: MergedNode): MergedNode {
    const known = this.nodes.get(node.ino) ?? node;
    this.nodes.set(node.ino, known);
    return known;
  }
}
