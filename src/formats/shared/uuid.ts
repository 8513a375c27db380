import { fromHex, toHex } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, encodeUtf8, toBytes } from '../../base/names.js';
import { KIB } from '../../base/numbers.js';
import { createSha256 } from '../../codecs/checksums/sha256.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';

const HASHED_AT_ONCE = 64 * KIB;

export function formatUuid(bytes: Uint8Array): string {
  return toHex(bytes).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

export function parseUuid(text: string): Uint8Array {
  if (!/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text)) {
    throw new FlashfsError('usage', '--uuid must look like 01234567-89ab-cdef-0123-456789abcdef');
  }
  return fromHex(text.replaceAll('-', ''));
}

/** A version 8 UUID from the tree's names, sizes and times, so that the same input gives the same image. */
export function deriveUuid(tree: TreeNode, salt: string): Uint8Array {
  const hash = createSha256().update(encodeUtf8(salt));
  let pending = '';
  for (const { path, node } of walkTree(tree)) {
    pending += `${path}\0${node.size} ${node.mtime} ${node.mode}\0`;
    if (pending.length < HASHED_AT_ONCE) continue;
    hash.update(toBytes(pending as ByteString));
    pending = '';
  }
  hash.update(toBytes(pending as ByteString));
  const hex = toHex(hash.digest());
  return fromHex(`${hex.slice(0, 12)}8${hex.slice(13, 16)}a${hex.slice(17, 32)}`);
}
