import { statSync } from 'node:fs';
import { piecesOf } from '../mtd/store.js';
import { regularFile, type TreeNode } from '../vfs/tree.js';
import { readPath } from './descriptors.js';
import { scratchStore } from './image/file-store.js';
import { systemError } from './system-error.js';

/** Standard input, or a path such as `<(command)` or /dev/null whose content is meant and not itself. */
export function isStream(path: string): boolean {
  if (path === '-') return true;
  try {
    const stats = statSync(path);
    return !stats.isFile() && !stats.isDirectory();
  } catch (error) {
    throw systemError(error, `read ${path}`);
  }
}

/** Reads a stream to its end, and lends it to `use` as a regular file. */
export function withPipedFile(path: string, time: number, use: (file: TreeNode) => void): void {
  const { store, close } = scratchStore();
  try {
    for (const bytes of readPath(path, path === '-' ? 'standard input' : path))
      store.write(store.size, bytes);
    use(regularFile(time, store.size, () => piecesOf(store)));
  } finally {
    close();
  }
}
