import { closeSync, fdatasyncSync, openSync } from 'node:fs';
import type { DiskEvent } from '../../mtd/medium.js';
import { writeAll } from '../descriptors.js';
import { systemError } from '../system-error.js';

/**
 * Makes a file system's writes and flushes again, in the file itself. That is as safe as the file system is
 * against a power cut, and spares copying a large image.
 */
export function replayInPlace(path: string, base: number, events: DiskEvent[]): void {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r+');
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
