// Keeps the usage in ext4's quota files exact. No operation has to say what it charges: when it ends, each inode that
// it changed is compared with its state before. Limits are kept but not enforced, as for root in Linux.
import { sameBytes, zeros } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { alignUp, MIB, sum } from '../../../base/numbers.js';
import { chargeQuota, readQuota, rewriteQuota, type Usage } from '../../../vfs/posix/quota.js';
import { INO } from '../layout.js';
import { inodesInUse } from '../read/inodes-in-use.js';
import { blockAt, blocksOf } from '../read/map.js';
import { isReserved } from '../read/validity.js';
import { testBit } from '../structures/bitmap.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Group } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { storedXattrs } from '../structures/xattr.js';
import type { Allocator } from './allocator.js';
import { mapRun } from './mapping.js';

const MAX_QUOTA_WORK = 256 * MIB;

/** Users, groups and projects. */
const KINDS = [0, 1, 2] as const;
type Kind = (typeof KINDS)[number];

function quotaFile(fs: Filesystem, kind: Kind): Inode | undefined {
  const { userQuotaIno, groupQuotaIno, projectQuotaIno } = fs.sb;
  const ino = has(fs.sb, 'quota') ? [userQuotaIno, groupQuotaIno, projectQuotaIno][kind] : 0;
  return ino === 0 ? undefined : new Inode(fs, ino);
}

/** Each operation reads the quota files whole, so many orphans with large quota files could take hours. */
export function requireBoundedQuotaWork(fs: Filesystem, operations: number): void {
  if (operations > 0 && operations * sum(KINDS, (kind) => quotaFile(fs, kind)?.size ?? 0) > MAX_QUOTA_WORK)
    throw corrupt('the quota files are too large for flashfs to update; use e2fsck');
}

/** What an inode is charged with, and its ID of each kind. A value inode is charged to its users. */
function chargeOf(inode: Inode): { ids: number[]; usage: Usage } | undefined {
  const { fs, ino } = inode;
  const { inodesPerGroup } = fs.sb;
  const used = new Group(fs, Math.floor((ino - 1) / inodesPerGroup)).bitmap('inodeBitmap');
  if (!testBit(used, (ino - 1) % inodesPerGroup)) return undefined;
  if ((ino !== INO.root && isReserved(fs.sb, ino)) || inode.is('xattrValue')) return undefined;
  const values = has(fs.sb, 'ea_inode') ? storedXattrs(inode).filter(({ external }) => external).length : 0;
  const { uid, gid } = inode.owner;
  return { ids: [uid, gid, inode.project], usage: { bytes: inode.space, inodes: 1 + values } };
}

function addUsage(totals: Map<number, Usage>, id: number, { bytes, inodes }: Usage, sign = 1): void {
  const total = totals.get(id) ?? { bytes: 0, inodes: 0 };
  totals.set(id, { bytes: total.bytes + sign * bytes, inodes: total.inodes + sign * inodes });
}

function readQuotaFile(file: Inode): Uint8Array {
  const { fs } = file;
  const content = zeros(alignUp(file.size, fs.sb.blockSize));
  for (const { logical, block } of blocksOf(file)) content.set(fs.block(block), logical * fs.sb.blockSize);
  return content;
}

/** Writes the blocks that differ, as metadata. The file never shrinks. */
export function writeQuotaFile(allocator: Allocator, file: Inode, content: Uint8Array): void {
  const { fs } = file;
  const { blockSize } = fs.sb;
  for (let at = 0; at < content.length; at += blockSize) {
    const bytes = new Uint8Array(blockSize);
    bytes.set(content.subarray(at, at + blockSize));
    const old = blockAt(file, at / blockSize);
    if (old === 0 || !sameBytes(bytes, fs.block(old)))
      fs.replace(mapRun(allocator, file, at / blockSize, 1).block, bytes);
  }
  if (content.length > file.size) file.size = content.length;
}

function applyChanges(allocator: Allocator, file: Inode, kind: Kind, changes: Map<number, Usage>): void {
  let content = readQuotaFile(file).subarray(0, file.size);
  for (const [id, change] of changes) {
    const isListed = chargeQuota(content, id, change);
    if (!isListed && change.inodes > 0)
      content = rewriteQuota(content, kind, readQuota(content).set(id, change));
  }
  writeQuotaFile(allocator, file, content);
}

interface QuotaCount {
  kind: Kind;
  file: Inode;
  /** Undefined if the file is empty. */
  content?: Uint8Array;
  /** What the inodes add up to, for each ID. */
  usage: Map<number, Usage>;
}

export function countQuotas(fs: Filesystem): QuotaCount[] {
  if (!has(fs.sb, 'quota')) return [];
  const totals = KINDS.map(() => new Map<number, Usage>());
  for (const inode of inodesInUse(fs)) {
    const charge = chargeOf(inode);
    if (charge) for (const kind of KINDS) addUsage(totals[kind], charge.ids[kind], charge.usage);
  }
  return KINDS.flatMap((kind) => {
    const file = quotaFile(fs, kind);
    if (!file) return [];
    const content = file.size > 0 ? readQuotaFile(file).subarray(0, file.size) : undefined;
    return { kind, file, content, usage: totals[kind] };
  });
}

/** For each kind of ID, a quota file that charges nobody. Undefined for a kind that has no file. */
export type QuotaLimits = (Uint8Array | undefined)[];

/** The limits and grace periods, for a new file system to start from. Throws if a quota file is damaged. */
export function quotaLimitsOf(fs: Filesystem): QuotaLimits {
  requireBoundedQuotaWork(fs, 1);
  return KINDS.map((kind) => {
    const file = quotaFile(fs, kind);
    return file?.size ? rewriteQuota(readQuotaFile(file), kind, new Map()) : undefined;
  });
}

/** Counts every inode anew, and keeps the limits. A quota file that is empty beforehand gets those of `limits`. */
export function recountQuotas(allocator: Allocator, limits: QuotaLimits = []): void {
  for (const { kind, file, content, usage } of countQuotas(allocator.fs))
    writeQuotaFile(allocator, file, rewriteQuota(content ?? limits[kind], kind, usage));
}

/**
 * Charges all changes to inodes since the last `takeChanges`. Call it once, just before the next. To charge several
 * operations at once, give the state before them and the inodes that they changed.
 */
export function updateQuotas(
  allocator: Allocator,
  since?: { before: Filesystem; inodes: Set<number> },
): void {
  const { fs } = allocator;
  if (!has(fs.sb, 'quota')) return;
  const { before, inodes } = since ?? { before: fs.withoutChanges(), inodes: fs.changes.inodes };
  const changes = KINDS.map(() => new Map<number, Usage>());
  const count = (inode: Inode, sign: number): void => {
    const charge = chargeOf(inode);
    if (charge) for (const kind of KINDS) addUsage(changes[kind], charge.ids[kind], charge.usage, sign);
  };
  for (const ino of inodes) {
    count(new Inode(before, ino), -1);
    count(new Inode(fs, ino), 1);
  }
  for (const kind of KINDS) {
    const file = quotaFile(fs, kind);
    const real = [...changes[kind]].filter(([, { bytes, inodes }]) => bytes !== 0 || inodes !== 0);
    if (!file || real.length === 0) continue;
    requireBoundedQuotaWork(fs, 1);
    applyChanges(allocator, file, kind, new Map(real));
  }
}
