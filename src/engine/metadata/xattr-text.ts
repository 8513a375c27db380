// Xattr values as people read them. xattr-values.ts goes the other way.
import { fromHex } from '../../base/bytes.js';
import { type ByteString, fromBytes, isText, toText } from '../../base/names.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../../vfs/posix/acl.js';
import type { Change } from '../../vfs/tree/diff.js';
import { aclToLines } from './acl-text.js';
import { capabilitiesToText } from './capabilities.js';
import { CAPABILITY } from './security-xattrs.js';

/** UTF-8 with no control characters but tabs and line ends. The NUL that a C program ends it with is dropped. */
function plainText(value: Uint8Array): string | undefined {
  const bytes = fromBytes(value).replace(/(?<=.)\0$/s, '') as ByteString;
  const text = toText(bytes);
  return isText(bytes) && !/[^\P{Cc}\t\r\n]/u.test(text) ? text : undefined;
}

/** Capabilities as getcap prints them, an ACL as setfacl takes it, and any other value if it is text. */
export function xattrText(name: string, value: Uint8Array): string | undefined {
  if (name === CAPABILITY) return capabilitiesToText(value);
  if (name !== ACL_ACCESS && name !== ACL_DEFAULT) return plainText(value);
  return aclToLines(value)
    ?.map((line) => line.split('\t')[0])
    .join(',');
}

const MOST_REMEMBERED_CHANGES = 1000;

/** Gives a change its text forms. A relabelled tree has the same few changes in every file, so these share their strings. */
export function xattrChangeDescriber(): (change: Change) => Change {
  const remembered = new Map<string, Change>();
  return (change) => {
    const { field, detail, a, b } = change;
    const key = `${a} ${b} ${detail}`;
    const known = remembered.get(key);
    if (known) return { ...known };
    const [aText, bText] = [a, b].map((hex) =>
      hex === null ? undefined : xattrText(`${detail}`, fromHex(`${hex}`)),
    );
    const described = { field, detail, a, b, aText, bText };
    if (remembered.size < MOST_REMEMBERED_CHANGES) remembered.set(key, described);
    return described;
  };
}
