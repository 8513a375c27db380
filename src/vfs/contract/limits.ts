import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import type { InodeFlag } from '../posix/inode-flags.js';
import { isValidName } from '../posix/path.js';
import { type TreeNode, walkTree } from '../tree/tree.js';
import type { Report } from './finding.js';
import type { Attributes, NewInode } from './inode.js';
import type { TimeName } from './times.js';

/** What a format can hold. Nothing is ever cut to fit. */
export interface Limits {
  /** For messages, such as `JFFS2`. */
  title: string;
  nameLength: number;
  targetLength: number;
  fileSize: number;
  /** Of a uid or gid. */
  id: number;
  earliestTime: number;
  latestTime: number;
  major: number;
  minor: number;
  hardLinks: boolean;
  xattrs: boolean;
  /** False if its xattrs cannot be POSIX ACLs. */
  acls?: boolean;
  /** The inode flags that it has. Absent if it has none. */
  flags?: readonly InodeFlag[];
  /** Whether it has project IDs. */
  projects?: boolean;
}

function requireAtMost(what: string, value: number, most: number, limits: Limits): void {
  if (value > most) {
    throw new FlashfsError('limit', `${what} is ${value}, but ${limits.title} holds at most ${most}`);
  }
}

export function requireStorableName(name: ByteString, limits: Limits): void {
  if (!isValidName(name)) throw new FlashfsError('invalid', `'${printable(name)}' cannot be a file's name`);
  requireAtMost("the name's length", name.length, limits.nameLength, limits);
}

export function requireStorableSize(size: number, limits: Limits): void {
  requireAtMost('the size', size, limits.fileSize, limits);
}

function requireStorableTime(which: TimeName, time: number | undefined, limits: Limits): void {
  if (time !== undefined && (time < limits.earliestTime || time > limits.latestTime)) {
    const range = `${limits.earliestTime} to ${limits.latestTime}`;
    throw new FlashfsError('limit', `the ${which} is ${time}, but ${limits.title} holds times from ${range}`);
  }
}

export function requireStorableAttributes(attributes: Partial<Attributes>, limits: Limits): void {
  requireAtMost('the uid', attributes.uid ?? 0, limits.id, limits);
  requireAtMost('the gid', attributes.gid ?? 0, limits.id, limits);
  requireStorableTime('mtime', attributes.mtime, limits);
  requireStorableTime('atime', attributes.atime, limits);
  requireStorableTime('ctime', attributes.ctime, limits);
}

export function requireStorableInode(inode: NewInode, limits: Limits): void {
  requireStorableAttributes(inode, limits);
  if (inode.type === 'symlink' && (!inode.target || inode.target.includes('\0'))) {
    throw new FlashfsError('invalid', "a symlink's target cannot be empty or hold a NUL");
  }
  requireAtMost("the link target's length", inode.target?.length ?? 0, limits.targetLength, limits);
  requireAtMost('the major device number', inode.device?.major ?? 0, limits.major, limits);
  requireAtMost('the minor device number', inode.device?.minor ?? 0, limits.minor, limits);
}

const ABOUT_ONE_FILE = ['limit', 'invalid', 'unsupported', 'corrupt'];

/** Runs `work`, and names the path in any error that is about that one file. */
export function atPath<T>(path: ByteString, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof FlashfsError) || !ABOUT_ONE_FILE.includes(error.code)) throw error;
    throw new FlashfsError(error.code, `${printable(path)}: ${error.message}`, { cause: error });
  }
}

export function requireStorableTree(root: TreeNode, limits: Limits): void {
  for (const { path, name, node, parent } of walkTree(root)) {
    atPath(path, () => {
      if (parent) requireStorableName(name, limits);
      requireStorableInode(node, limits);
      requireStorableSize(node.size, limits);
      if (node.xattrs.size > 0 && !limits.xattrs) {
        throw new FlashfsError('unsupported', `${limits.title} has no xattrs; build with --no-xattrs`);
      }
    });
  }
}

/** In a format without hard links, each further name of a file becomes a copy. `path` is where the tree goes. */
export function reportCopiedLinks(root: TreeNode, limits: Limits, report: Report, path?: ByteString): void {
  if (limits.hardLinks) return;
  const firstNames = new Map<TreeNode, ByteString>();
  for (const entry of walkTree(root, path)) {
    const first = firstNames.get(entry.node);
    if (first === undefined) firstNames.set(entry.node, entry.path);
    else {
      const message = `${limits.title} has no hard links, so this is a copy of ${printable(first)}`;
      report({ code: 'link-copied', severity: 'warning', message, paths: [entry.path] });
    }
  }
}
