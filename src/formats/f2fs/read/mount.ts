import { corrupt, FlashfsError, hasCode, unlessCorrupt } from '../../../base/errors.js';
import { hex } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { CHECK_REQUESTS, CHECKPOINT, CHECKPOINT_FLAG, ENCODING, INO, SUPERBLOCK_AT } from '../layout.js';
import {
  blankCheckpoint,
  type Checkpoint,
  newestPack,
  packAt,
  readPack,
  readValidHeader,
} from '../structures/checkpoint.js';
import { provisioningFor } from '../structures/geometry.js';
import {
  bestCopy,
  has,
  readSuperblocks,
  type Superblock,
  unknownFeatures,
} from '../structures/superblock.js';
import { Filesystem } from '../tree/filesystem.js';
import { type ChainLink, readChain } from './chain.js';
import { recover } from './recover.js';
import { findNodes, withNatRepair } from './rescue.js';

export interface Mounted {
  fs: Filesystem;
  /** The NAT was rebuilt from the nodes' footers, and no other table can be trusted. */
  isRescued: boolean;
  /** The work for recovery, whether or not it was applied: fsynced nodes, and inodes that were deleted while open. */
  fsyncs: ChainLink[];
  orphans: number[];
  findings: Finding[];
}

const unsupported = (what: string): FlashfsError =>
  new FlashfsError('unsupported', `${what} are not supported`);

function requireSupported(sb: Superblock): void {
  if (has(sb, 'blkzoned')) throw unsupported('zoned F2FS volumes');
  if (has(sb, 'device_alias')) throw unsupported('F2FS volumes with device aliases');
  if (sb.firstDevice[0] !== 0) throw unsupported('multi-device F2FS volumes');
  if (has(sb, 'casefold') && sb.encoding !== ENCODING.utf8)
    throw unsupported(`F2FS names in encoding number ${sb.encoding}`);
}

function hasUsableNat(fs: Filesystem): boolean {
  return (
    unlessCorrupt(() => fs.nat.get(INO.node).address !== 0 && fs.inode(INO.root).type === 'dir') ?? false
  );
}

function rescue(disk: Disk, sb: Superblock, old: Checkpoint | undefined): Filesystem {
  const nodes = findNodes(disk, sb);
  const version = [...nodes.values()].reduce((highest, node) => Math.max(highest, node.version), 0);
  const fs = new Filesystem(disk, sb, old ?? blankCheckpoint(sb, version, provisioningFor(sb)));
  fs.nat.table.discard();
  fs.nat.addBuiltIns();
  for (const [nid, { ino, address }] of nodes) fs.nat.set(nid, { version: 0, ino, address });
  if (!hasUsableNat(fs)) throw corrupt('this F2FS image has no root directory left');
  return fs;
}

function describeDamage(
  disk: Disk,
  copies: (Superblock | undefined)[],
  sb: Superblock,
  checkpoint?: Checkpoint,
): Finding[] {
  const findings: Finding[] = copies.flatMap((copy, index) => {
    const offset = index * sb.blockSize + SUPERBLOCK_AT;
    if (copy?.wrongFields.length === 0) return [];
    const fault = copy
      ? `is wrong in ${copy.wrongFields.join(', ')}`
      : 'is not valid, so the other copy is used';
    return { code: 'bad-superblock', severity: 'error', message: `superblock ${index + 1} ${fault}`, offset };
  });
  const unknown = unknownFeatures(sb);
  if (unknown)
    findings.push({
      code: 'unknown-feature',
      severity: 'warning',
      message: `the feature bits ${hex(unknown)} are unknown, and may change what files mean`,
    });
  if (disk.contents.size < sb.mainEnd * sb.blockSize) {
    findings.push({
      code: 'truncated-image',
      severity: 'error',
      message: `the image ends at ${disk.contents.size} of its ${sb.blockCount * sb.blockSize} bytes`,
    });
  }
  if (checkpoint && checkpoint.flags & CHECK_REQUESTS) {
    const offset = packAt(sb, checkpoint.pack) * sb.blockSize;
    findings.push({
      code: 'needs-fsck',
      severity: 'warning',
      message: 'Linux has marked the file system as needing a check',
      offset,
    });
  }
  return findings;
}

/** Linux takes the newest valid pack. If its contents are impossible, Linux fails and does not try the other. */
function describeSkippedPack(disk: Disk, sb: Superblock, used: Checkpoint): Finding[] {
  const headers = [0, 1].map((pack) => readValidHeader(disk, sb, pack));
  const newest = headers.indexOf(newestPack(headers));
  if (newest === used.pack) return [];
  const message = 'the newest checkpoint has an impossible layout, so the one before it is shown';
  return [{ code: 'bad-checkpoint', severity: 'error', message, offset: packAt(sb, newest) * sb.blockSize }];
}

function describeRescue(sb: Superblock, hasCheckpoint: boolean): Finding {
  const lost = hasCheckpoint ? 'the NAT is' : 'both checkpoints are';
  return {
    code: hasCheckpoint ? 'bad-nat' : 'bad-checkpoint',
    severity: 'error',
    message: `${lost} lost, so the tree is pieced together from the newest copy of each node`,
    offset: (hasCheckpoint ? sb.natAt : sb.checkpointAt) * sb.blockSize,
  };
}

/**
 * Mounts a volume without writing to it.
 *
 * 1. Take the better superblock, and refuse the kinds of volume that we do not support.
 * 2. Take the newest usable checkpoint pack. It says which copy of each NAT block is current, and the NAT leads to
 *    the root. Nothing else is read until it is needed.
 * 3. If there is no pack, or the NAT does not lead to the root, rebuild the NAT from the nodes' footers (rescue.ts).
 * 4. Otherwise, with `replay`, apply in memory what was fsynced after the checkpoint (recover.ts). If that fails,
 *    drop all of its changes and show the checkpoint.
 *
 * Each fallback adds a finding, so a damaged volume never passes for a sound one.
 */
export function mount(disk: Disk, replay: boolean): Mounted {
  const copies = readSuperblocks(disk.contents);
  const sb = bestCopy(copies) as Superblock;
  requireSupported(sb);
  // The tables lie before the main area. Past this check, none is larger than the image, whatever the superblock says.
  if (disk.storedBlocks <= sb.mainAt)
    throw corrupt('this F2FS image ends before its first file, and has no root directory left');
  const load = (): Checkpoint | undefined => newestPack([0, 1].map((pack) => readPack(disk, sb, pack)));
  const checkpoint = load();
  if (
    checkpoint &&
    checkpoint.flags & CHECKPOINT_FLAG.largeNatBitmap &&
    checkpoint.checksumOffset !== CHECKPOINT.size
  )
    throw unsupported('F2FS checkpoints with the large NAT bitmap of f2fs-tools 1.12 and earlier');
  const findings = describeDamage(disk, copies, sb, checkpoint);
  if (checkpoint) findings.push(...describeSkippedPack(disk, sb, checkpoint));
  const fs = checkpoint && new Filesystem(disk, sb, checkpoint);
  if (!fs || !hasUsableNat(fs)) {
    findings.push(describeRescue(sb, checkpoint !== undefined));
    return { fs: rescue(disk, sb, checkpoint), isRescued: true, fsyncs: [], orphans: [], findings };
  }

  const chain = has(sb, 'ro') ? [] : readChain(fs);
  const mounted = {
    fs,
    isRescued: false,
    fsyncs: chain.filter(({ fsync }) => fsync),
    orphans: [...checkpoint.orphans],
    findings,
  };
  if (!replay) return mounted;
  const onRepaired = (nid: number): void => {
    const message = `the NAT has lost node ${nid}, which recovery needs; it is found by its footer`;
    findings.push({
      code: 'nat-mismatch',
      severity: 'error',
      message,
      offset: fs.nat.table.addressOf(nid) * sb.blockSize,
    });
  };
  try {
    return { ...mounted, fsyncs: withNatRepair(fs, () => recover(fs, chain), onRepaired) };
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'invalid', 'limit', 'no-space')) throw error;
    findings.push({
      code: 'bad-recovery',
      severity: 'error',
      message: `recovery fails (${error.message}), so the last checkpoint is shown`,
    });
    return { ...mounted, fsyncs: [], fs: new Filesystem(disk, sb, load() as Checkpoint) };
  }
}
