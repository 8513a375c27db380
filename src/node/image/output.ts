import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { Destination } from '../../engine/destination.js';
import { piecesOf } from '../../mtd/store/source.js';
import { PERMISSION_MASK } from '../../vfs/contract/inode.js';
import { MAX_SYMLINKS } from '../../vfs/posix/path.js';
import { STDOUT, writeAll } from '../descriptors.js';
import { changedError, type FileVersion, isSameVersion } from '../file-version.js';
import * as fs from '../files.js';
import { errnoOf, systemError } from '../system-error.js';
import { claim } from './claim.js';
import { sizeOf } from './file-source.js';
import { FileStore, scratchStore } from './file-store.js';
import { renameOver } from './rename-over.js';

/** The file that a write to `path` would reach, whether or not it exists yet. */
export function finalPath(path: string): string {
  let current = path;
  for (let hops = 0; hops < MAX_SYMLINKS; hops++) {
    current = join(fs.realPath(dirname(current)), basename(current));
    if (!fs.lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink()) return current;
    // Not tidied, since `..` after a symlink leads elsewhere than it seems to.
    const target = fs.readLink(current);
    current = isAbsolute(target) ? target : `${dirname(current)}/${target}`;
  }
  return fs.realPath(current);
}

function inherit(fd: number, old: fs.Stats): void {
  const own = fs.fstatSync(fd);
  if (own.uid !== old.uid || own.gid !== old.gid) {
    try {
      fs.fchownSync(fd, old.uid, old.gid);
    } catch (error) {
      if (errnoOf(error) !== 'EPERM') throw error;
      throw new FlashfsError('io', "cannot keep the image's owner and group; write to a new file instead");
    }
  }
  fs.fchmodSync(fd, old.mode & PERMISSION_MASK);
}

function syncFolder(folder: string): void {
  try {
    const fd = fs.openSync(folder, 'r');
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  } catch {
    // The rename is done, and not every host can flush a folder.
  }
}

function versionAt(path: string): FileVersion | undefined {
  try {
    return fs.statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

/** Builds beside the target and renames over it, so the target is at every moment the old file or the new. */
function replaceFile(path: string, old: fs.Stats | undefined): Destination {
  const target = finalPath(path);
  if (old) fs.accessSync(target, fs.constants.W_OK);
  const { path: temporary, fd, release } = claim(target, old ? 0o600 : 0o666);
  const replaced = versionAt(target);
  const store = new FileStore(fd, path);
  let isOpen = true;
  return {
    store,
    commit(): void {
      store.flush();
      try {
        if (old) inherit(fd, old);
        fs.fsyncSync(fd);
        // The claim holds off only flashfs, and the rename would undo what another program has written.
        const now = versionAt(target);
        if (replaced && now && !isSameVersion(now, replaced))
          throw changedError(escapeControls(path), 'replaced');
        renameOver(temporary, target);
      } catch (error) {
        throw systemError(error, `write ${path}`);
      }
      syncFolder(dirname(target));
    },
    close(): void {
      if (!isOpen) return;
      isOpen = false;
      store.stop();
      try {
        fs.closeSync(fd);
      } finally {
        release();
      }
    },
  };
}

/** A pipe or device cannot be replaced, so it gets the bytes once they are all there. */
function copyToStream(path: string): Destination {
  const { store, close } = scratchStore();
  const commit = (): void => {
    let fd: number | undefined;
    try {
      const isDisk = path !== '-' && fs.statSync(path).isBlockDevice();
      // On Linux, O_EXCL refuses a block device that is mounted.
      const flags = isDisk ? fs.constants.O_RDWR | fs.constants.O_EXCL : 'w';
      fd = path === '-' ? STDOUT : fs.openSync(path, flags);
      if (isDisk && sizeOf(fd) < store.size) {
        const sizes = `holds ${sizeOf(fd)} bytes, and the image has ${store.size}`;
        throw new FlashfsError('no-space', `${escapeControls(path)} ${sizes}`);
      }
      for (const { bytes } of piecesOf(store)) writeAll(fd, bytes);
      if (isDisk) fs.fsyncSync(fd);
    } catch (error) {
      throw systemError(error, `write ${path === '-' ? 'standard output' : path}`);
    } finally {
      if (fd !== undefined && fd !== STDOUT) fs.closeSync(fd);
    }
  };
  return { store, commit, close };
}

/** To rename over the file behind one of these would drop what the shell has put there, as with `>>`. */
const STANDARD_OUTPUT = ['-', '/dev/stdout', '/dev/fd/1', '/proc/self/fd/1'];

export const isStandardOutput = (path: string): boolean => STANDARD_OUTPUT.includes(path);

/** `-` is standard output. */
export function createOutput(path: string): Destination {
  if (isStandardOutput(path)) return copyToStream('-');
  try {
    const old = fs.statSync(path, { throwIfNoEntry: false });
    if (old?.isDirectory() || path.endsWith('/') || path.endsWith(sep)) {
      throw new FlashfsError('invalid', `cannot write ${escapeControls(path)}: it is a folder`);
    }
    return !old || old.isFile() ? replaceFile(path, old) : copyToStream(path);
  } catch (error) {
    throw systemError(error, `write ${path}`);
  }
}

/** Only a regular file can be replaced in one step. */
export function requireReplaceable(path: string): void {
  let stats: fs.Stats | undefined;
  try {
    stats = path === '-' ? undefined : fs.statSync(path);
  } catch (error) {
    throw systemError(error, `read ${path}`);
  }
  if (stats?.isFile() || stats?.isDirectory()) return;
  const name = path === '-' ? 'standard input' : escapeControls(path);
  throw new FlashfsError(
    'usage',
    `${name} cannot be changed safely in place; write the result to a file with -o`,
  );
}
