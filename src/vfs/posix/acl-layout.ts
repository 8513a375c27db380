// POSIX ACLs, from Linux's include/uapi/linux/posix_acl_xattr.h. JFFS2, F2FS and ext share the compact form.
import { Struct, u16, u32 } from '../../codecs/structs/struct.js';

export const HEADER = new Struct(4, { version: u32(0) });
/** In the compact form, an entry that names nobody. */
export const SHORT_ENTRY = new Struct(4, { tag: u16(0), permissions: u16(2) });
export const ENTRY = new Struct(8, { ...SHORT_ENTRY.fields, id: u32(4) });
export const XATTR_VERSION = 2;
export const COMPACT_VERSION = 1;
export const TAG = { owner: 1, user: 2, owningGroup: 4, group: 8, mask: 0x10, other: 0x20 };
export const ALL_PERMISSIONS = 7;
