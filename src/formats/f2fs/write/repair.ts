// Mends the tree, and then fills the NAT, SIT, SSA and counts again from it.
import { sameBytes } from '../../../base/bytes.js';
import type { Finding } from '../../../vfs/finding.js';
import { shelter } from '../../../vfs/lost-found.js';
import { pathsByInode } from '../../../vfs/walk.js';
import { Audit } from '../check/audit.js';
import { Directory } from '../directory.js';
import type { Filesystem } from '../filesystem.js';
import { CHECKPOINT_FLAG, DATA_LOGS, LOG, LOGS, SEGMENT, SUPERBLOCK_AT } from '../layout.js';
import { addEntry, addLinks, recordName } from '../links.js';
import { mendingNat } from '../rescue.js';
import type { F2fsEditor } from './editor.js';
import { setParentEntry } from './names.js';

function restoreSuperblocks({ disk, sb }: Filesystem): void {
  disk.medium.store.resize(Math.max(disk.medium.store.size, sb.blockCount * sb.blockSize));
  for (const index of [0, 1]) {
    const block = Buffer.from(disk.read(index));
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
  for (const [segment, { nids, slots }] of claims.segments) {
    const isNode = slots[nids.findIndex((nid) => nid !== 0)] < 0;
    const keepsType = types[segment] < LOGS && types[segment] >= DATA_LOGS === isNode;
    segments.assign(segment, keepsType ? types[segment] : isNode ? LOG.warmNode : LOG.warmData);
    for (const [offset, nid] of nids.entries()) {
      if (nid === 0) continue;
      const owner =
        slots[offset] < 0
          ? { nid, version: 0, slot: 0 }
          : { nid, version: nat.get(nid).version, slot: slots[offset] };
      segments.validate(sb.mainAt + segment * SEGMENT + offset, owner);
    }
  }
  Object.assign(checkpoint, {
    validBlocks: claims.blocks,
    validNodes: claims.nids.size,
    validInodes: links.size,
  });
  checkpoint.flags &= ~CHECKPOINT_FLAG.needsFsck;
  checkpoint.heads = checkpoint.heads.map(() => ({ segment: -1, offset: SEGMENT, reusing: false }));
}

export function repair(editor: F2fsEditor): Finding[] {
  const { fs, logs, volume, options } = editor;
  // Orphans that recovery could not free are taken up as any other inode without a name.
  fs.checkpoint.orphans = [];
  fs.enforcesSpace = false;
  restoreSuperblocks(fs);
  const { isRescued } = volume.mounted;
  const walk = (): Audit => new Audit(fs, true).run(isRescued);
  // After a rescue, the SIT cannot be believed.
  const audit = isRescued ? walk() : mendingNat(fs, walk);
  rebuildTables(fs, audit);
  for (const log of logs.active) logs.advance(log);

  for (const { parent, entry } of audit.doomed) new Directory(fs, fs.inode(parent)).remove(entry);
  for (const { parent, name, ino } of audit.homeless) addEntry(fs, fs.inode(parent), name, fs.inode(ino));
  const rescues = [...audit.orphans].map((ino) => {
    const { slot, finding } = shelter(volume, editor, ino, options.now());
    const [home, inode] = [fs.inode(slot.directory), fs.inode(ino)];
    addEntry(fs, home, slot.name, inode);
    recordName(fs, inode, home, slot.name);
    if (inode.type === 'dir') {
      setParentEntry(fs, inode, home);
      addLinks(fs, home, 1);
    }
    return finding;
  });
  const paths = pathsByInode(volume);
  const message = 'these bytes are lost, and now read as zeros';
  const losses = audit.problems.flatMap(({ ino = 0, range }): Finding[] =>
    range
      ? [
          {
            code: 'data-lost',
            severity: 'warning',
            message,
            paths: paths.get(ino),
            ranges: [range],
            repaired: true,
          },
        ]
      : [],
  );
  return [...losses, ...rescues];
}
