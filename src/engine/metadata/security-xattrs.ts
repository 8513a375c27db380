// The xattrs that hold SELinux labels and file capabilities.
import { fromText, toBytes } from '../../base/names.js';

export const SELINUX = fromText('security.selinux');
export const CAPABILITY = fromText('security.capability');

/** user:role:type, and perhaps a range. */
export function isContext(text: string): boolean {
  return /^[\w.-]+:[\w.-]+:[\w.-]+(:[\w.,:-]+)?$/.test(text);
}

export function labelValue(context: string): Uint8Array {
  return toBytes(fromText(`${context}\0`));
}
