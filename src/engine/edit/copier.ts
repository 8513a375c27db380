import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { formatSize, sum } from '../../base/numbers.js';
import { timesIn } from '../../vfs/contract/times.js';
import type { Operations } from '../../vfs/posix/operations.js';
import { locate, pathError } from '../../vfs/posix/resolve.js';
import { nodesOf } from '../../vfs/tree/nodes.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import type { Creator, NewEntry, Overrides } from './creator.js';

export interface SourceTree extends TreeNode, Pick<NewEntry, 'hasUsualMode'> {
  /** It is a stream that has not been read to its end. */
  isSizeUnknown?: boolean;
}

/** Copies a tree in, as `cp -R` would: directories merge, and a file is rewritten in place. A given mode is for regular files. */
export class Copier {
  private readonly operations: Operations;
  private readonly creator: Creator;
  private readonly overrides: Overrides;
  private readonly firstNames = new Map<TreeNode, ByteString>();
  private copiedBytes = 0;

  constructor(operations: Operations, creator: Creator, overrides: Overrides) {
    this.operations = operations;
    this.creator = creator;
    this.overrides = overrides;
  }

  copy(tree: SourceTree, destination: ByteString): void {
    const newDirectories: [ByteString, TreeNode][] = [];
    try {
      for (const { path, node } of walkTree(tree, destination)) {
        if (this.copyEntry(path, node) && node.type === 'dir') newDirectories.push([path, node]);
      }
      // Filling a directory has changed its time.
      for (const [path, node] of newDirectories) this.restoreTime(path, node);
    } catch (error) {
      if (!hasCode(error, 'no-space')) throw error;
      const message = `${printable(destination)}: no space for ${this.describeRest(tree)}: ${error.message}`;
      throw new FlashfsError('no-space', message, { cause: error });
    }
  }

  /** What is not copied yet. */
  private describeRest(tree: SourceTree): string {
    const { copiedBytes } = this;
    if (tree.isSizeUnknown) return `what follows its first ${copiedBytes} bytes (${formatSize(copiedBytes)})`;
    const total = sum(nodesOf(tree), ({ size }) => size);
    const missing = total - copiedBytes;
    return missing > 0 ? `${missing} of its ${total} bytes (${formatSize(missing)})` : 'its last entries';
  }

  /** Whether the entry is new. */
  private copyEntry(path: ByteString, node: TreeNode): boolean {
    const { operations } = this;
    const { volume } = operations;
    // Files and directories are reached through a symlink, as by open and chdir.
    const place = locate(volume, path, node.type === 'file' || node.type === 'dir');
    const old = place.ino === undefined ? undefined : volume.stat(place.ino);
    if (old && (old.type === 'dir') !== (node.type === 'dir')) {
      throw pathError(old.type === 'dir' ? 'is-directory' : 'not-directory', path);
    }
    if (old?.type === 'dir') return false;
    const firstName = volume.limits.hardLinks ? this.firstNames.get(node) : undefined;
    const isRewritten = old?.type === 'file' && node.type === 'file';
    if (old && !isRewritten) operations.remove(place.path);
    if (firstName && !isRewritten) {
      operations.link(firstName, place.path);
      return true;
    }

    const { mode, ...others } = this.overrides;
    const chosen = node.type === 'file' && mode !== undefined ? { mode, ...others } : others;
    if (isRewritten) operations.truncate(place.path, 0);
    else {
      this.creator.create(path.endsWith('/') ? path : place.path, node, chosen);
      this.firstNames.set(node, place.path);
    }
    if (node.type !== 'file') return !old;
    this.copyContent(place.path, node);
    if (isRewritten) this.creator.update(place.path, node.xattrs, { ...timesIn(node, ['mtime']), ...chosen });
    else this.restoreTime(place.path, node);
    return !old;
  }

  private copyContent(path: ByteString, node: TreeNode): void {
    const { operations } = this;
    try {
      for (const { offset, bytes } of node.content?.() ?? []) operations.write(path, offset, bytes);
      operations.truncate(path, node.size);
    } finally {
      this.copiedBytes += operations.volume.stat(locate(operations.volume, path, false).ino as number).size;
    }
  }

  private restoreTime(path: ByteString, node: TreeNode): void {
    const place = locate(this.operations.volume, path, true);
    this.operations.setAttributes(place.path, timesIn({ ...node, ...this.overrides }, ['mtime']));
  }
}
