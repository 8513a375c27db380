// Gives a volume another layout, by writing all that it holds to a blank disk.
//
// The tables grow with the device, so the main area starts elsewhere and most addresses could not stay anyway. Blocks
// are copied as they are, and only the addresses in nodes change. Every node keeps its id, and every data block its
// place in its file. That is all that encryption, compression, fs-verity and quotas depend on, so none of them has to
// be understood here, and no key is needed.
//
// Free space is never read or written, so the work follows the content and not the size. The disk is not a valid
// volume until the end, so this relies on the image being saved in one step.
import { copyOf } from '../../../base/bytes.js';
import type { Range } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import { publishProblems } from '../../shared/problem.js';
import { ADDRESS, CHECKPOINT_FLAG, INO, LOG, SEGMENT, SUPERBLOCK_AT } from '../layout.js';
import { eachInode } from '../read/quotas.js';
import { blankCheckpoint, type Checkpoint, readPack } from '../structures/checkpoint.js';
import type { Inode } from '../structures/inode.js';
import type { Owner } from '../structures/summary.js';
import { segmentOf, sizeOf } from '../structures/superblock.js';
import type { Leaf } from '../tree/block-map.js';
import { Filesystem } from '../tree/filesystem.js';
import { writeCheckpoint } from '../write/checkpoint.js';
import { Logs } from '../write/logs.js';
import { visitFile } from './census.js';
import type { Layout } from './plan.js';

/** Changed NAT entries and summaries stay in memory until a checkpoint, so one is written after this many segments. */
const SEGMENTS_PER_CHECKPOINT = 256;

/** An empty checkpoint for the new layout, with all of the old one that does not depend on the layout. */
function carriedOver(old: Checkpoint, { sb, provisioning }: Layout): Checkpoint {
  // Older kernels expect an odd version in the first pack.
  const blank = blankCheckpoint(sb, (old.version | 1) >>> 0, provisioning);
  return {
    ...blank,
    flags: ((old.flags & ~CHECKPOINT_FLAG.largeNatBitmap) | blank.flags) >>> 0,
    versionHigh: old.versionHigh,
    elapsedTime: old.elapsedTime,
    validBlocks: old.validBlocks,
    validNodes: old.validNodes,
    validInodes: old.validInodes,
    nextFreeNid: old.nextFreeNid < sb.nidCount ? old.nextFreeNid : INO.root,
  };
}

class Copier {
  private readonly old: Filesystem;
  private readonly fs: Filesystem;
  private readonly logs: Logs;

  constructor(old: Filesystem, fs: Filesystem) {
    this.old = old;
    this.fs = fs;
    this.logs = new Logs(fs, true);
  }

  /** `staying` are the inodes whose data keeps its addresses. */
  run(staying: Set<number>): void {
    const { old, fs, logs } = this;
    this.copyHead();
    fs.nat.addBuiltIns();
    // These come first, so that no log opens in their sections.
    for (const ino of staying) this.copyPinnedData(old.inode(ino));
    for (const log of logs.active) logs.advance(log);
    for (const inode of eachInode(old)) this.copyFile(inode, staying.has(inode.ino));
    // Twice, so that either pack alone has the whole tree.
    for (let pack = 0; pack < 2; pack++) writeCheckpoint(fs, logs, false);
  }

  /** F2FS uses only the superblocks of its first segment. The rest is kept, since a boot loader may lie there. */
  private copyHead(): void {
    const { old, fs } = this;
    const head = copyOf(old.disk.read(0, Math.min(old.sb.checkpointAt, SEGMENT)));
    for (const index of [0, 1]) head.set(fs.sb.bytes, index * fs.sb.blockSize + SUPERBLOCK_AT);
    fs.disk.write(0, head);
  }

  private ownerOf({ node }: Leaf, slot: number): Owner {
    return { nid: node.nid, version: this.old.nat.get(node.nid).version, slot };
  }

  private copyPinnedData(inode: Inode): void {
    const { old, fs } = this;
    visitFile(old, inode, {
      data: (leaf, slot, address) => {
        const segment = segmentOf(fs.sb, address);
        if (fs.segments.counts[segment] === 0) fs.segments.assign(segment, LOG.coldData);
        fs.segments.validate(address, this.ownerOf(leaf, slot));
        fs.disk.write(address, old.disk.peek(address));
      },
    });
  }

  private copyFile(inode: Inode, isDataInPlace: boolean): void {
    const { old, fs, logs } = this;
    const log = logs.dataLogOf(inode);
    // The cached extent has an old address. Linux finds it again from the nodes.
    if (!isDataInPlace) inode.set({ extentStart: 0, extentAddress: 0, extentLength: 0 });
    visitFile(old, inode, {
      data: (leaf, slot, oldAddress) => {
        if (isDataInPlace) return;
        const address = logs.allocate(log, this.ownerOf(leaf, slot));
        fs.disk.write(address, old.disk.peek(oldAddress));
        leaf.node.setWord(leaf.word + slot, address);
      },
      node: (node) => {
        fs.nat.set(node.nid, { ...old.nat.get(node.nid), address: ADDRESS.reserved });
        logs.writeNode(node);
        fs.trimCache();
        if (fs.segments.held.size > SEGMENTS_PER_CHECKPOINT) writeCheckpoint(fs, logs, false);
      },
    });
  }
}

/** Afterwards `fs` is the new volume. It must have no changes since its last checkpoint. */
export function rewrite(volume: Volume, fs: Filesystem, layout: Layout, report: Report): void {
  const { sb, staying, moving } = layout;
  const checkpoint = readPack(fs.disk, fs.sb, fs.checkpoint.pack) as Checkpoint;
  const old = new Filesystem(fs.disk.takeContents(), fs.sb, checkpoint);
  const disk = fs.disk.withGeometry(sb);
  disk.resizeImage(sizeOf(sb));
  fs.startOver(disk, sb, carriedOver(checkpoint, layout));
  new Copier(old, fs).run(new Set(staying.map(({ ino }) => ino)));

  const message =
    'a pinned file had to move, so any program that has stored its block addresses must look them up again';
  const problems = moving.map(
    ({ ino }) => ({ code: 'pinned-moved', severity: 'warning', message, ino }) as const,
  );
  for (const finding of publishProblems(volume, problems, sb.blockSize)) report(finding);
}

/** In bytes, the segments that hold nothing and that no log is about to write to. */
export function* freeSegments({ sb, segments, checkpoint }: Filesystem): Generator<Range> {
  for (const [segment, count] of segments.counts.entries()) {
    if (count > 0 || checkpoint.heads.some((head) => head.segment === segment)) continue;
    const first = sb.mainAt + segment * SEGMENT;
    yield { start: first * sb.blockSize, end: (first + SEGMENT) * sb.blockSize };
  }
}
