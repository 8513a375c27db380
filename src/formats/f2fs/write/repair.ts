// Repairs a volume. The tree is taken as the truth, and the tables are made to agree with it.
//
// 1. The audit walks the tree and corrects it in memory. It cannot allocate, as the SIT may be wrong, so it only
//    lists the directory entries that have to be added or removed.
// 2. What that gave up is worked out while the old tables are still there to compare with.
// 3. The NAT, SIT, summaries and counts are rebuilt from the blocks that the walk claimed, and each log starts anew.
// 4. Allocation is safe again: the listed entries change, and inodes without a name go to /lost+found.
//
// The editor then writes both checkpoint packs.

import { copyOf, sameBytes } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { GIB } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { nameInLostFound } from '../../shared/lost-found.js';
import { publishProblems } from '../../shared/problem.js';
import { Audit } from '../check/audit.js';
import { type Claims, NODE_ITSELF } from '../check/claims.js';
import { CHECK_REQUESTS, INO, isNodeLog, LOG, LOGS, SEGMENT, SUPERBLOCK_AT } from '../layout.js';
import { quotaFiles } from '../read/quotas.js';
import { withNatRepair } from '../read/rescue.js';
import { bitmapSize, closedHeads } from '../structures/checkpoint.js';
import { isPossibleProvisioning, provisioningFor } from '../structures/geometry.js';
import { Node } from '../structures/node.js';
import { has } from '../structures/superblock.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { addEntry, addLinks, recordName } from '../tree/links.js';
import type { EditContext } from './context.js';
import { lossesOf } from './losses.js';
import { setParentEntry } from './names.js';
import { createQuotaFile } from './quota-files.js';

/** Saving writes out all that is added, and a superblock can claim terabytes. */
const MAX_GROWTH = 4 * GIB;

/** The size that the image must have for the volume to fit. */
function fullSize({ disk, sb }: Filesystem): number {
  const { size } = disk.contents;
  if (size >= sb.mainEnd * sb.blockSize) return size;
  const full = sb.blockCount * sb.blockSize;
  if (full - size <= MAX_GROWTH) return full;
  throw new FlashfsError(
    'limit',
    `a repair adds at most ${MAX_GROWTH / GIB} GiB to an image; extend it to ${full} bytes first`,
  );
}

function restoreSuperblocks({ disk, sb }: Filesystem): void {
  for (const index of [0, 1]) {
    const block = copyOf(disk.read(index));
    block.set(sb.bytes, SUPERBLOCK_AT);
    if (!sameBytes(block, disk.read(index))) disk.write(index, block);
  }
}

/** Fills the SIT and the summaries with the claimed blocks. */
function rebuildSegments(fs: Filesystem, claims: Claims): void {
  const { sb, nat, segments } = fs;
  const oldTypes = segments.types.slice();
  segments.discard();
  const sectionOf = (segment: number): number => Math.floor(segment / sb.segmentsPerSection);
  const dataSections = new Set<number>();
  for (const [segment, { nids, slots }] of claims.segments)
    if (nids.some((nid, offset) => nid !== 0 && slots[offset] !== NODE_ITSELF))
      dataSections.add(sectionOf(segment));
  for (const [segment, { nids, slots }] of claims.segments) {
    const holdsNodes = !dataSections.has(sectionOf(segment));
    const oldType = oldTypes[segment];
    const keepsType = oldType < LOGS && isNodeLog(oldType) === holdsNodes;
    const warmLog = holdsNodes ? LOG.warmNode : LOG.warmData;
    segments.assign(segment, keepsType ? oldType : warmLog);
    for (const [offset, nid] of nids.entries()) {
      if (nid === 0) continue;
      const address = sb.mainAt + segment * SEGMENT + offset;
      const slot = slots[offset];
      if (slot !== NODE_ITSELF) segments.validate(address, { nid, version: nat.get(nid).version, slot });
      else if (holdsNodes) segments.validate(address, { nid, version: 0, slot: 0 });
      else {
        // A section holds only one kind of block, so a node among data is written again elsewhere.
        const { ino, nodeOffset } = new Node(fs.disk.read(address));
        segments.hold(address);
        fs.markDirty(fs.node(nid, ino, nodeOffset));
      }
    }
  }
}

function rebuildTables(fs: Filesystem, { claims, links }: Audit): void {
  const { sb, nat, checkpoint } = fs;
  for (const nid of nat.used(claims.nids)) nat.release(nid);
  nat.addBuiltIns();
  rebuildSegments(fs, claims);
  checkpoint.validBlocks = claims.blocks;
  checkpoint.validNodes = claims.nids.size;
  checkpoint.validInodes = links.size;
  checkpoint.natBitmapSize = bitmapSize(sb.natSegments);
  checkpoint.sitBitmapSize = bitmapSize(sb.sitSegments);
  if (!isPossibleProvisioning(sb, checkpoint) || claims.blocks > checkpoint.userBlocks)
    Object.assign(checkpoint, provisioningFor(sb));
  checkpoint.flags &= ~CHECK_REQUESTS;
  checkpoint.heads = closedHeads();
}

export function repair(editor: EditContext): Finding[] {
  const { fs, logs, volume, options } = editor;
  // Orphans that recovery could not free are taken up as any other inode without a name.
  fs.checkpoint.orphans = [];
  fs.enforcesSpace = false;
  const size = fullSize(fs);
  const { isRescued } = volume.mounted;
  const walk = (): Audit => new Audit(volume.mounted, true).run();
  // Repairing a NAT entry relies on the SIT, which cannot be trusted after a rescue.
  const audit = isRescued ? walk() : withNatRepair(fs, walk);
  const losses = lossesOf(volume.mounted, audit);
  // Grow the image only after the walk, or the added zeros would pass for the missing data.
  fs.disk.resizeImage(size);
  restoreSuperblocks(fs);
  rebuildTables(fs, audit);
  if (has(fs.sb, 'ro')) fs.extendMainArea();
  for (const log of logs.active) logs.advance(log);

  const time = options.now();
  for (const { ino } of quotaFiles(fs.sb))
    if (!audit.links.has(ino)) createQuotaFile(fs, ino, { atime: time, mtime: time, ctime: time });
  for (const { parent, entry } of audit.entriesToRemove) new Directory(fs, fs.inode(parent)).remove(entry);
  const root = fs.inode(INO.root);
  if (root.is('dentry')) new Directory(fs, root).leaveInline();
  for (const { parent, name, ino } of audit.entriesToAdd) addEntry(fs, fs.inode(parent), name, fs.inode(ino));
  const rescues = [...audit.orphans].map((ino) => {
    const { slot, finding } = nameInLostFound(volume, editor, ino, time);
    const home = fs.inode(slot.directory);
    if (home.advises('encrypted'))
      throw new FlashfsError('unsupported', 'files have lost their names, and /lost+found is encrypted');
    const inode = fs.inode(ino);
    addEntry(fs, home, slot.name, inode);
    recordName(fs, inode, home, slot.name);
    if (inode.type === 'dir') {
      setParentEntry(fs, inode, home);
      addLinks(fs, home, 1);
    }
    return finding;
  });
  const lost = publishProblems(volume, losses, fs.sb.blockSize).map((finding) => ({
    ...finding,
    repaired: true,
  }));
  return [...lost, ...rescues];
}
