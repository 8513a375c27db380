import { corrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, MIB } from '../../../base/numbers.js';
import type { Editor, NameInDirectory } from '../../../vfs/contract/editor.js';
import type { Attributes, NewInode } from '../../../vfs/contract/inode.js';
import { DIRENT, LE } from '../layout.js';
import { type Entry, findEntry } from '../read/directory.js';
import { addOrphan } from '../read/orphans.js';
import { DOT_DOT, removeDirent } from '../structures/dirents.js';
import { Inode } from '../structures/inode.js';
import { storedXattrs, XATTRS } from '../structures/xattr.js';
import { addLinks, createChild, linkInto } from './create.js';
import { addEntry, direntFor } from './entries.js';
import { writeContent, zeroTail } from './files.js';
import { Maintenance } from './maintenance.js';
import { requireExt3 } from './refusals.js';
import type { Transactions } from './transactions.js';
import { writeXattrs } from './xattrs.js';

/** Changes the tree, of ext3 alone. */
export class ExtEditor extends Maintenance implements Editor {
  private isKnownExt3 = false;

  create({ directory, name }: NameInDirectory, inode: NewInode): number {
    return this.run(({ allocator }) => createChild(allocator, this.touched(directory), name, inode).ino);
  }

  link({ directory, name }: NameInDirectory, ino: number): void {
    this.run(({ allocator }) => linkInto(allocator, this.touched(directory), name, this.changed(ino)));
  }

  remove(place: NameInDirectory): void {
    this.runReleasing(() => this.unlinked(place.directory, this.takeEntry(place).ino));
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    this.runReleasing(({ allocator, fs }) => {
      const moved = this.changed(this.takeEntry(from).ino);
      const home = this.touched(to.directory);
      const replaced = this.find(to);
      const entry = direntFor(to.name, moved);
      if (replaced)
        DIRENT.write(fs.change(replaced.block), LE, { ino: entry.ino, type: entry.type }, replaced.at);
      else addEntry(allocator, home, entry);
      const doomed = replaced && this.unlinked(to.directory, replaced.ino);
      if (moved.type === 'dir') {
        const parent = this.find({ directory: moved.ino, name: DOT_DOT });
        if (!parent) throw corrupt("the directory has no '..'");
        DIRENT.set('ino', fs.change(parent.block), LE, home.ino, parent.at);
        addLinks(new Inode(fs, from.directory), -1);
        addLinks(home, 1);
      }
      return doomed;
    });
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const transactions = this.transactions();
    const { fs, step } = transactions;
    const stride = Math.min(MIB, step * fs.sb.blockSize);
    if (offset < new Inode(fs, ino).size) transactions.noteOverwrite();
    for (let at = offset; at < offset + bytes.length; at = alignDown(at, stride) + stride) {
      const piece = bytes.subarray(at - offset, alignDown(at, stride) + stride - offset);
      this.run(({ allocator }) => writeContent(allocator, this.touched(ino), at, piece));
    }
  }

  truncate(ino: number, size: number): void {
    this.runReleasing((transactions) => {
      const inode = this.touched(ino);
      const shrinks = size < inode.size;
      if (!shrinks) zeroTail(inode);
      else if (size % inode.fs.sb.blockSize !== 0) transactions.noteOverwrite();
      inode.size = size;
      if (shrinks) zeroTail(inode);
      return shrinks ? inode : undefined;
    });
  }

  setAttributes(ino: number, attributes: Partial<Attributes>): void {
    this.run(() => this.changed(ino).setAttributes(attributes));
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

  /** The operation returns an inode that now has blocks to lose. If they are many, it waits as an orphan. */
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
      const inode = this.changed(ino);
      const others = storedXattrs(inode).filter((xattr) => XATTRS.fullName(xattr) !== name);
      writeXattrs(allocator, inode, value ? [...others, XATTRS.toStored(name, value, LE)] : others);
    });
  }

  private find({ directory, name }: NameInDirectory): Entry | undefined {
    return findEntry(new Inode(this.transactions().fs, directory), name, ({ message }) => {
      throw corrupt(message);
    });
  }

  private takeEntry(place: NameInDirectory): Entry {
    const entry = this.find(place) as Entry;
    removeDirent(this.touched(place.directory).fs.change(entry.block), entry.at);
    return entry;
  }

  /** Returns the inode if that was its last name. */
  private unlinked(directory: number, ino: number): Inode | undefined {
    const inode = this.changed(ino);
    if (inode.type === 'dir') addLinks(new Inode(inode.fs, directory), -1);
    inode.set({ links: inode.type === 'dir' ? 0 : inode.get('links') - 1 });
    return inode.get('links') === 0 ? inode : undefined;
  }

  private changed(ino: number): Inode {
    const inode = new Inode(this.transactions().fs, ino);
    inode.setAttributes({ ctime: this.options.now() });
    return inode;
  }

  private touched(ino: number): Inode {
    const inode = this.changed(ino);
    inode.setAttributes({ mtime: this.options.now() });
    return inode;
  }
}
