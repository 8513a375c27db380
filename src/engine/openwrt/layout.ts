// The names and structures that overlayfs and OpenWrt's fstools, padjffs2 and fwtool agree on.
import { fromText } from '../../base/names.js';
import { KIB } from '../../base/numbers.js';
import { Struct, u8, u32 } from '../../codecs/structs/struct.js';

export const FIRMWARE_PARTITION = 'firmware';
export const OVERLAY_PARTITION = 'rootfs_data';

// In the overlay's root.
export const UPPER = fromText('upper');
export const WORK = fromText('work');
/** A symlink. Unless it leads to `STATE_READY`, fstools empties the overlay at the next boot. */
export const STATE = fromText('.fs_state');
export const STATE_READY = fromText('2');
/** What the root may hold before fstools has made `upper`. Anything else there means the older layout. */
export const HOUSEKEEPING: readonly string[] = [WORK, STATE, 'lost+found', 'sysupgrade.tgz'];

/** Xattrs with this prefix are overlayfs's own, and it does not show them. */
export const PRIVATE_XATTRS = 'trusted.overlay.';
export const OPAQUE = fromText('trusted.overlay.opaque');
/** With these, part of an upper file or directory lies elsewhere in the lower tree. OpenWrt turns neither on. */
export const INDIRECTIONS = ['trusted.overlay.redirect', 'trusted.overlay.metacopy'].map(fromText);
export const YES = 'y';
/** Before Linux 3.18, a whiteout was a symlink with this target and this xattr. */
export const OLD_WHITEOUT_TARGET = fromText('(overlay-whiteout)');
export const OLD_WHITEOUT = fromText('trusted.overlay.whiteout');

/** The erase sizes that padjffs2 puts markers for, in ascending order. */
export const ERASE_SIZES: readonly number[] = [4, 8, 16, 32, 64, 128, 256].map((count) => count * KIB);
export const LARGEST_BLOCK: number = Math.max(...ERASE_SIZES);

/** Big-endian. It ends each chunk that fwtool appends; `size` includes it, and `crc` covers all before it. */
export const FWTOOL_TRAILER = new Struct(16, { magic: u32(0), crc: u32(4), type: u8(8), size: u32(12) });
export const FWTOOL_MAGIC = 0x46577830;
export const FWTOOL_SIGNATURE = 0;

export const ELF_HEADER = new Struct(6, { magic: u32(0), byteOrder: u8(5) });
export const ELF_MAGIC = 0x7f454c46;
export const ELF_BIG_ENDIAN = 2;
