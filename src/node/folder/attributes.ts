import {
  chmodSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  futimesSync,
  lchownSync,
  lstatSync,
  lutimesSync,
} from 'node:fs';
import { type ByteString, printable } from '../../base/names.js';
import { MAX_U32, plural } from '../../base/numbers.js';
import type { Report } from '../../vfs/contract/finding.js';
import { PERMISSION_MASK } from '../../vfs/contract/inode.js';
import { ACL_ACCESS } from '../../vfs/posix/acl.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { toPath } from '../buffers.js';
import { reasonOf, systemError } from '../system-error.js';
import type { PlainAttributes, TimeArgument } from './file-ring.js';
import { asRefusal } from './refusal.js';
import { WORKING_MODE } from './target-folder.js';
import { writeNanoseconds } from './write-nanoseconds.js';
import { type Extracted, writeXattrs } from './write-xattrs.js';

const SETUID_AND_SETGID = 0o6000;
/** To chown this means "leave as it is", which would make a setuid file ours. */
const NO_ID = MAX_U32;
/** A host may silently clamp a time, though never one before 2038. */
const LAST_SAFE_TIME = 2 ** 31 - 1;

const isSafeTime = (seconds: number): boolean => seconds >= 0 && seconds <= LAST_SAFE_TIME;

function safeMode({ mode }: TreeNode, hasItsOwner: boolean): number {
  return mode & PERMISSION_MASK & (hasItsOwner ? ~0 : ~SETUID_AND_SETGID);
}

/**
 * A time for Node's utimes, which takes a negative number to mean "now", but a numeric string as it stands. It cuts the
 * time down to microseconds, so we aim at the middle of one: the double nearest to its start may lie just before it.
 */
function timeArgument(seconds: number, nanoseconds = 0): TimeArgument {
  const microseconds = Math.floor(nanoseconds / 1000);
  const time = microseconds === 0 ? seconds : seconds + (microseconds + 0.5) / 1e6;
  return time < 0 ? `${time}` : time;
}

/**
 * Restores owners, xattrs, modes and times. The first three go in that order: chown clears capabilities and setuid,
 * and setting xattrs takes write permission.
 */
export class AttributeRestorer {
  private readonly withXattrs: boolean;
  private readonly report: Report;
  private readonly user = process.geteuid?.();
  private readonly folders: Extracted[] = [];
  private readonly awaitingXattrs: { entry: Extracted; mode: number }[] = [];
  private readonly withNanoseconds: Extracted[] = [];
  private readonly ownerless: ByteString[] = [];
  private readonly xattrsLeftOut: ByteString[] = [];

  constructor(withXattrs: boolean, report: Report) {
    this.withXattrs = withXattrs;
    this.report = report;
  }

  /** Takes parents before their children. What cannot be done yet is left for `finish`. */
  restore(entry: Extracted, fd?: number): void {
    if (!this.withXattrs && entry.node.xattrs.size > 0) this.xattrsLeftOut.push(entry.path);
    if (entry.node.type === 'dir') {
      this.folders.push(entry);
      return;
    }
    const mode = this.setOwner(entry, fd);
    if (this.needsXattrs(entry)) this.awaitingXattrs.push({ entry, mode });
    else this.setModeAndTimes(entry, mode, fd);
  }

  /** What `restore` would do to a file or symlink if the host refused nothing. Undefined if there is more to do or to check. */
  plainAttributes(entry: Extracted): PlainAttributes | undefined {
    const { node } = entry;
    if (this.needsXattrs(entry) || !isSafeTime(node.mtime)) return undefined;
    const mayOwn = this.mayOwn(node);
    return {
      uid: mayOwn ? node.uid : undefined,
      gid: mayOwn ? node.gid : undefined,
      mode: safeMode(node, mayOwn),
      atime: timeArgument(node.atime, node.atimeNsec),
      mtime: timeArgument(node.mtime, node.mtimeNsec),
    };
  }

  /** Takes the place of `restore` for a file that was given its `plainAttributes`. */
  noteRestored(entry: Extracted): void {
    const { node, path } = entry;
    if (node.xattrs.size > 0) this.xattrsLeftOut.push(path);
    if (!this.mayOwn(node)) this.ownerless.push(path);
    if (node.atimeNsec || node.mtimeNsec) this.withNanoseconds.push(entry);
  }

  /** Folders get their modes last, deepest first: until the end, a hard link may need a way into any of them. */
  finish(): void {
    const deepestFirst = this.folders.toReversed();
    const others = this.awaitingXattrs.map(({ entry }) => entry);
    writeXattrs([...others, ...deepestFirst.filter((folder) => this.needsXattrs(folder))], this.report);
    for (const folder of this.folders) {
      if (!this.withXattrs || !folder.node.xattrs.has(ACL_ACCESS)) continue;
      // The ACL may have locked us out early.
      this.attempt(folder, 'mode', () => chmodSync(toPath(folder.hostPath), WORKING_MODE));
    }
    for (const { entry, mode } of this.awaitingXattrs) this.setModeAndTimes(entry, mode);
    for (const folder of deepestFirst) this.setTimes(folder);
    writeNanoseconds(this.withNanoseconds, this.report);
    // Unlike a file, a folder keeps all its xattrs through chown, so it can stay ours until the end.
    for (const folder of deepestFirst) this.setMode(folder, this.setOwner(folder));
    this.reportOwners();
    this.reportXattrsLeftOut();
  }

  private needsXattrs({ node }: Extracted): boolean {
    return this.withXattrs && node.xattrs.size > 0;
  }

  private mayOwn({ uid, gid }: TreeNode): boolean {
    return (this.user === 0 || this.user === uid) && uid < NO_ID && gid < NO_ID;
  }

  /** Returns the mode that is safe with the owner that the entry now has. */
  private setOwner({ node, path, hostPath }: Extracted, fd?: number): number {
    const { uid, gid } = node;
    if (this.mayOwn(node)) {
      try {
        if (fd === undefined) lchownSync(toPath(hostPath), uid, gid);
        else fchownSync(fd, uid, gid);
        return safeMode(node, true);
      } catch (error) {
        if (!asRefusal(error)) throw systemError(error, `set the owner of ${printable(hostPath)}`);
      }
    }
    this.ownerless.push(path);
    return safeMode(node, false);
  }

  private setModeAndTimes(entry: Extracted, mode: number, fd?: number): void {
    this.setTimes(entry, fd);
    this.setMode(entry, mode, fd);
  }

  private setTimes(entry: Extracted, fd?: number): void {
    const { node, hostPath } = entry;
    const atime = timeArgument(node.atime, node.atimeNsec);
    const mtime = timeArgument(node.mtime, node.mtimeNsec);
    this.attempt(entry, 'time', () => {
      if (fd === undefined) lutimesSync(toPath(hostPath), atime, mtime);
      else futimesSync(fd, atime, mtime);
      if (node.atimeNsec || node.mtimeNsec) this.withNanoseconds.push(entry);
      if (isSafeTime(node.mtime)) return;
      const stored = fd === undefined ? lstatSync(toPath(hostPath)) : fstatSync(fd);
      if (Math.floor(stored.mtimeMs / 1000) !== node.mtime) {
        this.warn(entry, 'time', `the host cannot store ${node.mtime}`);
      }
    });
  }

  private setMode(entry: Extracted, mode: number, fd?: number): void {
    const { node, hostPath } = entry;
    // chmod would follow a symlink, whose own mode means nothing.
    if (node.type === 'symlink') return;
    this.attempt(entry, 'mode', () => {
      if (fd === undefined) chmodSync(toPath(hostPath), mode);
      else fchmodSync(fd, mode);
    });
  }

  private attempt(entry: Extracted, attribute: 'mode' | 'time', change: () => void): void {
    try {
      change();
    } catch (error) {
      if (!asRefusal(error)) throw systemError(error, `set the ${attribute} of ${printable(entry.hostPath)}`);
      this.warn(entry, attribute, reasonOf(error));
    }
  }

  private warn({ path }: Extracted, attribute: 'mode' | 'time', reason: string): void {
    const code = attribute === 'mode' ? 'mode-not-restored' : 'time-not-restored';
    this.report({
      code,
      severity: 'warning',
      message: `${attribute} not restored: ${reason}`,
      paths: [path],
    });
  }

  private reportXattrsLeftOut(): void {
    if (this.xattrsLeftOut.length === 0) return;
    const count = plural(this.xattrsLeftOut.length, 'entry', 'entries');
    this.report({
      code: 'xattrs-left-out',
      severity: 'warning',
      message: `the xattrs of ${count}, such as capabilities, labels and ACLs, are left out; --xattrs or --tar keeps them`,
      paths: this.xattrsLeftOut.sort(),
    });
  }

  private reportOwners(): void {
    if (this.ownerless.length === 0) return;
    const count = plural(this.ownerless.length, 'entry', 'entries');
    const cause = this.user === 0 ? 'the host refused' : 'only root can do that';
    this.report({
      code: 'owner-not-restored',
      severity: 'warning',
      message: `owner, setuid and setgid of ${count} not restored: ${cause}; a tar archive keeps them`,
      paths: this.ownerless.sort(),
    });
  }
}
