import { corrupt, FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, MIB } from '../../../base/numbers.js';
import type { Editor, NameInDirectory } from '../../../vfs/contract/editor.js';
import type { Attributes, NewInode } from '../../../vfs/contract/inode.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import { linkAcrossProjects, moveAcrossProjects, noRoomForProject } from '../../shared/projects.js';
import { LE } from '../layout.js';
import type { Entry } from '../read/directory.js';
import { addOrphan } from '../read/orphans.js';
import { Inode } from '../structures/inode.js';
import { storedXattrs, XATTRS } from '../structures/xattr.js';
import { countSubdirectory, linkInto } from './create.js';
import { addEntry, direntFor, redirectEntry, removeEntry, setParent } from './entries.js';
import { setSize, writeContent } from './files.js';
import { Maintenance } from './maintenance.js';
import { Names } from './names.js';
import { requireEditable } from './refusals.js';
import type { Transactions } from './transactions.js';
import { writeXattrs } from './xattrs.js';

/** Whether Linux would refuse, with EXDEV, to link or move the inode into the directory. */
const crossesProjects = (inode: Inode, directory: Inode): boolean =>
  directory.is('projectInherit') && inode.project !== directory.project;

/** The operations that change the tree. */
export class ExtEditor extends Maintenance implements Editor {
  private readonly names = new Names(this.volume.keyring);
  private isKnownEditable = false;

  create({ directory, name }: NameInDirectory, inode: NewInode): number {
    return this.run(
      ({ allocator }) => this.names.create(allocator, this.withNewMtime(directory), name, inode).ino,
    );
  }

  link({ directory, name }: NameInDirectory, ino: number): void {
    this.run(({ allocator }) => {
      const parent = this.withNewMtime(directory);
      const inode = this.withNewCtime(ino);
      if (crossesProjects(inode, parent)) throw linkAcrossProjects();
      linkInto(allocator, parent, this.names.toStored(parent, name, inode), inode);
    });
  }

  remove(place: NameInDirectory): void {
    this.runReleasing(() => this.dropLink(place.directory, this.removeEntry(place).ino));
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const inode = this.inode((this.find(from) as Entry).ino);
    const newParent = this.inode(to.directory);
    if (!crossesProjects(inode, newParent)) {
      this.move(from, to);
      return;
    }
    moveAcrossProjects(this.volume, this, to, inode.ino, {
      check: (joining) => {
        for (const ino of joining)
          if (this.inode(ino).extra('project') === undefined) throw noRoomForProject(ino);
      },
      rename: () => this.move(from, to),
      join: (ino) =>
        this.run(() => {
          const each = this.inode(ino);
          each.project = newParent.project;
          if (each.type === 'dir') each.mark('projectInherit', true);
        }),
    });
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const key = this.requireChangeable(ino);
    const transactions = this.transactions();
    const { fs, blocksPerOperation } = transactions;
    // A long write is split at multiples of this, so that each piece fits in a transaction.
    const stride = Math.min(MIB, blocksPerOperation * fs.sb.blockSize);
    if (offset < this.inode(ino).size) transactions.noteOverwrite();
    for (let at = offset; at < offset + bytes.length; at = alignDown(at, stride) + stride) {
      const piece = bytes.subarray(at - offset, alignDown(at, stride) + stride - offset);
      this.run(({ allocator }) => writeContent(allocator, this.withNewMtime(ino), at, piece, key));
    }
  }

  truncate(ino: number, size: number): void {
    const key = this.requireChangeable(ino);
    this.runReleasing((transactions) => {
      const inode = this.withNewMtime(ino);
      const isShrinking = size < inode.size;
      const { blockSize, clusterBlocks } = inode.fs.sb;
      // The new last cluster may be written past the new end, where the old file still has data.
      if (isShrinking && size % (blockSize * clusterBlocks) !== 0) transactions.noteOverwrite();
      setSize(transactions.allocator, inode, size, key);
      return isShrinking ? inode : undefined;
    });
  }

  setAttributes(ino: number, attributes: Partial<Attributes>): void {
    this.run(() => this.withNewCtime(ino).setAttributes(attributes));
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    this.replaceXattr(ino, name, value);
  }

  removeXattr(ino: number, name: ByteString): void {
    this.replaceXattr(ino, name);
  }

  private run<T>(operation: (transactions: Transactions) => T): T {
    if (!this.isKnownEditable) requireEditable(this.volume.mounted);
    this.isKnownEditable = true;
    const transactions = this.transactions();
    transactions.startEditing();
    return this.runWithQuotas(() => operation(transactions));
  }

  /**
   * Runs an operation that may return a deleted or shortened inode, and frees that inode's blocks. If they are too
   * many for one operation, the inode goes on the orphan list first, so that a mount after a power cut finishes it.
   */
  private runReleasing(operation: (transactions: Transactions) => Inode | undefined): void {
    const orphan = this.run((transactions) => {
      const inode = operation(transactions);
      if (inode) transactions.preserve(inode);
      if (!inode || this.release(inode)) return undefined;
      addOrphan(inode);
      return inode;
    });
    if (orphan) this.finishOrphan(orphan);
  }

  private move(from: NameInDirectory, to: NameInDirectory): void {
    this.runReleasing(({ allocator }) => {
      const oldParent = this.inode(from.directory);
      // As in Linux, a name leaves an encrypted directory without the key only by being removed.
      this.names.requireKey(oldParent);
      // A lookup verifies checksums, which are stale from a block's first change until the operation ends.
      const replaced = this.find(to);
      const moved = this.withNewCtime(this.removeEntry(from).ino);
      const newParent = this.withNewMtime(to.directory);
      const name = this.names.toStored(newParent, to.name, moved);
      if (replaced) redirectEntry(newParent, replaced, moved);
      else addEntry(allocator, newParent, direntFor(name, moved));
      const deleted = replaced && this.dropLink(to.directory, replaced.ino);
      if (moved.type === 'dir') {
        setParent(moved, newParent.ino);
        countSubdirectory(oldParent, -1);
        countSubdirectory(newParent, 1);
      }
      return deleted;
    });
  }

  /** Throws for a file whose content must stay as it is, or whose key we lack. Returns the key, if it has one. */
  private requireChangeable(ino: number): InodeKey | undefined {
    const inode = this.inode(ino);
    if (inode.is('verity'))
      throw new FlashfsError('unsupported', 'it cannot be changed, as it is protected by fs-verity');
    if (inode.is('encrypted') && !inode.hasBlocks) throw corrupt('it is encrypted, yet has inline data');
    return this.names.requireKey(inode);
  }

  private replaceXattr(ino: number, name: ByteString, value?: Uint8Array): void {
    this.run(({ allocator }) => {
      const inode = this.withNewCtime(ino);
      const others = storedXattrs(inode).filter((xattr) => XATTRS.fullName(xattr) !== name);
      writeXattrs(allocator, inode, value ? [...others, XATTRS.toStored(name, value, LE)] : others);
    });
  }

  private find({ directory, name }: NameInDirectory): Entry | undefined {
    return this.names.find(this.inode(directory), name);
  }

  private removeEntry(place: NameInDirectory): Entry {
    const entry = this.find(place) as Entry;
    removeEntry(this.withNewMtime(place.directory), entry);
    return entry;
  }

  /** Returns the inode if that was its last name. */
  private dropLink(directory: number, ino: number): Inode | undefined {
    const inode = this.withNewCtime(ino);
    if (inode.type === 'dir') countSubdirectory(this.inode(directory), -1);
    inode.set({ links: inode.type === 'dir' ? 0 : inode.get('links') - 1 });
    return inode.get('links') === 0 ? inode : undefined;
  }

  private inode(ino: number): Inode {
    return new Inode(this.transactions().fs, ino);
  }

  private withNewCtime(ino: number): Inode {
    const inode = this.inode(ino);
    inode.setAttributes({ ctime: this.options.now() });
    return inode;
  }

  private withNewMtime(ino: number): Inode {
    const inode = this.withNewCtime(ino);
    inode.setAttributes({ mtime: this.options.now() });
    return inode;
  }
}
