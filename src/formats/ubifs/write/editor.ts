import { NO_BYTES } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, toBytes } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import type {
  Editor,
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  NewSize,
} from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Attributes, NewInode } from '../../../vfs/contract/inode.js';
import type { VolumeInfo } from '../../../vfs/contract/volume.js';
import { BLOCK_SIZE, HEAD, INODE } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import { isEncrypted } from '../read/stat.js';
import { codecsFor } from '../structures/compression.js';
import { encodeTruncation } from '../structures/journal-nodes.js';
import { dentKey } from '../structures/key.js';
import {
  type EntryNode,
  encodeDevice,
  encodeInode,
  entrySize,
  type InodeNode,
} from '../structures/leaves.js';
import { requireStorableXattr } from '../structures/xattrs.js';
import { encodeBlock, readBlock } from './blocks.js';
import { collectGarbage, scrub } from './cleanup.js';
import { assignAttributes, encodeDeletedInode, encodeName, newInode, typeOf } from './inodes.js';
import type { MountedVolume } from './open.js';
import { openSession, requireWritable } from './open.js';
import type { Session } from './session.js';
import { encodeXattrDeletions, removeXattr, setXattr } from './xattrs.js';

/**
 * Changes a UBIFS through its journal, as Linux does. Each operation is one group of nodes, which a power cut keeps or
 * drops as a whole. Only a file's data goes its own way, through the page cache and the data head.
 */
export class UbifsEditor implements Editor {
  private readonly volume: MountedVolume;
  private readonly options: EditorOptions;
  /** It starts with the first change, so an edit that changes nothing writes nothing. */
  private session?: Session;

  constructor(volume: MountedVolume, options: EditorOptions) {
    requireWritable(volume);
    this.volume = volume;
    this.options = options;
  }

  private get fs(): Filesystem {
    return this.volume.fs;
  }

  get collections(): number {
    return this.session?.parts.journal.reclaimedLebs ?? 0;
  }

  create(at: NameInDirectory, attributes: NewInode): number {
    const { type, target, device } = attributes;
    const session = this.begin();
    const directory = this.plainDirectory(at.directory);
    const inode = newInode(session, directory, type, attributes);
    inode.data = device ? encodeDevice(device) : NO_BYTES;
    if (target !== undefined) inode.data = toBytes(target);
    inode.size = type === 'dir' ? INODE.size : inode.data.length;
    if (type === 'dir') inode.nlink++;
    const entry = this.addName(directory, at.name, inode);
    session.space.writeWithBudget([entry, encodeInode(inode), encodeInode(directory)], 2);
    return inode.inum;
  }

  link(at: NameInDirectory, ino: number): void {
    const session = this.begin();
    const directory = this.plainDirectory(at.directory);
    const inode = this.changed(ino);
    inode.nlink++;
    const entry = this.addName(directory, at.name, inode);
    session.space.writeWithBudget([entry, encodeInode(inode), encodeInode(directory)], 1);
  }

  remove(at: NameInDirectory): void {
    const session = this.begin();
    const directory = this.fs.requireInode(at.directory);
    const entry = this.volume.entry(at.directory, at.name) as EntryNode;
    const inode = this.changed(entry.inum);
    const deletion = this.dropName(directory, entry, inode);
    session.space.write(HEAD.base, [deletion, ...this.dropLink(inode), encodeInode(directory)]);
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const session = this.begin();
    const source = this.plainDirectory(from.directory);
    const target = to.directory === from.directory ? source : this.plainDirectory(to.directory);
    const entry = this.fs.entry(from.directory, from.name) as EntryNode;
    const replaced = this.fs.entry(to.directory, to.name);
    const moved = this.changed(entry.inum);
    const nodes = [
      this.addName(target, to.name, moved),
      this.dropName(source, entry, moved),
      encodeInode(moved),
    ];
    if (replaced) {
      const inode = this.changed(replaced.inum);
      this.countName(target, to.name, inode, -1);
      nodes.push(...this.dropLink(inode));
    }
    for (const directory of new Set([source, target])) nodes.push(encodeInode(directory));
    if (replaced) session.space.write(HEAD.base, nodes);
    else session.space.writeWithBudget(nodes, 1);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const inode = this.modified(ino);
    this.open().cache.write(inode, offset, bytes);
  }

  truncate(ino: number, size: number): void {
    const { space } = this.begin();
    const inode = this.modified(ino);
    const oldSize = inode.size;
    inode.size = size;
    const nodes = [encodeInode(inode)];
    if (size < oldSize) {
      nodes.push(encodeTruncation({ inum: ino, oldSize, newSize: size }));
      const number = Math.floor(size / BLOCK_SIZE);
      const kept = size % BLOCK_SIZE;
      const block = kept > 0 ? readBlock(this.fs, inode, number) : NO_BYTES;
      if (block.length > kept)
        nodes.push(
          encodeBlock(this.fs, inode, number, block.subarray(0, kept), codecsFor(this.options.zlib)),
        );
    }
    space.write(HEAD.base, nodes);
  }

  setAttributes(ino: number, attributes: Partial<Attributes>): void {
    const { space } = this.begin();
    space.write(HEAD.base, [encodeInode(assignAttributes(this.changed(ino), attributes))]);
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    requireStorableXattr(name, value);
    setXattr(this.begin(), this.changed(ino), name, value);
  }

  removeXattr(ino: number, name: ByteString): void {
    removeXattr(this.begin(), this.changed(ino), name);
  }

  fsync(ino: number): void {
    this.writeBack(ino);
    this.session?.parts.journal.sync();
  }

  /** As in Linux, this commits too. */
  sync(): void {
    this.session?.sync();
  }

  replay(): void {
    const { wasUnclean, journal } = this.volume.mounted;
    if (wasUnclean || journal.entries.length > 0 || this.options.size !== undefined) this.open().sync();
  }

  collect({ blocks }: GcRequest): GcReport {
    return collectGarbage(this.begin(), blocks);
  }

  scrub(): GcReport {
    return scrub(this.begin());
  }

  repair(): Finding[] {
    this.close();
    this.session = undefined;
    return this.volume.repair(this.options);
  }

  resize(size: NewSize): void {
    this.close();
    this.session = undefined;
    this.volume.resize(size, this.options);
  }

  close(): void {
    this.session?.close(this.options.report);
  }

  /** Puts a file's blocks where the volume can read them. */
  writeBack(ino: number): void {
    this.session?.cache.writeBack(ino);
  }

  /** Undefined until something has changed. */
  space(): VolumeInfo['space'] | undefined {
    const lebs = this.session?.parts.area.lebs;
    if (!lebs) return undefined;
    const total = lebs.length * this.fs.sb.lebSize;
    const used = sum(lebs, (leb) => leb.used);
    const free = sum(lebs, (leb) => leb.free);
    return { total, used, free, dirty: total - used - free };
  }

  private open(): Session {
    this.session ??= openSession(this.volume.mounted, this.options);
    return this.session;
  }

  /** For an operation that goes straight to the journal, after the writes that came before it. */
  private begin(): Session {
    const session = this.open();
    session.cache.writeAllBack();
    return session;
  }

  /** The inode, with its ctime set. */
  private changed(ino: number): InodeNode {
    return assignAttributes(this.fs.requireInode(ino), { ctime: this.options.now() });
  }

  /** The inode of a file whose content is to change, with its times set. */
  private modified(ino: number): InodeNode {
    const inode = this.changed(ino);
    if (isEncrypted(inode))
      throw new FlashfsError(
        'unsupported',
        'it is encrypted, and flashfs cannot encrypt for UBIFS, so it can only be removed',
      );
    return assignAttributes(inode, { mtime: inode.ctime });
  }

  private plainDirectory(ino: number): InodeNode {
    const directory = this.fs.requireInode(ino);
    if (isEncrypted(directory))
      throw new FlashfsError('unsupported', 'the directory is encrypted, so names in it can only be removed');
    return directory;
  }

  private addName(directory: InodeNode, name: ByteString, inode: InodeNode): Uint8Array {
    this.countName(directory, name, inode, 1);
    return encodeName(this.open(), { key: dentKey(directory.inum, name, this.fs.sb.nameHash), name }, inode);
  }

  private dropName(directory: InodeNode, entry: EntryNode, inode: InodeNode): Uint8Array {
    this.countName(directory, entry.name, inode, -1);
    return encodeName(this.open(), entry, inode, true);
  }

  /** Updates a directory that gains or loses a name for `inode`. */
  private countName(directory: InodeNode, name: ByteString, inode: InodeNode, sign: number): void {
    const now = this.options.now();
    // mkfs.ubifs counts the plain names of an encrypted directory, so its size may be less than that of its entries.
    directory.size = Math.max(INODE.size, directory.size + sign * entrySize(name));
    if (typeOf(inode) === 'dir') directory.nlink += sign;
    assignAttributes(directory, { mtime: now, ctime: now });
  }

  /** No file is open here, so an inode goes with its last name and is never an orphan. */
  private dropLink(inode: InodeNode): Uint8Array[] {
    if (typeOf(inode) !== 'dir' && inode.nlink > 1)
      return [encodeInode({ ...inode, nlink: inode.nlink - 1 })];
    return [...encodeXattrDeletions(this.open(), inode), encodeDeletedInode(inode)];
  }
}
