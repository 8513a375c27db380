// A plain tree that says what a file system may hold if the power goes now.
import { copyOf, toHex } from '../../base/bytes.js';
import type { ByteString } from '../../base/names.js';
import type { NameInDirectory } from '../../vfs/contract/editor.js';
import type { Attributes, NewInode, Xattrs } from '../../vfs/contract/inode.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { Content } from './content.js';

/** Every value that something has had since it was last made durable. The last is the present one. */
export class PossibleValues<Key, Value> {
  private readonly lists = new Map<Key, (Value | undefined)[]>();

  keys(): Iterable<Key> {
    return this.lists.keys();
  }

  possible(key: Key): (Value | undefined)[] {
    return this.lists.get(key) ?? [undefined];
  }

  set(key: Key, value: Value | undefined): void {
    const list = this.possible(key);
    if (list.at(-1) !== value) this.lists.set(key, [...list.filter((each) => each !== value), value]);
  }

  settle(): void {
    for (const [key, list] of this.lists) {
      if (list.at(-1) === undefined) this.lists.delete(key);
      else list.splice(0, list.length - 1);
    }
  }
}

/** All that is compared of an inode but its content and entries, as text. */
export function factsOf(inode: Partial<NewInode>, xattrs: Xattrs = new Map()): [string, string][] {
  const { type, mode, uid, gid, mtime, target, device } = inode;
  const own = {
    type,
    mode: type === 'symlink' ? undefined : mode,
    uid,
    gid,
    mtime,
    target,
    device: device && `${device.major}:${device.minor}`,
  };
  return [
    ...Object.entries(own).flatMap(([name, value]): [string, string][] =>
      value === undefined ? [] : [[name, `${value}`]],
    ),
    ...[...xattrs].map(([name, value]): [string, string] => [`xattr ${name}`, toHex(value)]),
  ];
}

export class ModelNode {
  readonly facts = new PossibleValues<string, string>();
  readonly entries = new PossibleValues<ByteString, ModelNode>();
  readonly content: Content;

  constructor(inode: NewInode & Partial<TreeNode>) {
    for (const [name, value] of factsOf(inode, inode.xattrs)) this.facts.set(name, value);
    this.facts.settle();
    this.content = new Content(inode.size ?? 0, inode.content);
  }
}

export class Model {
  readonly root: ModelNode;
  /** The inodes that have changed since the last sync. */
  private readonly unsettled = new Set<ModelNode>();
  /** The inodes that were without a name at some time since then, and so may be missing after a power cut. */
  private readonly namelessSinceSync = new Set<ModelNode>();
  private readonly links = new Map<ModelNode, number>();

  /** `tree` must not change. */
  constructor(tree: TreeNode) {
    const nodes = new Map([[tree, new ModelNode(tree)]]);
    for (const [source, node] of nodes) {
      for (const [name, child] of source.children ?? []) {
        if (!nodes.has(child)) nodes.set(child, new ModelNode(child));
        this.name(node, name, nodes.get(child));
      }
    }
    this.root = nodes.get(tree) as ModelNode;
    this.sync();
  }

  child(directory: ModelNode, name: NameInDirectory['name']): ModelNode | undefined {
    return directory.entries.possible(name).at(-1);
  }

  /** Gives a name to a node, or takes it away. */
  name(directory: ModelNode, name: NameInDirectory['name'], node: ModelNode | undefined): void {
    const old = this.child(directory, name);
    if (node && !this.links.has(node)) this.namelessSinceSync.add(node);
    if (node) this.links.set(node, (this.links.get(node) ?? 0) + 1);
    if (old) this.dropLink(old);
    this.changed(directory).entries.set(name, node);
  }

  /** Those that had a name at the last sync and have had one ever since. */
  alwaysNamed(): ModelNode[] {
    return [...this.links.keys()].filter((node) => !this.namelessSinceSync.has(node));
  }

  setAttributes(node: ModelNode, attributes: Partial<Attributes>): void {
    const isSymlink = node.facts.possible('type')[0] === 'symlink';
    for (const [name, value] of factsOf(attributes))
      if (!isSymlink || name !== 'mode') this.changed(node).facts.set(name, value);
  }

  setXattr(node: ModelNode, name: ByteString, value: Uint8Array | undefined): void {
    this.changed(node).facts.set(`xattr ${name}`, value && toHex(value));
  }

  write(node: ModelNode, offset: number, bytes: Uint8Array, mtime: number): void {
    node.content.write(offset, copyOf(bytes));
    this.setAttributes(node, { mtime });
  }

  truncate(node: ModelNode, size: number, mtime: number): void {
    node.content.truncate(size);
    this.setAttributes(node, { mtime });
  }

  /** An fsync promises a file's content and attributes, and not its names. */
  fsync(node: ModelNode): void {
    node.facts.settle();
    node.content.settle();
  }

  sync(): void {
    for (const node of this.unsettled) {
      this.fsync(node);
      node.entries.settle();
    }
    this.unsettled.clear();
    this.namelessSinceSync.clear();
  }

  private dropLink(node: ModelNode): void {
    const left = (this.links.get(node) ?? 0) - 1;
    if (left !== 0) {
      this.links.set(node, left);
      return;
    }
    this.links.delete(node);
    this.namelessSinceSync.add(node);
  }

  private changed(node: ModelNode): ModelNode {
    this.unsettled.add(node);
    return node;
  }
}
