// Checks the tree of files, and mends the inventory as it goes. A check throws the result away and a repair writes it,
// so the two cannot disagree on what is sound.
//
// Each step relies on those before it: inodes that are lost, then entries, then what no name leads to, and last the
// counts, which are simply worked out anew.
import { NO_BYTES } from '../../../base/bytes.js';
import { type ByteString, printable } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import { type FileType, fullMode } from '../../../vfs/contract/inode.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { addTo } from '../../shared/groups.js';
import { INODE, INODE_FLAG, LE, ROOT_INUM } from '../layout.js';
import { hashName } from '../structures/key.js';
import { entrySize, type InodeNode, xattrSize } from '../structures/leaves.js';
import type { Superblock } from '../structures/superblock.js';
import {
  type Entry,
  type Fault,
  hasBlocks,
  hasInodeFlag,
  type InodeRecord,
  type Inventory,
  type OnFault,
} from './inventory.js';

export interface TreeContext {
  sb: Superblock;
  note: OnFault;
  /** Told of what writing the mended inventory would lose. */
  onRepair: OnFault;
  /** The newest other copy of an inode that is still on flash. */
  olderInode(inum: number): { inode: InodeNode; type: FileType } | undefined;
}

/** An inode that only its owner, root, may use. */
export function blankInode(inum: number, type: FileType, { defaultCompr }: Superblock): InodeNode {
  const permissions = type === 'dir' ? 0o700 : 0o600;
  const zeros = INODE.read(new Uint8Array(INODE.size), LE);
  const mode = fullMode(type, inum === ROOT_INUM ? 0o755 : permissions);
  return {
    ...zeros,
    inum,
    mode,
    nlink: 1,
    flags: INODE_FLAG.compress,
    comprType: defaultCompr,
    data: NO_BYTES,
  };
}

export class Tree {
  /** By inode, the directory entries that lead to it. */
  readonly names: Map<number, Entry[]> = new Map();
  /** The inodes that need a name in /lost+found. What lies below them keeps its names. */
  readonly unreachable: InodeRecord[] = [];
  /** By the inode that holds the value of an xattr, the inode that has the xattr. */
  readonly hosts: Map<number, number> = new Map();
  private readonly inventory: Inventory;
  private readonly records: Map<number, InodeRecord>;
  private readonly context: TreeContext;

  constructor(inventory: Inventory, context: TreeContext) {
    this.inventory = inventory;
    this.records = inventory.records;
    this.context = context;
    this.mendInodes();
    for (const record of this.records.values()) this.mendEntries(record);
    this.findUnreachable();
    for (const record of this.records.values()) this.mendXattrs(record);
    this.dropUnusedValues();
    for (const record of this.records.values()) this.mendCounts(record);
  }

  /** Notes nothing about a record that is marked as hit. */
  mendCounts(record: InodeRecord): void {
    const { inum, type, entries, xattrs } = record;
    const inode = record.inode as InodeNode;
    const expect = (code: string, field: CountField, what: string, value: number): void => {
      if (inode[field] === value) return;
      if (!record.isHit) this.note(code, record, `${what} is ${inode[field]}, but should be ${value}`);
      inode[field] = value;
      record.leaf = undefined;
    };
    if (type === 'dir') {
      const subdirectories = sum(entries, (entry) => Number(entry.type === 'dir'));
      expect('link-count', 'nlink', 'the link count', 2 + subdirectories);
      const size = INODE.size + sum(entries, ({ name }) => entrySize(name));
      // mkfs.ubifs counts the plain names of an encrypted directory, which may be shorter. Linux does not mind.
      const mayCountPlainNames = hasInodeFlag(record, 'encrypted') && inode.size < size;
      if (!mayCountPlainNames) expect('bad-size', 'size', "the directory's size", size);
    } else expect('link-count', 'nlink', 'the link count', this.names.get(inum)?.length ?? 1);
    if (this.hosts.has(inum)) expect('bad-size', 'size', "the size of an xattr's inode", inode.data.length);
    if (inode.size < record.dataEnd) expect('bad-size', 'size', 'the size', record.dataEnd);
    if (inode.creatSqnum >= record.oldestBlock)
      expect(
        'bad-inode',
        'creatSqnum',
        'the sequence number of its creation',
        Math.max(0, record.oldestBlock - 1),
      );

    const valueLength = (entry: Entry): number => this.records.get(entry.inum)?.inode?.data.length ?? 0;
    expect('bad-xattr', 'xattrCnt', 'the count of xattrs', xattrs.length);
    expect(
      'bad-xattr',
      'xattrNames',
      "the length of the xattrs' names",
      sum(xattrs, ({ name }) => name.length),
    );
    expect(
      'bad-xattr',
      'xattrSize',
      'the size of the xattrs',
      sum(xattrs, (entry) => xattrSize(entry.name, valueLength(entry))),
    );
  }

  /** Gives a stand-in to each lost inode that has something to save, and drops what an inode of its type cannot have. */
  private mendInodes(): void {
    const { inventory, records } = this;
    const namedTypes = new Map<number, FileType>([[ROOT_INUM, 'dir']]);
    for (const { entries } of records.values())
      for (const { inum, type } of entries) namedTypes.set(inum, type);
    const root = inventory.record(ROOT_INUM);
    if (root.inode && root.type !== 'dir') {
      this.note('bad-inode', root, 'the root is not a directory');
      Object.assign(root, { inode: undefined, type: undefined, isHit: true });
    }
    for (const record of records.values()) {
      if (!record.type) this.replaceInode(record, namedTypes.get(record.inum));
      const isValue = hasInodeFlag(record, 'xattr');
      const hasStrayBlocks = hasBlocks(record) && (record.type !== 'file' || isValue);
      const strayEntries = record.type === 'dir' ? [] : record.entries.splice(0);
      if (!hasStrayBlocks && strayEntries.length === 0) continue;
      this.drop(
        'bad-inode',
        record,
        `inode ${record.inum} has ${hasStrayBlocks ? 'data' : 'entries'}, which its type does not allow`,
      );
      if (hasStrayBlocks)
        Object.assign(record, { blocks: { start: 0, end: 0 }, dataEnd: 0, oldestBlock: Infinity });
    }
  }

  private replaceInode(record: InodeRecord, namedType?: FileType): void {
    const { inum, entries } = record;
    const { sb, olderInode, onRepair } = this.context;
    if (!record.isHit) this.note('missing-inode', record, `inode ${inum} has content, but no inode node`);
    let type = namedType === 'file' || namedType === 'dir' ? namedType : undefined;
    if (hasBlocks(record)) type = 'file';
    if (entries.length > 0 || inum === ROOT_INUM) type = 'dir';
    const older = type || namedType ? olderInode(inum) : undefined;
    const usable = older?.type === (type ?? namedType) ? older : undefined;
    const standIn = usable ?? (type && { inode: blankInode(inum, type, sb), type });
    if (!standIn) {
      this.records.delete(inum);
      return;
    }
    Object.assign(record, standIn, { leaf: undefined, isHit: true });
    standIn.inode.nlink ||= 1;
    const source = usable ? 'come from an earlier copy of it' : 'are made up';
    const end = standIn.type === 'file' ? ', and the file may have ended elsewhere' : '';
    onRepair({
      code: 'data-lost',
      message: `the inode is lost; its owner, mode and times ${source}${end}`,
      ino: inum,
    });
  }

  private mendEntries(directory: InodeRecord): void {
    directory.entries = this.withoutRepeats(directory, directory.entries).filter((entry) => {
      const { inum, name } = entry;
      const target = this.records.get(inum);
      const drop = (code: string, message: string): false => this.drop(code, directory, message, entry);
      if (!target || hasInodeFlag(target, 'xattr'))
        return drop('dangling-entry', `the name leads to inode ${inum}, which is not a file`);
      if (!isValidName(name) && !hasInodeFlag(directory, 'encrypted')) {
        target.isHit = true;
        return drop('bad-name', `'${printable(name)}' is not a valid name`);
      }
      if (inum === ROOT_INUM) return drop('directory-link', 'the root has a name');
      if (entry.type !== target.type) {
        this.note(
          'type-mismatch',
          directory,
          `the entry's type is ${entry.type}, but its inode's is ${target.type}`,
          entry,
        );
        Object.assign(entry, { type: target.type, leaf: undefined });
        directory.isHit = true;
      }
      addTo(this.names, inum, entry);
      return true;
    });
  }

  /** Of entries with one name, keeps the newest. Also gives each the key that its name calls for. */
  private withoutRepeats(host: InodeRecord, entries: Entry[]): Entry[] {
    const byName = new Map<ByteString, Entry>();
    for (const entry of entries.toSorted((a, b) => b.sqnum - a.sqnum)) {
      const value = hashName(entry.name, this.context.sb.nameHash);
      if (byName.has(entry.name)) {
        this.drop('duplicate-name', host, `'${printable(entry.name)}' is there twice`, entry);
        continue;
      }
      if (entry.key.value !== value) {
        this.note(
          'bad-hash',
          host,
          `'${printable(entry.name)}' has the wrong hash, so Linux cannot look it up`,
          entry,
        );
        Object.assign(entry, { key: { ...entry.key, value }, leaf: undefined });
      }
      byName.set(entry.name, entry);
    }
    return [...byName.values()];
  }

  /**
   * Goes down from the root, then from each inode that has no name, and last from any that is left, which must lie in or
   * below a loop. A directory keeps the first name by which it is reached.
   */
  private findUnreachable(): void {
    const { records, names } = this;
    const reached = new Set<InodeRecord>();
    const reach = (top: InodeRecord): void => {
      reached.add(top);
      const directories = [top];
      for (const directory of directories) {
        directory.entries = directory.entries.filter((entry) => {
          const target = records.get(entry.inum) as InodeRecord;
          if (target.type === 'dir') {
            if (reached.has(target))
              return this.drop(
                'directory-link',
                directory,
                `directory ${target.inum} has a second name`,
                entry,
              );
            directories.push(target);
            names.set(target.inum, [entry]);
          }
          reached.add(target);
          return true;
        });
      }
    };
    const adopt = (record: InodeRecord): void => {
      this.note('orphan', record, `inode ${record.inum}, a ${record.type}, cannot be reached from the root`);
      record.isHit = true;
      names.delete(record.inum);
      this.unreachable.push(record);
      reach(record);
    };
    reach(this.inventory.record(ROOT_INUM));
    const left = [...records.values()].filter(
      (record) => !reached.has(record) && !hasInodeFlag(record, 'xattr'),
    );
    for (const record of left.filter(({ inum }) => !names.has(inum))) {
      if (record.inode?.nlink !== 0 || record.entries.length > 0) adopt(record);
      else {
        this.note(
          'bad-orphan',
          record,
          `inode ${record.inum} is deleted, but no list of orphans has it, so its space is never freed`,
        );
        for (const { inum } of record.xattrs)
          if (this.isValue(inum)) (records.get(inum) as InodeRecord).isHit = true;
        records.delete(record.inum);
        reached.add(record);
      }
    }
    for (const record of left) if (!reached.has(record)) adopt(this.firstInLoop(record));
  }

  private firstInLoop(start: InodeRecord): InodeRecord {
    const climbed = new Set<number>();
    let { inum } = start;
    for (; !climbed.has(inum); inum = (this.names.get(inum) as Entry[])[0].key.inum) climbed.add(inum);
    return this.records.get(inum) as InodeRecord;
  }

  private isValue(inum: number): boolean {
    const record = this.records.get(inum);
    return record !== undefined && hasInodeFlag(record, 'xattr');
  }

  private mendXattrs(host: InodeRecord): void {
    host.xattrs = this.withoutRepeats(host, host.xattrs).filter((entry) => {
      if (!this.isValue(entry.inum) || this.hosts.has(entry.inum) || this.isValue(host.inum))
        return this.drop('bad-xattr', host, `the xattr '${printable(entry.name)}' has no value`, entry);
      this.hosts.set(entry.inum, host.inum);
      return true;
    });
  }

  /** Linux 6.1 leaves such inodes behind when it deletes an orphan. */
  private dropUnusedValues(): void {
    for (const record of this.records.values()) {
      if (!this.isValue(record.inum) || this.hosts.has(record.inum)) continue;
      if (!record.isHit)
        this.note('bad-xattr', record, `inode ${record.inum} holds the value of an xattr that no file has`);
      this.records.delete(record.inum);
    }
  }

  private problem(code: string, record: InodeRecord, message: string, entry?: Entry): Fault {
    return { code, message, ino: record.inum, entry, block: this.inventory.offsetOf((entry ?? record).leaf) };
  }

  private note(code: string, record: InodeRecord, message: string, entry?: Entry): void {
    this.context.note(this.problem(code, record, message, entry));
  }

  /** Reports what has to go. The result serves a filter. */
  private drop(code: string, record: InodeRecord, message: string, entry?: Entry): false {
    this.note(code, record, message, entry);
    this.context.onRepair(this.problem('data-lost', record, `removed, because ${message}`, entry));
    record.isHit = true;
    return false;
  }
}

type CountField = 'nlink' | 'size' | 'creatSqnum' | 'xattrCnt' | 'xattrNames' | 'xattrSize';
