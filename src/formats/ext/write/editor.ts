import { corrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, MIB } from '../../../base/numbers.js';
import type { Editor, NameInDirectory } from '../../../vfs/contract/editor.js';
import type { Attributes, NewInode } from '../../../vfs/contract/inode.js';
import { LE } from '../layout.js';
import { type Entry, findEntry } from '../read/directory.js';
import { addOrphan } from '../read/orphans.js';
import { Inode } from '../structures/inode.js';
import { storedXattrs, XATTRS } from '../structures/xattr.js';
import { countSubdirectory, createChild, linkInto } from './create.js';
import { addEntry, direntFor, redirectEntry, removeEntry, setParent } from './entries.js';
import { setSize, writeContent } from './files.js';
import { Maintenance } from './maintenance.js';
import { requireExt3 } from './refusals.js';
import type { Transactions } from './transactions.js';
import { writeXattrs } from './xattrs.js';

/** The operations that change the tree. They work on ext3 only. */
export class ExtEditor extends Maintenance implements Editor {
  private isKnownExt3 = false;

  create({ directory, name }: NameInDirectory, inode: NewInode): number {
    return this.run(({ allocator }) => createChild(allocator, this.withNewMtime(directory), name, inode).ino);
  }

  link({ directory, name }: NameInDirectory, ino: number): void {
    this.run(({ allocator }) =>
      linkInto(allocator, this.withNewMtime(directory), name, this.withNewCtime(ino)),
    );
  }

  remove(place: NameInDirectory): void {
    this.runReleasing(() => this.dropLink(place.directory, this.removeEntry(place).ino));
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    this.runReleasing(({ allocator, fs }) => {
      // A lookup verifies checksums, which are stale from a block's first change until the operation ends.
      const replaced = this.find(to);
      const moved = this.withNewCtime(this.removeEntry(from).ino);
      const newParent = this.withNewMtime(to.directory);
      if (replaced) redirectEntry(newParent, replaced, moved);
      else addEntry(allocator, newParent, direntFor(to.name, moved));
      const deleted = replaced && this.dropLink(to.directory, replaced.ino);
      if (moved.type === 'dir') {
        setParent(moved, newParent.ino);
        countSubdirectory(new Inode(fs, from.directory), -1);
        countSubdirectory(newParent, 1);
      }
      return deleted;
    });
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const transactions = this.transactions();
    const { fs, blocksPerOperation } = transactions;
    // A long write is split at multiples of this, so that each piece fits in a transaction.
    const stride = Math.min(MIB, blocksPerOperation * fs.sb.blockSize);
    if (offset < new Inode(fs, ino).size) transactions.noteOverwrite();
    for (let at = offset; at < offset + bytes.length; at = alignDown(at, stride) + stride) {
      const piece = bytes.subarray(at - offset, alignDown(at, stride) + stride - offset);
      this.run(({ allocator }) => writeContent(allocator, this.withNewMtime(ino), at, piece));
    }
  }

  truncate(ino: number, size: number): void {
    this.runReleasing((transactions) => {
      const inode = this.withNewMtime(ino);
      const isShrinking = size < inode.size;
      const { blockSize, clusterBlocks } = inode.fs.sb;
      // The new last cluster may be written past the new end, where the old file still has data.
      if (isShrinking && size % (blockSize * clusterBlocks) !== 0) transactions.noteOverwrite();
      setSize(transactions.allocator, inode, size);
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
    if (!this.isKnownExt3) requireExt3(this.volume.mounted);
    this.isKnownExt3 = true;
    const transactions = this.transactions();
    transactions.startEditing();
    return transactions.run(() => operation(transactions));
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

  private replaceXattr(ino: number, name: ByteString, value?: Uint8Array): void {
    this.run(({ allocator }) => {
      const inode = this.withNewCtime(ino);
      const others = storedXattrs(inode).filter((xattr) => XATTRS.fullName(xattr) !== name);
      writeXattrs(allocator, inode, value ? [...others, XATTRS.toStored(name, value, LE)] : others);
    });
  }

  private find({ directory, name }: NameInDirectory): Entry | undefined {
    return findEntry(new Inode(this.transactions().fs, directory), name, ({ message }) => {
      throw corrupt(message);
    });
  }

  private removeEntry(place: NameInDirectory): Entry {
    const entry = this.find(place) as Entry;
    removeEntry(this.withNewMtime(place.directory), entry);
    return entry;
  }

  /** Returns the inode if that was its last name. */
  private dropLink(directory: number, ino: number): Inode | undefined {
    const inode = this.withNewCtime(ino);
    if (inode.type === 'dir') countSubdirectory(new Inode(inode.fs, directory), -1);
    inode.set({ links: inode.type === 'dir' ? 0 : inode.get('links') - 1 });
    return inode.get('links') === 0 ? inode : undefined;
  }

  private withNewCtime(ino: number): Inode {
    const inode = new Inode(this.transactions().fs, ino);
    inode.setAttributes({ ctime: this.options.now() });
    return inode;
  }

  private withNewMtime(ino: number): Inode {
    const inode = this.withNewCtime(ino);
    inode.setAttributes({ mtime: this.options.now() });
    return inode;
  }
}
