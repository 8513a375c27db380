// The xattrs that hold SELinux labels and file capabilities.
import { fromText, toBytes } from '../../base/names.js';
import type { FileType } from '../../vfs/contract/inode.js';

export { SELINUX } from '../../vfs/posix/selinux.js';

export const CAPABILITY = fromText('security.capability');

/** How a line of file_contexts restricts itself to one type of file. */
export const TYPE_BY_FLAG = new Map<string, FileType>([
  ['--', 'file'],
  ['-d', 'dir'],
  ['-l', 'symlink'],
  ['-c', 'char'],
  ['-b', 'block'],
  ['-p', 'fifo'],
  ['-s', 'socket'],
]);

/** user:role:type, and perhaps a range. */
export function isContext(text: string): boolean {
  return /^[\w.-]+:[\w.-]+:[\w.-]+(:[\w.,:-]+)?$/.test(text);
}

export function labelValue(context: string): Uint8Array {
  return toBytes(fromText(`${context}\0`));
}
