import { FlashfsError, hasCode } from '../../../base/errors.js';
import { plural } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { NewSize } from '../../../vfs/contract/editor.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { sizeTooSmall } from '../../../vfs/contract/options.js';
import { openFilesystem } from '../read/mount.js';
import type { Filesystem } from '../structures/filesystem.js';
import { LayoutPlanner } from './plan.js';
import { Rewriter } from './rewrite.js';
import { survey } from './survey.js';

/** If the split files' maps outgrow the free space, the next try is larger by this share. */
const RETRY_GROWTH = 1 / 64;

/** Resizes a cleanly unmounted file system. Returns the new one, or undefined if it has that size already. */
export function resize(disk: Disk, size: NewSize, report: Report): Filesystem | undefined {
  const { blockSize } = disk;
  if (size !== 'min' && size % blockSize !== 0)
    throw new FlashfsError(
      'usage',
      `the size is ${size}, which is not a whole number of ${blockSize}-byte blocks`,
    );
  const before = openFilesystem(disk);
  const contents = survey(before);
  const planner = new LayoutPlanner(before, contents);
  const wanted = size === 'min' ? planner.fewestBlocks(0) : size / blockSize;
  const tooSmall = (blocks: number): FlashfsError => sizeTooSmall(wanted * blockSize, blocks * blockSize);
  if (wanted === before.sb.blockCount) return undefined;
  if (!planner.within(wanted)) throw tooSmall(planner.fewestBlocks(wanted + 1));

  const oldDisk = disk.takeContents();
  const rewriteIn = (blockCount: number): Rewriter | undefined => {
    const layout = planner.within(blockCount);
    if (!layout) return undefined;
    disk.resizeImage(0);
    disk.resizeImage(blockCount * blockSize);
    try {
      const newDisk = disk.withGeometry(layout.sb);
      const rewriter = new Rewriter(openFilesystem(oldDisk), oldDisk, newDisk, layout, contents.data);
      rewriter.run();
      return rewriter;
    } catch (error) {
      if (hasCode(error, 'no-space')) return undefined;
      throw error;
    }
  };
  // How many more extents the moved files need shows only once they are moved.
  let blockCount = wanted;
  let rewriter = rewriteIn(blockCount);
  while (!rewriter) {
    blockCount = planner.fewestBlocks(blockCount + Math.ceil(blockCount * RETRY_GROWTH));
    rewriter = rewriteIn(blockCount);
  }
  if (size !== 'min' && blockCount !== wanted) throw tooSmall(blockCount);
  if (rewriter.numbers.size > 0) {
    const count = plural(rewriter.numbers.size, 'inode');
    const message = `${count} got new numbers, because the inode tables at this size are too small for the old numbers`;
    report({ code: 'inodes-renumbered', severity: 'warning', message });
  }
  return rewriter.fs;
}
