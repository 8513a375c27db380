// The values of the xattrs that hold SELinux labels and file capabilities.
import { fromText } from '../../base/names.js';
import { Struct, u32 } from '../../codecs/struct.js';

export const SELINUX = fromText('security.selinux');
export const CAPABILITY = fromText('security.capability');

// From Linux, include/uapi/linux/capability.h. The inheritable sets, between these, stay empty.
const VFS_CAP_DATA = new Struct(20, { magic: u32(0), permittedLow: u32(4), permittedHigh: u32(12) });
const VFS_CAP_REVISION_2 = 0x02000000;
const VFS_CAP_FLAGS_EFFECTIVE = 1;

/** Permitted and effective, as e2fsdroid writes them. Little-endian on every machine. */
export function capabilityValue(mask: bigint): Uint8Array {
  return VFS_CAP_DATA.encode('little', {
    magic: VFS_CAP_REVISION_2 | VFS_CAP_FLAGS_EFFECTIVE,
    permittedLow: Number(BigInt.asUintN(32, mask)),
    permittedHigh: Number(mask >> 32n),
  });
}

/** user:role:type, and perhaps a range. */
export function isContext(text: string): boolean {
  return /^[\w.-]+:[\w.-]+:[\w.-]+(:[\w.,:-]+)?$/.test(text);
}

export function labelValue(context: string): Uint8Array {
  return Buffer.from(`${context}\0`);
}
