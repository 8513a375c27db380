import { fromHex } from '../base/bytes.js';
import type { ByteString } from '../base/names.js';
import type { Stat } from '../vfs/contract/inode.js';
import type { Volume } from '../vfs/contract/volume.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../vfs/posix/acl.js';
import { type Entry, entryOf } from '../vfs/tree/entry.js';
import { aclToLines } from './metadata/acl-text.js';
import { CAPABILITY, SELINUX } from './metadata/security-xattrs.js';
import { xattrText } from './metadata/xattr-text.js';

/** All that `flashfs stat` shows. A value that Linux could not read has no text form, and is only in `xattrs`. */
export interface EntryDetails extends Entry {
  /** Seconds since 1970. */
  atime: number;
  atimeNsec?: number;
  ctime: number;
  ctimeNsec?: number;
  /** The SELinux label. */
  label?: string;
  /** As getcap prints them, such as `cap_net_raw=ep`. */
  capabilities?: string;
  /** The lines that `getfacl -n` prints. */
  acl?: string[];
  /** Likewise, what new entries in this directory inherit. */
  defaultAcl?: string[];
  /** Those of `xattrs` that have a text form. */
  xattrsText?: Record<string, string>;
}

export function detailsOf(volume: Volume, path: ByteString, stat: Stat): EntryDetails {
  const entry = entryOf(volume, path, stat);
  const { xattrs = {} } = entry;
  const texts = Object.entries(xattrs).flatMap(([name, hex]) => {
    const text = xattrText(name, fromHex(hex));
    return text === undefined ? [] : [[name, text]];
  });
  const xattrsText: Record<string, string> = Object.fromEntries(texts);
  const aclIn = (name: string): string[] | undefined => aclToLines(fromHex(xattrs[name] ?? ''));
  const optional = {
    atimeNsec: stat.atimeNsec,
    ctimeNsec: stat.ctimeNsec,
    label: xattrsText[SELINUX],
    capabilities: xattrsText[CAPABILITY],
    acl: aclIn(ACL_ACCESS),
    defaultAcl: aclIn(ACL_DEFAULT),
    xattrsText: texts.length > 0 && xattrsText,
  };
  const present = Object.entries(optional).filter(([, value]) => value);
  return { ...entry, atime: stat.atime, ctime: stat.ctime, ...Object.fromEntries(present) };
}
