// Mends the tree, and then fills the NAT, SIT, SSA and counts again from it.

import { copyOf, sameBytes } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { GIB } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { nameInLostFound } from '../../shared/lost-found.js';
import { publishProblems } from '../../shared/problem.js';
import { Audit } from '../check/audit.js';
import { CHECK_REQUESTS, DATA_LOGS, INO, LOG, LOGS, SEGMENT, SUPERBLOCK_AT } from '../layout.js';
import { quotaFiles } from '../read/quotas.js';
import { withNatRepair } from '../read/rescue.js';
import { bitmapSize } from '../structures/checkpoint.js';
import { isPossibleProvisioning, provisioningFor } from '../structures/geometry.js';
import { Node } from '../structures/node.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { addEntry, addLinks, recordName } from '../tree/links.js';
import type { F2fsEditor } from './editor.js';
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

function rebuildTables(fs: Filesystem, { claims, links }: Audit): void {
  const { sb, nat, segments, checkpoint } = fs;
  for (const nid of nat.used(claims.nids)) nat.release(nid);
  nat.addBuiltIns();
  const types = segments.types.slice();
  segments.discard();
  const sectionOf = (segment: number): number => Math.floor(segment / sb.segmentsPerSection);
  const dataSections = new Set<number>();
  for (const [segment, { nids, slots }] of claims.segments)
    if (nids.some((nid, offset) => nid !== 0 && slots[offset] >= 0)) dataSections.add(sectionOf(segment));
  for (const [segment, { nids, slots }] of claims.segments) {
    const isNode = !dataSections.has(sectionOf(segment));
    const keepsType = types[segment] < LOGS && types[segment] >= DATA_LOGS === isNode;
    segments.assign(segment, keepsType ? types[segment] : isNode ? LOG.warmNode : LOG.warmData);
    for (const [offset, nid] of nids.entries()) {
      if (nid === 0) continue;
      const address = sb.mainAt + segment * SEGMENT + offset;
      if (slots[offset] < 0 && !isNode) {
        // A section holds only one kind of block, so a node among data moves out.
        const { ino, nodeOffset } = new Node(fs.disk.read(address));
        segments.hold(address);
        fs.markDirty(fs.node(nid, ino, nodeOffset));
        continue;
      }
      const owner =
        slots[offset] < 0
          ? { nid, version: 0, slot: 0 }
          : { nid, version: nat.get(nid).version, slot: slots[offset] };
      segments.validate(address, owner);
    }
  }
  Object.assign(checkpoint, {
    validBlocks: claims.blocks,
    validNodes: claims.nids.size,
    validInodes: links.size,
    natBitmapSize: bitmapSize(sb.natSegments),
    sitBitmapSize: bitmapSize(sb.sitSegments),
  });
  if (!isPossibleProvisioning(sb, checkpoint) || claims.blocks > checkpoint.userBlocks)
    Object.assign(checkpoint, provisioningFor(sb));
  checkpoint.flags &= ~CHECK_REQUESTS;
  checkpoint.heads = checkpoint.heads.map(() => ({ segment: -1, offset: SEGMENT, reusing: false }));
}

export function repair(editor: F2fsEditor): Finding[] {
  const { fs, logs, volume, options } = editor;
  // Orphans that recovery could not free are taken up as any other inode without a name.
  fs.checkpoint.orphans = [];
  fs.enforcesSpace = false;
  const size = fullSize(fs);
  const { isRescued } = volume.mounted;
  const walk = (): Audit => new Audit(volume.mounted, true).run();
  // After a rescue, the SIT cannot be believed.
  const audit = isRescued ? walk() : withNatRepair(fs, walk);
  const losses = lossesOf(volume.mounted, audit);
  // Only now, or what lay past the end would pass for data.
  fs.disk.resizeImage(size);
  restoreSuperblocks(fs);
  rebuildTables(fs, audit);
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
