import { fromText } from '../base/names.js';
import { piecesOf } from '../mtd/store/source.js';
import type { Chunk } from '../vfs/contract/inode.js';
import { regularFile, type TreeNode } from '../vfs/tree/tree.js';
import { readPath } from './descriptors.js';
import { type BigIntStats, statSync } from './files.js';
import { lazyContent } from './folder/read-content.js';
import { scratchStore } from './image/file-store.js';
import { systemError } from './system-error.js';

function statsOf(path: string): BigIntStats {
  try {
    return statSync(path, { bigint: true });
  } catch (error) {
    throw systemError(error, `read ${path}`);
  }
}

/** Standard input, or a path such as `<(command)` or /dev/null whose content is meant and not itself. */
export function isStream(path: string): boolean {
  if (path === '-') return true;
  const stats = statsOf(path);
  return !stats.isFile() && !stats.isDirectory();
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

/** Lends the content of a file or a stream to `use`. Only a stream costs a temporary file. */
export function withContent(path: string, use: (chunks: Iterable<Chunk>) => void): void {
  if (isStream(path)) withPipedFile(path, 0, (file) => use(file.content?.() ?? []));
  else use(lazyContent(fromText(path), statsOf(path))());
}
