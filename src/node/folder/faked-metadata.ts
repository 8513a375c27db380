// Under fakeroot and pseudo, owners, modes and device nodes exist only in a database, which a preloaded library
// consults in place of the C library's stat functions. Node makes the statx system call itself, and so sees the
// real files: the builder's own, with an empty file for each device. So we ask programs that do use the C library.
// Everything else is the same to Node and to them: names, contents, times, symlinks and hard links.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { type DeviceNumber, type FileType, isDevice, typeOfMode } from '../../vfs/contract/inode.js';
import { changedError } from '../file-version.js';
import { type Outcome, runOnPaths } from './program.js';

export interface Metadata {
  type: FileType | undefined;
  mode: number;
  uid: number;
  gid: number;
  device?: DeviceNumber;
}

/** Takes the root's path, or one with names joined to it. */
export type FakedLookup = (hostPath: ByteString) => Metadata;

const TYPE_LETTERS: Readonly<Record<string, FileType>> = {
  f: 'file',
  d: 'dir',
  l: 'symlink',
  c: 'char',
  b: 'block',
  p: 'fifo',
  s: 'socket',
};

const withSingleSlashes = (path: string): ByteString => path.replace(/\/{2,}/g, '/') as ByteString;

function cannotAsk(reason: string): FlashfsError {
  const wayOut = 'pack the folder with tar in the same environment, and use the archive';
  return new FlashfsError(
    'unsupported',
    `cannot read the owners and devices that fakeroot or pseudo fakes: ${reason}; ${wayOut}`,
  );
}

function isFaking(): boolean {
  // Elsewhere Node's stat goes through the C library.
  if (process.platform !== 'linux') return false;
  if (/lib(fakeroot|pseudo)/.test(process.env.LD_PRELOAD ?? '')) return true;
  if (process.env.FAKEROOTKEY) throw cannotAsk('FAKEROOTKEY is set, but LD_PRELOAD lacks the library');
  return false;
}

function tryRunning(script: string, paths: ByteString[]): Outcome {
  try {
    return runOnPaths(script, paths);
  } catch (error) {
    throw hasCode(error, 'unsupported') ? cannotAsk(error.message) : error;
  }
}

function ask(script: string, paths: ByteString[]): ByteString {
  const { succeeded, output, complaints } = tryRunning(script, paths);
  // The loader only complains, and goes on, if it cannot preload the library.
  if (complaints.length > 0) throw cannotAsk(printable(complaints[0]));
  if (!succeeded) throw cannotAsk('that needs GNU find, xargs and stat, and one of them failed');
  return output;
}

/** `find` is asked first because its system calls are old enough for every fakeroot to know them. */
function listTree(root: ByteString): Map<ByteString, Metadata> {
  const listing = ask(String.raw`find -H "$1" -printf '%y %m %U %G %p\0'`, [root]);
  const entries = new Map<ByteString, Metadata>();
  for (const record of listing.split('\0').slice(0, -1)) {
    const match = /^(\w) ([0-7]+) (\d+) (\d+) (.+)$/s.exec(record);
    if (!match) throw cannotAsk(`find printed '${printable(record as ByteString)}'`);
    const [, letter, mode, uid, gid, path] = match;
    entries.set(withSingleSlashes(path), {
      type: TYPE_LETTERS[letter],
      mode: Number.parseInt(mode, 8),
      uid: Number(uid),
      gid: Number(gid),
    });
  }
  return entries;
}

/** `find` cannot print these. A `stat` that is newer than the faking library shows by the wrong type. */
function addDeviceNumbers(entries: Map<ByteString, Metadata>): void {
  const devices = [...entries].filter(([, { type }]) => type !== undefined && isDevice(type));
  if (devices.length === 0) return;
  const paths = devices.map(([path]) => path);
  const lines = ask(`stat -L -c '%f %t %T' -- "$@"`, paths).split('\n');
  for (const [index, [path, entry]] of devices.entries()) {
    const [mode, major, minor] = (lines[index] ?? '').split(' ').map((field) => Number.parseInt(field, 16));
    if (typeOfMode(mode) !== entry.type) throw cannotAsk(`stat does not see the device ${printable(path)}`);
    entry.device = { major, minor };
  }
}

/** What fakeroot or pseudo says of `root` and all below it. Undefined, at no cost, if neither is in use. */
export function fakedMetadata(root: ByteString): FakedLookup | undefined {
  if (!isFaking()) return undefined;
  // `find` would take a name such as `-x` or `!` for a part of its expression.
  const start = root.startsWith('/') ? '' : './';
  const entries = listTree((start + root) as ByteString);
  addDeviceNumbers(entries);
  return (hostPath) => {
    const entry = entries.get(withSingleSlashes(start + hostPath));
    if (!entry) throw changedError(printable(hostPath));
    return entry;
  };
}
