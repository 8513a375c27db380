import { ExtentMap } from '../../../base/extent-map.js';
import type { ByteString } from '../../../base/names.js';
import { type FileType, fullMode, typeOfMode } from '../../../vfs/contract/inode.js';
import type { DirentNode, InodeNode, InodeState, XrefNode } from './nodes.js';

/** What Linux makes up for a directory that has no inode node, as the root often does. */
const IMPLIED_DIRECTORY: InodeState = {
  mode: fullMode('dir', 0o755),
  uid: 0,
  gid: 0,
  isize: 0,
  atime: 0,
  mtime: 0,
  ctime: 0,
};

/** All the nodes on flash that compete for one name or one xattr, oldest first. The last one counts. */
export type Versions<T> = T[];

/** One inode as its nodes add up. */
export class Inode {
  readonly ino: number;
  /** The highest version among its nodes and, for a directory, its entries. */
  version = 0;
  latest?: InodeNode;
  /** Regular files only. */
  readonly fragments = new ExtentMap<InodeNode>();
  /** It is not a regular file, yet its nodes hold more data than the newest one does. */
  hasStrayData = false;
  entries?: Map<ByteString, Versions<DirentNode>>;
  /** The entry that gives a directory its times, when that is newer than `latest`. */
  timeSource?: DirentNode;
  /** By xid. */
  xrefs?: Map<number, Versions<XrefNode>>;
  /** How many names the tree has for it. */
  links = 0;
  subdirectories = 0;
  /** Part of the tree, or being created. */
  alive = false;

  constructor(ino: number) {
    this.ino = ino;
  }

  /** A file with an unknown mode is still worth reading. */
  get type(): FileType {
    return this.latest ? (typeOfMode(this.latest.mode) ?? 'file') : 'dir';
  }

  /** Its attributes as Linux would report them. */
  get state(): InodeState {
    const { mode, uid, gid, isize, atime, mtime, ctime } = this.latest ?? IMPLIED_DIRECTORY;
    const state = { mode, uid, gid, isize, atime, mtime, ctime };
    if (this.timeSource && this.latest) {
      state.mtime = this.timeSource.mctime;
      state.ctime = this.timeSource.mctime;
    }
    // Linux shortens a file whose nodes end before its stated size.
    if (this.type === 'file') state.isize = Math.min(isize, this.fragments.end);
    return state;
  }

  /** The entries that count, deletions included. */
  *newestEntries(): Generator<DirentNode> {
    for (const versions of this.entries?.values() ?? []) yield versions[versions.length - 1];
  }

  *newestXrefs(): Generator<XrefNode> {
    for (const versions of this.xrefs?.values() ?? []) yield versions[versions.length - 1];
  }
}
