// The thread behind `FileQueue`. It stops at the first failure, and leaves that file to the main thread.

import {
  closeSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  ftruncateSync,
  futimesSync,
  lchownSync,
  lutimesSync,
  openSync,
  symlinkSync,
  unlinkSync,
} from 'node:fs';
import type { ByteString } from '../../base/names.js';
import { PERMISSION_MASK } from '../../vfs/contract/inode.js';
import { toPath } from '../buffers.js';
import { writeAll } from '../descriptors.js';
import { runThread } from '../threads/run.js';
import { STOP } from '../threads/state.js';
import { COUNTER, type FileRing, listOf, type QueuedFile, RING } from './file-ring.js';

/** Without setuid, setgid and sticky. */
const ACCESS_BITS = 0o777;

/**
 * What the host made of the last kind of new file. The umask, a default ACL and the folder's group all have a say, but
 * the next file that is created in the same folder with the same mode comes out the same.
 */
let created = { folder: '', askedMode: 0, mode: 0, uid: 0, gid: 0 };

function noteCreation(fd: number, path: ByteString, askedMode: number): void {
  const folder = path.slice(0, path.lastIndexOf('/'));
  if (folder === created.folder && askedMode === created.askedMode) return;
  const { mode, uid, gid } = fstatSync(fd);
  created = { folder, askedMode, mode: mode & PERMISSION_MASK, uid, gid };
}

function fill(fd: number, { path, size, start, runs, attributes }: QueuedFile, data: Uint8Array): void {
  const { uid, gid, mode, atime, mtime } = attributes;
  noteCreation(fd, path, mode);
  let end = 0;
  for (let index = 0; index < runs.length; index += 2) {
    end = runs[index + 1];
    writeAll(fd, data.subarray(start + runs[index], start + end), runs[index]);
  }
  if (end < size) ftruncateSync(fd, size);
  if (uid !== undefined && gid !== undefined && (uid !== created.uid || gid !== created.gid))
    fchownSync(fd, uid, gid);
  futimesSync(fd, atime, mtime);
  if (mode !== created.mode) fchmodSync(fd, mode);
}

/** Makes the file whole, or leaves none. Its folder is closed to others, so it can have its mode from the start. */
function createFile(file: QueuedFile, data: Uint8Array): void {
  const path = toPath(file.path);
  const fd = openSync(path, 'wx', file.attributes.mode & ACCESS_BITS);
  try {
    try {
      fill(fd, file, data);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    unlinkSync(path);
    throw error;
  }
}

function createSymlink(file: QueuedFile, target: ByteString): void {
  const path = toPath(file.path);
  const { uid, gid, atime, mtime } = file.attributes;
  symlinkSync(toPath(target), path);
  try {
    if (uid !== undefined && gid !== undefined) lchownSync(path, uid, gid);
    lutimesSync(path, atime, mtime);
  } catch (error) {
    unlinkSync(path);
    throw error;
  }
}

function serve(ring: FileRing): void {
  const { counters, listLengths, data } = ring;
  const isToStop = (): boolean => Atomics.load(counters, COUNTER.queuedBatches) === STOP;
  for (let batch = 0; ; batch++) {
    while (Atomics.load(counters, COUNTER.queuedBatches) === batch)
      Atomics.wait(counters, COUNTER.queuedBatches, batch);
    if (isToStop()) return;
    const list = listOf(ring, batch);
    const files: QueuedFile[] = JSON.parse(list.toString('latin1', 0, listLengths[batch % RING.slots]));
    for (const file of files) {
      if (isToStop()) return;
      if (file.target) createSymlink(file, file.target);
      else createFile(file, data);
      Atomics.add(counters, COUNTER.doneFiles, 1);
    }
    Atomics.notify(counters, COUNTER.doneFiles);
  }
}

runThread(serve, COUNTER.doneFiles);
