// Translates between an inode's fields and the flags, project and compression that all formats share.

import type { FileCompression, InodeSettings } from '../../../vfs/contract/inode.js';
import type { Limits } from '../../../vfs/contract/limits.js';
import { bitsOfFlags, flagsOfBits, type InodeFlag } from '../../../vfs/posix/inode-flags.js';
import { LIMITS, PLAIN_FLAGS } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import { has, type Superblock } from '../structures/superblock.js';
import { algorithmOf } from './cluster.js';

export const PLAIN_BITS: number = bitsOfFlags(PLAIN_FLAGS);

/** Compression is a choice of storage, so a volume without it is not taken to have lost the flag. */
export function limitsOf(sb: Superblock): Limits {
  if (has(sb, 'compression')) return LIMITS;
  return { ...LIMITS, flags: LIMITS.flags?.filter((flag) => flag !== 'compress') };
}

function compressionOf(inode: Inode): FileCompression | false {
  if (!inode.hasCompressionFields) return false;
  return {
    algorithm: algorithmOf(inode),
    logClusterSize: inode.extra('logClusterSize'),
    flags: inode.extra('compressFlags'),
    isReleased: inode.is('released'),
  };
}

export function settingsOf(sb: Superblock, inode: Inode): InodeSettings {
  // These three are not stored as bits of `flags`.
  const derived: InodeFlag[] = [];
  if (inode.hasCompressionFields) derived.push('compress');
  if (inode.advises('verity')) derived.push('verity');
  if (inode.is('pinned')) derived.push('pin');
  const flags = flagsOfBits((inode.get('flags') & PLAIN_BITS) | bitsOfFlags(derived));
  const project = has(sb, 'project_quota') ? inode.extra('project') : 0;
  const settings: InodeSettings = {};
  if (flags.length > 0) settings.flags = flags;
  if (project !== 0) settings.project = project;
  if (has(sb, 'compression')) settings.compression = compressionOf(inode);
  return settings;
}

/** Replaces the flags and project that a new, empty inode inherited. Compression is set by `createInode`. */
export function applySettings(inode: Inode, { flags = [], project = 0 }: InodeSettings): void {
  const others = inode.get('flags') & ~PLAIN_BITS;
  inode.set({ flags: (others | (bitsOfFlags(flags) & PLAIN_BITS)) >>> 0 });
  inode.setExtra('project', project);
  if (flags.includes('pin') && inode.type === 'file') {
    // A pinned file is reached by its block addresses, so it cannot lie in its inode.
    inode.mark('data', false);
    inode.mark('pinned', true);
  }
}
