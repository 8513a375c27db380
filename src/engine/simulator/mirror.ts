import type { ByteString } from '../../base/names.js';
import { editorWith } from '../../vfs/contract/capabilities.js';
import type { Editor, GcReport, GcRequest, NameInDirectory } from '../../vfs/contract/editor.js';
import type { Attributes, NewInode } from '../../vfs/contract/inode.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { walkVolume } from '../../vfs/tree/walk.js';
import { type Model, ModelNode } from './model.js';

/** Tells the model of each change before the real editor starts on it, and of a sync once that has finished. */
export class Mirror implements Editor {
  /** The file data that was asked to be written. */
  bytesWritten = 0;
  private readonly real: Editor;
  private readonly volume: Volume;
  private readonly model: Model;
  private readonly now: () => number;
  private readonly nodes = new Map<number, ModelNode>();

  constructor(volume: Volume, real: Editor, model: Model, now: () => number) {
    this.real = real;
    this.volume = volume;
    this.model = model;
    this.now = now;
    this.nodes.set(volume.root, model.root);
    for (const { parent, name, stat } of walkVolume(volume))
      this.nodes.set(stat.ino, model.child(this.node(parent), name) as ModelNode);
  }

  create(
    slot: NameInDirectory,
    { type, mode, uid, gid, atime, mtime, ctime, target, device }: NewInode,
  ): number {
    const inode = { type, mode, uid, gid, atime, mtime, ctime, target, device };
    const node = new ModelNode(inode);
    this.name(slot, node);
    const ino = this.real.create(slot, inode);
    this.nodes.set(ino, node);
    return ino;
  }

  link(slot: NameInDirectory, ino: number): void {
    this.name(slot, this.node(ino));
    this.real.link(slot, ino);
  }

  remove(slot: NameInDirectory): void {
    this.name(slot, undefined);
    this.real.remove(slot);
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    this.name(to, this.model.child(this.node(from.directory), from.name));
    this.name(from, undefined);
    this.real.rename(from, to);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    this.model.write(this.node(ino), offset, bytes, this.now());
    this.real.write(ino, offset, bytes);
    this.bytesWritten += bytes.length;
  }

  truncate(ino: number, size: number): void {
    this.model.truncate(this.node(ino), size, this.now());
    this.real.truncate(ino, size);
  }

  setAttributes(ino: number, attributes: Partial<Attributes>): void {
    this.model.setAttributes(this.node(ino), attributes);
    this.real.setAttributes(ino, attributes);
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    this.model.setXattr(this.node(ino), name, value);
    editorWith(this.target, 'setXattr').setXattr(ino, name, value);
  }

  removeXattr(ino: number, name: ByteString): void {
    this.model.setXattr(this.node(ino), name, undefined);
    editorWith(this.target, 'removeXattr').removeXattr(ino, name);
  }

  fsync(ino: number): void {
    if (this.real.fsync) this.real.fsync(ino);
    else this.real.sync();
    this.model.fsync(this.node(ino));
  }

  sync(): void {
    this.real.sync();
    this.model.sync();
  }

  collect(request: GcRequest): GcReport {
    return editorWith(this.target, 'collect').collect(request);
  }

  scrub(): GcReport {
    return editorWith(this.target, 'scrub').scrub();
  }

  close(): void {
    this.real.close();
    this.model.sync();
  }

  private get target(): { volume: Volume; editor: Editor } {
    return { volume: this.volume, editor: this.real };
  }

  private node(ino: number): ModelNode {
    return this.nodes.get(ino) as ModelNode;
  }

  private name({ directory, name }: NameInDirectory, node: ModelNode | undefined): void {
    this.model.name(this.node(directory), name, node);
  }
}
