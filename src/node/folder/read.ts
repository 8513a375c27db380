import { type BigIntStats, lstatSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, fromText, printable } from '../../base/names.js';
import type { TreeOptions } from '../../engine/platform.js';
import {
  type DeviceNumber,
  isDevice,
  PERMISSION_MASK,
  typeOfMode,
  type Xattrs,
} from '../../vfs/contract/inode.js';
import { NANOSECONDS_PER_SECOND } from '../../vfs/contract/times.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { toPath } from '../buffers.js';
import { identityOf } from '../file-identity.js';
import { systemError } from '../system-error.js';
import { type FakedLookup, fakedMetadata, type Metadata } from './faked-metadata.js';
import { lazyContent } from './read-content.js';
import { readXattrs } from './read-xattrs.js';
import { assumeUnixModes } from './windows-modes.js';

export interface ReadOptions extends TreeOptions {
  /** Told, after each folder, how many bytes the files so far hold. */
  onListed?(bytes: number): void;
}

const NANOSECONDS = BigInt(NANOSECONDS_PER_SECOND);
const NO_XATTRS: Xattrs = new Map();
/** Only these stats have nanoseconds. */
const EXACT = { bigint: true } as const;
const AS_BYTES = { encoding: 'latin1' } as const;

type HostPath = string | Buffer;
const statFollowing = (path: HostPath): BigIntStats => statSync(path, EXACT);
const statEntry = (path: HostPath): BigIntStats => lstatSync(path, EXACT);
const listNames = (path: HostPath): ByteString[] => readdirSync(path, AS_BYTES) as ByteString[];
const readTarget = (path: HostPath): ByteString => readlinkSync(path, AS_BYTES) as ByteString;

/** Lists a folder or a single file. Only `path` itself may be a symlink that is followed. */
export function readHostTree(path: string, options: ReadOptions): TreeNode {
  const hostPath = fromText(path);
  const stat = reading(hostPath, statFollowing);
  const faked = fakedMetadata(hostPath);
  const root = nodeOf(hostPath, stat, faked);
  if (!root) throw new FlashfsError('unsupported', `cannot read ${printable(hostPath)}: unknown file type`);
  listBelow(root, hostPath, faked, options);
  if (process.platform === 'win32') assumeUnixModes(root, options.report);
  if (options.xattrs) readXattrs(root, path, options.isLeftOut !== undefined);
  return root;
}

function listBelow(
  root: TreeNode,
  rootHostPath: ByteString,
  faked: FakedLookup | undefined,
  { report, onListed, isLeftOut }: ReadOptions,
): void {
  let bytes = 0;
  const linked = new Map<string, TreeNode>();
  const pending = root.children ? [{ children: root.children, hostPath: rootHostPath, path: ROOT_PATH }] : [];
  for (let folder = pending.pop(); folder; folder = pending.pop()) {
    for (const name of reading(folder.hostPath, listNames).sort()) {
      if (isLeftOut?.(joinPath(folder.path, name))) continue;
      const hostPath = joinPath(folder.hostPath, name);
      const stat = reading(hostPath, statEntry);

      const identity = stat.nlink > 1n && !stat.isDirectory() ? identityOf(stat) : undefined;
      const node = (identity && linked.get(identity)) || nodeOf(hostPath, stat, faked);
      if (!node) {
        const paths = [joinPath(folder.path, name)];
        report({ code: 'unknown-type', severity: 'warning', message: 'skipped: unknown file type', paths });
        continue;
      }
      if (identity) linked.set(identity, node);
      folder.children.set(name, node);
      bytes += node.size;
      if (node.children)
        pending.push({ children: node.children, hostPath, path: joinPath(folder.path, name) });
    }
    onListed?.(bytes);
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
  const nanoseconds = Number(stat.mtimeNs - BigInt(seconds) * NANOSECONDS);
  // One literal gives all nodes one shape, which keeps every later pass over them fast.
  const node: TreeNode = {
    type,
    mode,
    uid,
    gid,
    atime: seconds,
    mtime: seconds,
    ctime: seconds,
    atimeNsec: nanoseconds,
    mtimeNsec: nanoseconds,
    ctimeNsec: nanoseconds,
    size: type === 'file' ? Number(stat.size) : 0,
    xattrs: NO_XATTRS,
    content: type === 'file' ? lazyContent(hostPath, stat) : undefined,
    children: type === 'dir' ? new Map() : undefined,
    target: type === 'symlink' ? reading(hostPath, readTarget) : undefined,
  };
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

function reading<T>(hostPath: ByteString, call: (path: HostPath) => T): T {
  try {
    return call(toPath(hostPath));
  } catch (error) {
    throw systemError(error, `read ${printable(hostPath)}`);
  }
}
