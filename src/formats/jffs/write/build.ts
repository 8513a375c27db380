// Lays a tree out as mkfs.jffs does, in sorted order.
import { alignUp, formatSize } from '../../../base/numbers.js';
import type { NorFlash } from '../../../mtd/chip/nor.js';
import type { Build, BuildContext } from '../../../vfs/contract/format.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { atPath } from '../../../vfs/contract/limits.js';
import { blocksIn, type FormatOptions, tooLarge } from '../../../vfs/contract/options.js';
import { pagesOf } from '../../../vfs/tree/content.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { DEFAULT_ERASE_SIZE, FIRST_VERSION, ROOT_INO } from '../layout.js';
import { encodeNode, specialContent, stateOf } from '../structures/encode.js';
import {
  chunkSize,
  requireAddressable,
  requireValidEraseSize,
  writeReserve,
} from '../structures/geometry.js';

/** One for each node, and at least one. Holes are left out, except a file's last byte: only data gives it its size. */
function* chunksOf(node: TreeNode, special: Uint8Array, chunk: number): Generator<Chunk> {
  const size = node.size + special.length;
  let end = 0;
  for (const page of pagesOf(node.content?.() ?? [{ offset: 0, bytes: special }], size, chunk)) {
    yield page;
    end = page.offset + page.bytes.length;
  }
  if (end < size) yield { offset: size - 1, bytes: new Uint8Array(1) };
  if (size === 0) yield { offset: 0, bytes: special };
}

export function build(tree: TreeNode, options: FormatOptions, context: BuildContext): Build<NorFlash> {
  const { size, eraseSize = DEFAULT_ERASE_SIZE } = options;
  requireValidEraseSize(eraseSize);
  if (size !== undefined) requireAddressable(blocksIn(size, eraseSize) * eraseSize);
  return { device: { kind: 'nor', eraseSize }, write: (flash) => fill(flash, tree, options, context) };
}

function fill(flash: NorFlash, tree: TreeNode, options: FormatOptions, context: BuildContext): void {
  const { size, endian = 'little' } = options;
  const { eraseSize } = flash;
  const directories = new Map<TreeNode | undefined, number>();
  let ino = ROOT_INO;
  let end = 0;
  // Each name gets an inode of its own, which turns hard links into copies.
  for (const { path, name, node, parent } of walkTree(tree)) {
    const state = stateOf(node, directories.get(parent) ?? 0);
    if (node.type === 'dir') directories.set(node, ino);
    let version = FIRST_VERSION;
    atPath(path, () => {
      const chunks = chunksOf(node, specialContent(node, endian), chunkSize(eraseSize));
      for (const { offset, bytes: data } of chunks) {
        const bytes = encodeNode({ ...state, ino, version: version++, name, offset, data }, endian);
        requireAddressable(end + bytes.length);
        // The device grows past --size, so that the error can say exactly how much is missing.
        flash.growTo(Math.ceil((end + bytes.length) / eraseSize));
        flash.program(end, bytes);
        end += bytes.length;
      }
    });
    ino++;
  }
  if (size === undefined) return;
  // Linux does not mount a device without a block's length of free space.
  const needed = end + eraseSize;
  if (needed > size) throw tooLarge(needed, size, alignUp(needed, eraseSize));
  flash.padTo(size);
  if (size - end <= writeReserve(eraseSize)) {
    const message = `only ${formatSize(size - end)} will be free, and Linux needs more than ${formatSize(writeReserve(eraseSize))} to write`;
    context.report({ code: 'low-reserve', severity: 'warning', message });
  }
}
