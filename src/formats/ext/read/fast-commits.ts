// Decodes the records of the fast commits that jbd/fast-commit.ts has found to be whole.
import { corrupt } from '../../../base/errors.js';
import { type ByteString, fromBytes } from '../../../base/names.js';
import { isValidName } from '../../../vfs/posix/path.js';
import type { BlockDevice } from '../jbd/device.js';
import { fastCommitRecords } from '../jbd/fast-commit.js';
import { FastCommitHead, FastCommitTag } from '../jbd/layout.js';
import type { JournalScan } from '../jbd/scan.js';
import { EXTENT, FAST_COMMIT_ENTRY, FAST_COMMIT_HOLE, FAST_COMMIT_TAG, INODE, LE, WORD } from '../layout.js';
import { type ExtentEntry, readExtentEntry } from '../structures/extent-node.js';
import { wordAt } from '../structures/inode.js';

export interface EntryRecord {
  kind: 'create' | 'link' | 'unlink';
  ino: number;
  directory: number;
  name: ByteString;
}

export type FastRecord =
  | EntryRecord
  /** The start of the inode, or all of it if it has inline data. */
  | { kind: 'inode'; ino: number; bytes: Uint8Array }
  | { kind: 'addRange'; ino: number; extent: ExtentEntry }
  | { kind: 'deleteRange'; ino: number; logical: number; count: number };

export interface FastCommit {
  /** Its first block in the log. */
  at: number;
  records: FastRecord[];
}

const MAX_RECORDS = 1 << 20;
const MAX_NAME = 255;
const ENTRY_KINDS = ['create', 'link', 'unlink'] as const;

function decode(tag: number, value: Uint8Array, inodeSize: number): FastRecord {
  const kind = ENTRY_KINDS.find((each) => FAST_COMMIT_TAG[each] === tag);
  if (kind) {
    const name = fromBytes(value.subarray(FAST_COMMIT_ENTRY.size));
    if (name.length > MAX_NAME || !isValidName(name)) throw corrupt('a record has an impossible name');
    return { kind, name, ...FAST_COMMIT_ENTRY.read(value, LE) };
  }
  const ino = wordAt(value, 0);
  const rest = value.subarray(WORD.size);
  if (tag === FAST_COMMIT_TAG.inode && rest.length >= INODE.size && rest.length <= inodeSize)
    return { kind: 'inode', ino, bytes: rest };
  if (tag === FAST_COMMIT_TAG.addRange && rest.length === EXTENT.size)
    return { kind: 'addRange', ino, extent: readExtentEntry(rest, 0) };
  if (tag === FAST_COMMIT_TAG.deleteRange && rest.length === FAST_COMMIT_HOLE.size)
    return { kind: 'deleteRange', ino, ...FAST_COMMIT_HOLE.read(rest, LE) };
  throw corrupt('a record has an impossible length');
}

export function readFastCommits(log: BlockDevice, scan: JournalScan, inodeSize: number): FastCommit[] {
  const commits: FastCommit[] = [];
  let open: FastCommit | undefined;
  let count = 0;
  for (const { at, tag, value } of fastCommitRecords(log, scan.superblock, scan.fastCommitBlocks)) {
    if (++count > MAX_RECORDS) throw corrupt(`they have more than ${MAX_RECORDS} records`);
    open ??= { at, records: [] };
    if (tag === FastCommitTag.tail) {
      commits.push(open);
      open = undefined;
    } else if (tag === FastCommitTag.head) {
      if (FastCommitHead.get('features', value, LE) !== 0) throw corrupt('they have an unknown feature');
    } else if (tag !== FastCommitTag.padding) {
      open.records.push(decode(tag, value, inodeSize));
    }
  }
  return commits;
}
