import { type BigIntStats, lstatSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, compareNames, fromText, printable } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import {
  type DeviceNumber,
  isDevice,
  PERMISSION_MASK,
  typeOfMode,
  type Xattrs,
} from '../../vfs/contract/inode.js';
import { allTimesAt, NANOSECONDS_PER_SECOND } from '../../vfs/contract/times.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { toPath } from '../buffers.js';
import { identityOf } from '../file-identity.js';
import { systemError } from '../system-error.js';
import { type FakedLookup, fakedMetadata, type Metadata } from './faked-metadata.js';
import { lazyContent } from './read-content.js';
import { readXattrs } from './read-xattrs.js';

export interface ReadOptions {
  xattrs: boolean;
  report: Report;
}

const NANOSECONDS = BigInt(NANOSECONDS_PER_SECOND);
const NO_XATTRS: Xattrs = new Map();

/** Lists a folder or a single file. Only `path` itself may be a symlink that is followed. */
export function readHostTree(path: string, options: ReadOptions): TreeNode {
  const hostPath = fromText(path);
  const stat = reading(hostPath, (bytes) => statSync(bytes, { bigint: true }));
  const faked = fakedMetadata(hostPath);
  const root = nodeOf(hostPath, stat, faked);
  if (!root) throw new FlashfsError('unsupported', `cannot read ${printable(hostPath)}: unknown file type`);
  listBelow(root, hostPath, faked, options.report);
  if (options.xattrs) readXattrs(root, path);
  return root;
}

function listBelow(
  root: TreeNode,
  rootHostPath: ByteString,
  faked: FakedLookup | undefined,
  report: Report,
): void {
  const linked = new Map<string, TreeNode>();
  const pending = root.children ? [{ children: root.children, hostPath: rootHostPath, path: ROOT_PATH }] : [];
  for (let folder = pending.pop(); folder; folder = pending.pop()) {
    const names = reading(folder.hostPath, (bytes) => readdirSync(bytes, 'latin1') as ByteString[]);
    for (const name of names.sort(compareNames)) {
      const hostPath = joinPath(folder.hostPath, name);
      const stat = reading(hostPath, (bytes) => lstatSync(bytes, { bigint: true }));

      const identity = stat.nlink > 1n && !stat.isDirectory() ? identityOf(stat) : undefined;
      const node = (identity && linked.get(identity)) || nodeOf(hostPath, stat, faked);
      if (!node) {
        const paths = [joinPath(folder.path, name)];
        report({ code: 'unknown-type', severity: 'warning', message: 'skipped: unknown file type', paths });
        continue;
      }
      if (identity) linked.set(identity, node);
      folder.children.set(name, node);
      if (node.children)
        pending.push({ children: node.children, hostPath, path: joinPath(folder.path, name) });
    }
  }
}

function metadataOf(stat: BigIntStats): Metadata {
  const mode = Number(stat.mode);
  const type = typeOfMode(mode);
  return {
    type,
    mode: mode & PERMISSION_MASK,
    uid: Number(stat.uid),
    gid: Number(stat.gid),
    device: type && isDevice(type) ? splitDeviceNumber(stat.rdev) : undefined,
  };
}

function nodeOf(hostPath: ByteString, stat: BigIntStats, faked?: FakedLookup): TreeNode | undefined {
  const { type, mode, uid, gid, device } = faked?.(hostPath) ?? metadataOf(stat);
  if (!type) return undefined;
  // Reading a file changes its atime and copying it its ctime; a build must not depend on either.
  const seconds = floorToSeconds(stat.mtimeNs);
  const times = allTimesAt(seconds, Number(stat.mtimeNs - BigInt(seconds) * NANOSECONDS));
  const node: TreeNode = {
    type,
    mode,
    uid,
    gid,
    ...times,
    size: type === 'file' ? Number(stat.size) : 0,
    xattrs: NO_XATTRS,
  };
  if (type === 'file') node.content = lazyContent(hostPath, stat);
  if (type === 'dir') node.children = new Map();
  if (type === 'symlink')
    node.target = reading(hostPath, (bytes) => readlinkSync(bytes, 'latin1') as ByteString);
  if (device) node.device = device;
  return node;
}

function floorToSeconds(nanoseconds: bigint): number {
  // Division rounds towards zero, which is upwards before 1970.
  return Number(nanoseconds / NANOSECONDS) - (nanoseconds % NANOSECONDS < 0n ? 1 : 0);
}

/** In hex digits of major and minor, glibc's dev_t is MMMMMmmmmmmMMMmm and macOS's is MMmmmmmm. */
function splitDeviceNumber(rdev: bigint): DeviceNumber {
  const bits = (from: bigint, count: number): number => Number(BigInt.asUintN(count, rdev >> from));
  if (process.platform === 'darwin') return { major: bits(24n, 8), minor: bits(0n, 24) };
  return { major: bits(44n, 20) * 2 ** 12 + bits(8n, 12), minor: bits(20n, 24) * 2 ** 8 + bits(0n, 8) };
}

function reading<T>(hostPath: ByteString, call: (path: string | Buffer) => T): T {
  try {
    return call(toPath(hostPath));
  } catch (error) {
    throw systemError(error, `read ${printable(hostPath)}`);
  }
}
