import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { HostFile } from '../../engine/platform.js';
import { readToEnd, STDIN, takeStdin } from '../descriptors.js';
import { storageAt } from '../file-identity.js';
import { closeSync, fstatSync, openSync } from '../files.js';
import { interruptible } from '../process/interrupt.js';
import { systemError } from '../system-error.js';
import { FileSource } from './file-source.js';
import { scratchStore } from './file-store.js';

/** Opens a file, or `-` for standard input. A pipe cannot be read in any order, so it is copied to a temporary file. */
export function openFile(path: string): HostFile {
  const name = path === '-' ? 'standard input' : path;
  const closers: (() => void)[] = [];
  const close = (): void => {
    for (const closer of closers.splice(0)) closer();
  };
  try {
    const fd = path === '-' ? takeStdin() : openSync(path, 'r');
    if (path !== '-') closers.push(() => closeSync(fd));
    const stats = fstatSync(fd);
    if (stats.isDirectory())
      throw new FlashfsError('invalid', `${escapeControls(name)} is a folder, not an image`);
    const identity = storageAt(fd);
    if (fd !== STDIN && (stats.isFile() || stats.isBlockDevice()))
      return { name, identity, source: new FileSource(fd, name), close };

    const { store, close: closeStore } = scratchStore();
    closers.push(closeStore);
    interruptible(() => {
      for (const bytes of readToEnd(fd)) store.write(store.size, bytes);
    });
    return { name, identity, source: store, close };
  } catch (error) {
    close();
    throw systemError(error, `read ${name}`);
  }
}
