// Reads every leaf of the index, and sorts them by inode. tree.ts checks and mends the result, and a repair writes it.
import { copyOf } from '../../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { compareNames, printable } from '../../../base/names.js';
import type { Range } from '../../../base/numbers.js';
import type { FileType } from '../../../vfs/contract/inode.js';
import type { Problem } from '../../shared/problem.js';
import { BLOCK_SIZE, HEADER, INODE, INODE_FLAG, KEY_TYPE, LE } from '../layout.js';
import { unpackData } from '../read/content.js';
import type { Filesystem } from '../read/filesystem.js';
import { BranchList } from '../structures/branch-list.js';
import type { Branch } from '../structures/index-node.js';
import { compareKeys } from '../structures/key.js';
import {
  decodeData,
  decodeEntry,
  decodeInode,
  type EntryNode,
  type InodeNode,
  validateInode,
} from '../structures/leaves.js';
import type { Place } from '../structures/node.js';

export interface Entry extends EntryNode {
  sqnum: number;
  /** Absent if the entry is new or changed. */
  leaf?: Branch;
}

/** A problem that may concern many inodes, or one entry of `ino`. */
export interface Fault extends Omit<Problem, 'name'> {
  inums?: Iterable<number>;
  entry?: Entry;
}

export type OnFault = (fault: Fault) => void;

export interface InodeRecord {
  inum: number;
  /** Absent, like `type`, if the inode's node is lost. */
  inode?: InodeNode;
  type?: FileType;
  /** Absent if the inode is new or changed. */
  leaf?: Branch;
  /** Its part of the inventory's `blocks`. */
  blocks: Range;
  /** Where the last block's bytes end in the file. */
  dataEnd: number;
  oldestBlock: number;
  entries: Entry[];
  xattrs: Entry[];
  /** Damage to it has been reported, so counts that are wrong as a result need no finding of their own. */
  isHit: boolean;
}

export const hasInodeFlag = ({ inode }: InodeRecord, flag: keyof typeof INODE_FLAG): boolean =>
  ((inode?.flags ?? 0) & INODE_FLAG[flag]) !== 0;

export const hasBlocks = ({ blocks }: InodeRecord): boolean => blocks.end > blocks.start;

export class Inventory {
  readonly records: Map<number, InodeRecord> = new Map();
  /** The sound data leaves of all inodes. */
  readonly blocks: BranchList = new BranchList();
  /** The leaves that cannot be read. */
  readonly damaged: Branch[] = [];
  maxSqnum = 0;
  private readonly fs: Filesystem;
  private readonly note: OnFault;
  private readonly onRepair: OnFault;

  /** `leaves` are in order. `note` is told of what is wrong, and `onRepair` of what writing the inventory would lose. */
  constructor(fs: Filesystem, leaves: Iterable<Branch>, note: OnFault, onRepair: OnFault) {
    this.fs = fs;
    this.note = note;
    this.onRepair = onRepair;
    for (const branch of leaves) {
      unlessCorrupt(
        () => fs.reader.leaf(branch, (node) => this.add(node, branch)),
        (message) => this.lose(branch, message),
      );
    }
  }

  record(inum: number): InodeRecord {
    const known = this.records.get(inum);
    if (known) return known;
    const record = {
      inum,
      blocks: { start: this.blocks.length, end: this.blocks.length },
      dataEnd: 0,
      oldestBlock: Infinity,
      entries: [],
      xattrs: [],
      isHit: false,
    };
    this.records.set(inum, record);
    return record;
  }

  offsetOf(leaf?: Place): number | undefined {
    return leaf && this.fs.reader.imageOffset(leaf);
  }

  private add(node: Uint8Array, leaf: Branch): void {
    const { inum, type, value } = leaf.key;
    const record = this.record(inum);
    const sqnum = HEADER.get('sqnum', node, LE);
    if (type === KEY_TYPE.inode) {
      if (record.inode) throw corrupt('the index has this inode twice');
      const inode = decodeInode(copyOf(node));
      // A deleted inode may be stored without its data.
      const isWhole = node.length === INODE.size + INODE.get('dataLen', node, LE);
      if (!isWhole && inode.nlink > 0) throw corrupt('the length of its data is wrong');
      record.type = inode.nlink > 0 ? validateInode(inode) : unlessCorrupt(() => validateInode(inode));
      record.inode = inode;
      const recoveredSize = this.fs.recoveredSizes.get(inum);
      if (recoveredSize === undefined) record.leaf = leaf;
      else inode.size = recoveredSize;
    } else if (type === KEY_TYPE.data) {
      if (hasBlocks(record) && this.blocks.get(record.blocks.end - 1).key.value === value)
        throw corrupt('the index has this block twice');
      const data = decodeData(node);
      if (!hasInodeFlag(record, 'encrypted') && data.comprSize === 0) unpackData(data);
      this.blocks.push(leaf);
      record.blocks.end++;
      record.dataEnd = value * BLOCK_SIZE + data.size;
      record.oldestBlock = Math.min(record.oldestBlock, sqnum);
    } else {
      const entries = type === KEY_TYPE.dent ? record.entries : record.xattrs;
      const entry = { ...decodeEntry(node), sqnum, leaf };
      this.checkOrder(entries.at(-1), entry);
      entries.push(entry);
    }
    this.maxSqnum = Math.max(this.maxSqnum, sqnum);
  }

  /** Linux finds an entry among those with its hash only if they are in the order of their names. */
  private checkOrder(previous: Entry | undefined, { key, name, leaf }: Entry): void {
    if (!previous || compareKeys(previous.key, key) !== 0 || compareNames(previous.name, name) <= 0) return;
    const message = `the index has '${printable(name)}' out of order among the names with its hash`;
    this.note({ code: 'bad-index', message, ino: key.inum, block: this.offsetOf(leaf) });
  }

  private lose(branch: Branch, message: string): void {
    const { key } = branch;
    const record = this.record(key.inum);
    this.damaged.push(branch);
    const start = key.value * BLOCK_SIZE;
    const size = record.inode && record.inode.size > start ? record.inode.size : Infinity;
    const range = key.type === KEY_TYPE.data ? { start, end: Math.min(start + BLOCK_SIZE, size) } : undefined;
    const about = { ino: key.inum, block: this.offsetOf(branch), range };
    this.note({ code: DAMAGE_CODES[key.type], message, ...about });
    record.isHit = true;
    if (key.type !== KEY_TYPE.inode)
      this.onRepair({ code: 'data-lost', message: LOSSES[key.type], ...about });
  }
}

/** By the type of the key. */
const DAMAGE_CODES = ['bad-inode', 'bad-data', 'bad-directory', 'bad-xattr'];
const LOSSES: Record<number, string> = {
  [KEY_TYPE.data]: 'these bytes are lost, and read as zeros',
  [KEY_TYPE.dent]: 'one name in this directory is lost',
  [KEY_TYPE.xent]: 'one xattr is lost',
};
