// File capabilities, from Linux's include/uapi/linux/capability.h. Little-endian on every machine.
import { Struct, u32 } from '../../codecs/structs/struct.js';

/** vfs_cap_data. */
export const CAP_DATA = new Struct(20, {
  magic: u32(0),
  permittedLow: u32(4),
  inheritableLow: u32(8),
  permittedHigh: u32(12),
  inheritableHigh: u32(16),
});
/** vfs_ns_cap_data. The shorter revisions read as this one once zeros are added. */
export const NS_CAP_DATA = new Struct(24, { ...CAP_DATA.fields, rootId: u32(20) });
export const REVISION_2 = 0x02000000;
/** The size of each revision. The first has only the low words, and the third adds a namespace's root uid. */
export const REVISION_SIZES: ReadonlyMap<number, number> = new Map([
  [0x01000000, 12],
  [REVISION_2, CAP_DATA.size],
  [0x03000000, NS_CAP_DATA.size],
]);
export const CAP_HEADER = new Struct(4, { magic: u32(0) });
export const EFFECTIVE = 1;

/** In the order of their numbers. */
export const NAMES =
  `chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable
  net_bind_service net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot
  sys_ptrace sys_pacct sys_admin sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease
  audit_write audit_control setfcap mac_override mac_admin syslog wake_alarm block_suspend audit_read
  perfmon bpf checkpoint_restore`
    .split(/\s+/)
    .map((name) => `cap_${name}`);
