import { escapeControls } from '../../base/names.js';
import type { DiskEvent } from '../../mtd/store/write-log.js';
import { writeAll } from '../descriptors.js';
import { changedError, type FileVersion, isSameVersion } from '../file-version.js';
import { closeSync, fdatasyncSync, fstatSync, openSync, statSync } from '../files.js';
import { systemError } from '../system-error.js';

/** Whether a write into the file would also show under another name, such as a backup's, which has its own lock. */
export function hasOtherLinks(path: string): boolean {
  try {
    return statSync(path).nlink > 1;
  } catch (error) {
    throw systemError(error, `write ${path}`);
  }
}

/**
 * Makes a file system's writes and flushes again, in the file itself. That is as safe as the file system is
 * against a power cut, and spares copying a large image. `read` is the version of the file that the events build on.
 */
export function replayInPlace(
  path: string,
  read: FileVersion | undefined,
  base: number,
  events: Iterable<DiskEvent>,
): void {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r+');
    // The lock holds off only flashfs, and these writes would damage any other content.
    if (!read || !isSameVersion(fstatSync(fd, { bigint: true }), read))
      throw changedError(escapeControls(path), 'replaced');
    for (const event of events) {
      if (event === 'flush') fdatasyncSync(fd);
      else writeAll(fd, event.bytes, base + event.offset);
    }
  } catch (error) {
    throw systemError(error, `write ${path}`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
