// Changes the merged tree as overlayfs does, by writing only to the upper layer.
//
// A lower file is first copied up, along with the directories above it. A name that the lower tree has is removed by
// a whiteout. A directory that takes such a name is marked opaque, or the lower one's files would show in it.

import { corrupt, FlashfsError } from '../../base/errors.js';
import { type ByteString, encodeUtf8, printable } from '../../base/names.js';
import { editorWith } from '../../vfs/contract/capabilities.js';
import type {
  Editor,
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  NewSize,
} from '../../vfs/contract/editor.js';
import type { Attributes, NewInode } from '../../vfs/contract/inode.js';
import { requireStorableInode, requireStorableName } from '../../vfs/contract/limits.js';
import { timesIn, timesOf } from '../../vfs/contract/times.js';
import type { Volume } from '../../vfs/contract/volume.js';
import * as layout from './layout.js';
import type { MergedNode, MergedTree } from './merged-tree.js';

const isDamaged = (volume: Volume): boolean => volume.findings().some(({ severity }) => severity === 'error');

/** The upper layer while it is being changed. */
export interface OpenLayer {
  volume: Volume;
  editor: Editor;
  afterClose?(): void;
}

export class MergedEditor implements Editor {
  private readonly tree: MergedTree;
  private readonly volume: Volume;
  private readonly editor: Editor;
  private readonly options: EditorOptions;
  private readonly afterClose?: () => void;
  private isPrepared = false;

  constructor(tree: MergedTree, { volume, editor, afterClose }: OpenLayer, options: EditorOptions) {
    this.tree = tree;
    this.volume = volume;
    this.editor = editor;
    this.afterClose = afterClose;
    this.options = options;
  }

  create({ directory, name }: NameInDirectory, inode: NewInode): number {
    const { type, device, target } = inode;
    const isZeroDevice = type === 'char' && device?.major === 0 && device.minor === 0;
    if (isZeroDevice || (this.tree.isOldLayout && target === layout.OLD_WHITEOUT_TARGET))
      throw new FlashfsError('invalid', 'overlayfs would take this file for a whiteout');
    const parent = this.tree.node(directory);
    const ino = this.editor.create(this.freeName(parent, name), inode);
    if (type === 'dir') this.hideLowerDirectory(ino, parent, name);
    return this.tree.addCreated(parent, name, ino).ino;
  }

  link({ directory, name }: NameInDirectory, ino: number): void {
    const node = this.tree.node(ino);
    const parent = this.tree.node(directory);
    const upper = this.copyUp(node);
    this.editor.link(this.freeName(parent, name), upper);
    this.tree.children(parent).set(name, node);
  }

  remove({ directory, name }: NameInDirectory): void {
    const parent = this.tree.node(directory);
    this.freeName(parent, name);
    this.whiteOut(parent, name);
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const oldParent = this.tree.node(from.directory);
    const newParent = this.tree.node(to.directory);
    const node = this.tree.children(oldParent).get(from.name) as MergedNode;
    const upper = this.copyUpWhole(node);
    this.editor.rename(
      { directory: this.copyUp(oldParent), name: from.name },
      this.freeName(newParent, to.name),
    );
    this.tree.children(oldParent).delete(from.name);
    this.tree.children(newParent).set(to.name, node);
    if (this.volume.stat(upper).type === 'dir') this.hideLowerDirectory(upper, newParent, to.name);
    this.whiteOut(oldParent, from.name);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    this.editor.write(this.copyUp(this.tree.node(ino)), offset, bytes);
  }

  truncate(ino: number, size: number): void {
    this.editor.truncate(this.copyUp(this.tree.node(ino), size), size);
  }

  setAttributes(ino: number, attributes: Partial<Attributes>): void {
    this.editor.setAttributes(this.copyUp(this.tree.node(ino)), attributes);
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    if (name.startsWith(layout.PRIVATE_XATTRS))
      throw new FlashfsError('invalid', `the xattr ${printable(name)} is overlayfs's own`);
    this.upperWith('setXattr').setXattr(this.copyUp(this.tree.node(ino)), name, value);
  }

  removeXattr(ino: number, name: ByteString): void {
    this.upperWith('removeXattr').removeXattr(this.copyUp(this.tree.node(ino)), name);
  }

  replay(): void {
    this.editor.replay?.();
  }

  collect(request: GcRequest): GcReport {
    return this.upperWith('collect').collect(request);
  }

  scrub(): GcReport {
    return this.upperWith('scrub').scrub();
  }

  resize(size: NewSize): void {
    this.upperWith('resize').resize(size);
  }

  sync(): void {
    this.editor.sync();
  }

  close(): void {
    this.editor.close();
    this.afterClose?.();
  }

  private upperWith<Name extends 'setXattr' | 'removeXattr' | 'collect' | 'scrub' | 'resize'>(
    name: Name,
  ): Required<Pick<Editor, Name>> {
    return editorWith({ volume: this.volume, editor: this.editor }, name);
  }

  private newInode(type: NewInode['type'], mode: number): NewInode {
    const now = this.options.now();
    return { type, mode, uid: 0, gid: 0, atime: now, mtime: now, ctime: now };
  }

  /** Before the first change, gives the overlay what fstools would have given it by the end of a boot. */
  private prepare(): void {
    if (this.isPrepared || this.tree.isOldLayout) return;
    this.isPrepared = true;
    const { volume, editor } = this;
    const inRoot = (name: ByteString): NameInDirectory => ({ directory: volume.root, name });
    const state = volume.lookup(volume.root, layout.STATE);
    if (!isMarkedReady(volume)) {
      if (this.tree.root.upper !== undefined) {
        const message =
          'the overlay is marked as ready, so OpenWrt will keep all its files and not empty it at boot';
        this.options.report({ code: 'overlay-not-ready', severity: 'warning', message });
      }
      if (state !== undefined) editor.remove(inRoot(layout.STATE));
      editor.create(inRoot(layout.STATE), { ...this.newInode('symlink', 0o777), target: layout.STATE_READY });
    }
    this.tree.root.upper ??= editor.create(inRoot(layout.UPPER), this.newInode('dir', 0o755));
    if (volume.lookup(volume.root, layout.WORK) === undefined)
      editor.create(inRoot(layout.WORK), this.newInode('dir', 0o755));
  }

  /** Returns the file's number in the upper layer. Of its content, only the first `length` bytes are needed. */
  private copyUp(node: MergedNode, length = Number.POSITIVE_INFINITY): number {
    this.prepare();
    if (node.upper !== undefined) return node.upper;
    const { lower } = this.tree;
    const original = node.lower as number;
    const directory = this.copyUp(node.parent as MergedNode);
    const directoryTime = timesIn(this.volume.stat(directory), ['mtime']);
    const stat = lower.stat(original);
    const { type, mode, uid, gid, device, size } = stat;
    const target = type === 'symlink' ? lower.readLink(original) : undefined;
    const inode = { type, mode, uid, gid, ...timesOf(stat), device, target };
    requireStorableName(node.name, this.volume.limits);
    requireStorableInode(inode, this.volume.limits);

    const copy = this.editor.create({ directory, name: node.name }, inode);
    node.upper = copy;
    if (type === 'file') this.copyContent(original, copy, Math.min(size, length));
    for (const [name, value] of lower.xattrs(original))
      if (!name.startsWith(layout.PRIVATE_XATTRS)) this.upperWith('setXattr').setXattr(copy, name, value);
    if (isDamaged(lower)) throw corrupt('the SquashFS is damaged, so a copy in the overlay could be wrong');
    // A copy-up is no change to the merged tree, so it leaves the times as they were.
    if (type === 'file') this.editor.setAttributes(copy, timesIn(stat, ['atime', 'mtime']));
    this.editor.setAttributes(directory, directoryTime);
    return copy;
  }

  private copyContent(original: number, copy: number, size: number): void {
    if (size === 0) return;
    for (const { offset, bytes } of this.tree.lower.read(original)) {
      if (offset >= size) break;
      this.editor.write(copy, offset, bytes.subarray(0, size - offset));
    }
    if (this.volume.stat(copy).size < size) this.editor.truncate(copy, size);
  }

  /** overlayfs cannot move a directory that has a lower part, and `mv` then copies all of it. So do we. */
  private copyUpWhole(top: MergedNode): number {
    const pending = [top];
    for (const node of pending) {
      const stat = this.volume.stat(this.copyUp(node));
      if (stat.type !== 'dir' || node.lower === undefined) continue;
      const children = this.tree.children(node);
      for (const child of children.values()) pending.push(child);
      if (this.removeWhiteouts(node))
        this.editor.setAttributes(node.upper as number, timesIn(stat, ['mtime']));
    }
    for (const node of pending) node.lower = undefined;
    return top.upper as number;
  }

  /** Whether the directory had any. */
  private removeWhiteouts(node: MergedNode): boolean {
    const directory = node.upper as number;
    const shown = this.tree.children(node);
    const whiteouts = this.volume.list(directory).filter(({ name }) => !shown.has(name));
    for (const { name } of whiteouts) this.editor.remove({ directory, name });
    return whiteouts.length > 0;
  }

  /** Takes a name out of the merged directory and out of its upper part, where it may be a whiteout. */
  private freeName(parent: MergedNode, name: ByteString): NameInDirectory {
    const at = { directory: this.copyUp(parent), name };
    const children = this.tree.children(parent);
    const node = children.get(name);
    if (node?.upper !== undefined && this.volume.stat(node.upper).type === 'dir') this.removeWhiteouts(node);
    if (this.volume.lookup(at.directory, name) !== undefined) this.editor.remove(at);
    children.delete(name);
    return at;
  }

  private whiteOut(parent: MergedNode, name: ByteString): void {
    if (this.tree.below(parent, name) === undefined) return;
    const at = { directory: this.copyUp(parent), name };
    if (!this.tree.isOldLayout) {
      this.editor.create(at, { ...this.newInode('char', 0), device: { major: 0, minor: 0 } });
      return;
    }
    const ino = this.editor.create(at, {
      ...this.newInode('symlink', 0o777),
      target: layout.OLD_WHITEOUT_TARGET,
    });
    this.upperWith('setXattr').setXattr(ino, layout.OLD_WHITEOUT, encodeUtf8(layout.YES));
  }

  private hideLowerDirectory(upper: number, parent: MergedNode, name: ByteString): void {
    if (this.tree.below(parent, name) === undefined) return;
    this.upperWith('setXattr').setXattr(upper, layout.OPAQUE, encodeUtf8(layout.YES));
  }
}

export function isMarkedReady(upper: Volume): boolean {
  const state = upper.lookup(upper.root, layout.STATE);
  return (
    state !== undefined &&
    upper.stat(state).type === 'symlink' &&
    upper.readLink(state) === layout.STATE_READY
  );
}
