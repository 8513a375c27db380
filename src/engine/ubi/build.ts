// Builds UBIFS inside UBI, as mkfs.ubifs and then ubinize do.
//
// The one volume is as small as its UBIFS allows, and is marked for autoresize. So the first attach decides its size,
// when the bad blocks are known, and the reserve that the kernel wants for them. Beside the volumes that `--like` keeps,
// it has the ID, the mark and the size of the one that it replaces.
import { FlashfsError } from '../../base/errors.js';
import { fromText } from '../../base/names.js';
import { formatSize, MAX_U32, sizeArgument } from '../../base/numbers.js';
import { ubifs } from '../../formats/ubifs/format.js';
import { MIN_LEB_SIZE, MIN_LEBS, SUPERBLOCK } from '../../formats/ubifs/layout.js';
import { FILE_SYSTEM_OPTIONS } from '../../formats/ubifs/mkfs/options.js';
import { leastLebCount } from '../../formats/ubifs/mkfs/plan.js';
import { VolumeTooSmall } from '../../formats/ubifs/mkfs/size.js';
import { decodeSuperblock } from '../../formats/ubifs/structures/superblock.js';
import { Medium } from '../../mtd/store/medium.js';
import { Overlay } from '../../mtd/store/overlay.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { lebSizeOf, pebSizeOf, planUbi, type RawFlash } from '../../mtd/ubi/geometry.js';
import { ubiCrc } from '../../mtd/ubi/headers.js';
import { OWN_PEBS } from '../../mtd/ubi/layout.js';
import { PebIo } from '../../mtd/ubi/peb-io.js';
import { spaceOf, type UbiSpace } from '../../mtd/ubi/space.js';
import { formatUbi } from '../../mtd/ubi/write/format.js';
import { requireNewName } from '../../mtd/ubi/write/new-record.js';
import { type Build, type BuildContext, buildOn, type Format } from '../../vfs/contract/format.js';
import { blocksIn } from '../../vfs/contract/options.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { keepVolumes } from './like.js';
import { DEFAULT_VOLUME, planFlash, type UbiOptions } from './options.js';

/** The smallest volume in which Linux mounts the UBIFS that `bytes` start with. Undefined if they hold none. */
export function leastVolumeSize(bytes: ByteSource): number | undefined {
  const sb = decodeSuperblock(bytes.read(0, SUPERBLOCK.size));
  return sb && Math.max(sb.lebCnt, leastLebCount(sb, 0), MIN_LEBS.total) * sb.lebSize;
}

function markBadBlocks(flash: RawFlash, badBlocks: readonly number[], blockCount: number | undefined): void {
  for (const block of badBlocks) {
    if (blockCount === undefined) throw new FlashfsError('usage', '--bad-blocks needs --size');
    if (block >= blockCount)
      throw new FlashfsError('usage', `bad block ${block} lies outside the ${blockCount} blocks of --size`);
    flash.growTo(blockCount);
    if (!flash.markBad(block))
      throw new FlashfsError('usage', '--bad-blocks needs --oob-size, since the mark lies in the OOB');
  }
}

/** Before any volume is made. */
function spaceIn(io: PebIo, total: number): UbiSpace {
  const bad = io.flash.badBlocks().length;
  return spaceOf(io, [], { total, bad, unusable: bad });
}

/** Throws unless a flash of `total` blocks has room for the LEBs that UBIFS needs, given the most that it may have. */
function requireRoom(
  io: PebIo,
  total: number,
  otherLebs: number,
  neededIn: (volumeLebs: number) => number,
): void {
  const { flash } = io;
  const fits = (count: number): boolean =>
    spaceIn(io, count).spare - otherLebs >= neededIn(count - OWN_PEBS - otherLebs);
  if (fits(total)) return;
  let needed = total;
  while (!fits(needed)) needed++;
  const excess = formatSize((needed - total) * flash.eraseSize);
  const problem = `the content and UBI's reserves are ${excess} too large for ${formatSize(total * flash.eraseSize)}`;
  throw new FlashfsError(
    'no-space',
    `${problem}; it needs --size ${sizeArgument(needed * flash.eraseSize)} or more`,
  );
}

export function build(tree: TreeNode, options: UbiOptions, context: BuildContext): Build<RawFlash> {
  const { size, badBlocks = [], imageSeq } = options;
  const geometry = planUbi(planFlash(options), options);
  const lebSize = lebSizeOf(geometry);
  if (lebSize < MIN_LEB_SIZE)
    throw new FlashfsError(
      'usage',
      `--erase-size leaves LEBs of ${lebSize} bytes, and UBIFS needs ${MIN_LEB_SIZE}`,
    );
  if ((imageSeq ?? 0) > MAX_U32) throw new FlashfsError('usage', `--image-seq must be at most ${MAX_U32}`);
  const name = fromText(String(options.volume ?? DEFAULT_VOLUME));
  requireNewName(name, []);
  const blockCount = size === undefined ? undefined : blocksIn(size, pebSizeOf(geometry.flash));
  const writeSize = geometry.flash.kind === 'nand' ? geometry.flash.pageSize : 1;
  const kept = keepVolumes(context, { name, lebSize, writeSize });
  const otherLebs = kept?.otherLebs ?? 0;
  const mostLebs =
    blockCount === undefined ? undefined : Math.max(MIN_LEBS.total, blockCount - OWN_PEBS - otherLebs);
  const ofFileSystem = {
    ...Object.fromEntries(FILE_SYSTEM_OPTIONS.map((spec) => [spec.name, options[spec.name]])),
    volumeLebs: mostLebs,
    pageSize: writeSize,
    lebSize,
  };
  const fileSystem = (ubifs.build as NonNullable<Format['build']>)(tree, ofFileSystem, context);

  function write(flash: RawFlash): void {
    const io = new PebIo(flash, geometry);
    markBadBlocks(flash, badBlocks, blockCount);
    const contents = new Overlay(undefined, context.scratch);
    try {
      buildOn(new Medium(contents), fileSystem);
    } catch (error) {
      if (error instanceof VolumeTooSmall && blockCount !== undefined)
        requireRoom(io, blockCount, otherLebs, error.neededIn);
      throw error;
    }
    const volumeSize = leastVolumeSize(contents) as number;
    if (blockCount !== undefined) requireRoom(io, blockCount, otherLebs, () => volumeSize / lebSize);
    const built = {
      name,
      size: volumeSize,
      contents,
      id: kept?.own.id,
      autoresize: kept?.own.autoresize ?? true,
    };
    if (kept && !built.autoresize) {
      const room = blockCount === undefined ? Infinity : spaceIn(io, blockCount).available - otherLebs;
      built.size = Math.max(volumeSize, Math.min(kept.own.record.reservedLebs, room) * lebSize);
    }
    formatUbi(flash, geometry, {
      volumes: [built, ...(kept?.others ?? [])].sort((a, b) => (a.id ?? 0) - (b.id ?? 0)),
      // The superblock holds the UUID, which derives from the input. 0 would mean that the image has no number.
      imageSeq: imageSeq ?? (ubiCrc(contents.read(0, SUPERBLOCK.size)) >>> 0 || 1),
      size,
    });
  }

  return { device: geometry.flash, write };
}
