// Fills a new image through the same log and encoders as an edit, in the order that extractors expect.

import { isFilled } from '../../../../base/bytes.js';
import { FlashfsError } from '../../../../base/errors.js';
import { type ByteString, compareNames } from '../../../../base/names.js';
import { formatSize, sizeArgument, sum } from '../../../../base/numbers.js';
import type { NandFlash } from '../../../../mtd/chip/nand.js';
import type { Finding } from '../../../../vfs/contract/finding.js';
import type { Build, BuildContext } from '../../../../vfs/contract/format.js';
import { atPath } from '../../../../vfs/contract/limits.js';
import { blocksIn, tooLarge } from '../../../../vfs/contract/options.js';
import { pagesOf } from '../../../../vfs/tree/content.js';
import { type TreeEntry, type TreeNode, walkTree } from '../../../../vfs/tree/tree.js';
import { POINTER_BITS } from '../../checkpoint/read.js';
import { requireCheckpointPossible, writeCheckpoint } from '../../checkpoint/write.js';
import { FIRST_BLOCK, ID, OBJECT_TYPE } from '../../layout.js';
import { mount } from '../../read/mount.js';
import type { Mounted } from '../../read/mounted.js';
import { LOST_FOUND } from '../../read/tree.js';
import { deviceOf } from '../../structures/chip.js';
import type { Geometry } from '../../structures/geometry.js';
import { type Header, headerFor, impliedHeader } from '../../structures/header.js';
import { YaffsObject } from '../../structures/object.js';
import { MIN_BLOCKS, reserveFor, reserveShortage } from '../gc/reserves.js';
import { Log } from '../log.js';
import { requireShallow } from '../names.js';
import { Pool } from '../pool.js';
import { Records } from '../records.js';
import { revealBlockSize } from '../reveal-block-size.js';
import { planGeometry, type YaffsOptions } from './plan.js';

function headerOfNode(node: TreeNode, parent: number, name: ByteString): Header {
  const header = headerFor(node, parent, name);
  header.size = node.size;
  if (node.xattrs.size > 0) header.xattrs = new Map([...node.xattrs].sort(([a], [b]) => compareNames(a, b)));
  return header;
}

class TreeWriter {
  private readonly mounted: Mounted;
  private readonly records: Records;
  /** Chunks of zeros are left out. Extractors cannot read that, so it is a last resort. */
  private readonly makesHoles: boolean;
  private readonly ids = new Map<TreeNode | undefined, number>([[undefined, 0]]);
  private nextId: number = ID.first;

  constructor(mounted: Mounted, records: Records, makesHoles: boolean) {
    this.mounted = mounted;
    this.records = records;
    this.makesHoles = makesHoles;
  }

  write({ name, node, parent, depth }: TreeEntry): void {
    requireShallow(depth);
    const parentId = this.ids.get(parent) as number;
    const equivalent = this.ids.get(node);
    const header =
      equivalent === undefined
        ? headerOfNode(node, parentId, name)
        : { ...impliedHeader(OBJECT_TYPE.hardlink, parentId, name, 0), equivalent };
    const object = new YaffsObject(parent ? this.idFor(parentId, name, node) : ID.root, header);
    this.mounted.objects.set(object.id, object);
    this.records.header(object, {}, { asTool: !(this.makesHoles && header.size > 0) });
    if (equivalent !== undefined) return;
    this.ids.set(node, object.id);
    if (node.size > 0) this.writeContent(object, node);
  }

  private idFor(parent: number, name: ByteString, node: TreeNode): number {
    if (parent === ID.root && name === LOST_FOUND) {
      if (node.type !== 'dir')
        throw new FlashfsError('invalid', 'Yaffs has a directory of its own by this name');
      return ID.lostFound;
    }
    if (this.nextId > ID.last)
      throw new FlashfsError('limit', `Yaffs holds at most ${ID.last - ID.first + 1} names`);
    return this.nextId++;
  }

  private writeContent(file: YaffsObject, { content, size }: TreeNode): void {
    const { chunkSize } = this.mounted.chip;
    const count = Math.ceil(size / chunkSize);
    let next = 1;
    const writeZerosBefore = (end: number): void => {
      // YAFFS1 takes a file's size from its last chunk, so that one is written even if it is all zeros.
      const keepsLast = end > count && this.mounted.geometry.version === 1;
      if (this.makesHoles) next = Math.max(next, keepsLast ? count : end);
      for (; next < end; next++)
        this.records.newData(file, next, new Uint8Array(Math.min(chunkSize, size - (next - 1) * chunkSize)));
    };
    // Holes are sought chunk by chunk.
    const longest = this.makesHoles ? chunkSize : Number.POSITIVE_INFINITY;
    for (const { offset, bytes } of pagesOf(content?.() ?? [], size, chunkSize, longest)) {
      if (this.makesHoles && isFilled(bytes, 0)) continue;
      writeZerosBefore(offset / chunkSize + 1);
      this.records.newData(file, next, bytes);
      next += Math.ceil(bytes.length / chunkSize);
    }
    writeZerosBefore(count + 1);
  }
}

function finishPartition(mounted: Mounted, log: Log, pool: Pool, blockCount: number): void {
  const { pageSize } = mounted.geometry;
  const { eraseSize } = mounted.chip.flash;
  if (mounted.blocks.length > blockCount)
    throw tooLarge(log.nextPage * pageSize, blockCount * eraseSize, mounted.blocks.length * eraseSize);
  if (blockCount < MIN_BLOCKS) {
    const needed = sizeArgument(MIN_BLOCKS * eraseSize);
    throw new FlashfsError(
      'usage',
      `Yaffs mounts only ${MIN_BLOCKS} erase blocks or more; give --size ${needed} or more`,
    );
  }
  pool.growable = false;
  pool.resize(blockCount);
}

/** Says what was laid out for the usual block size, if the user gave none. */
function blockSizeWarning(geometry: Geometry, options: YaffsOptions): Finding | undefined {
  if (geometry.version === 1 || options.eraseSize !== undefined) return undefined;
  const blocks = `blocks of ${geometry.pagesPerBlock} pages (${formatSize(geometry.pagesPerBlock * geometry.pageSize)})`;
  const warning = (text: string): Finding => ({
    code: 'erase-size-assumed',
    severity: 'warning',
    message: `${text}; give --erase-size`,
  });
  if (options.badBlocks?.length)
    return warning(`bad blocks are counted in ${blocks}, and the image is wrong for any other chip`);
  if (options.summary || options.checkpoint)
    return warning(
      `summaries and a checkpoint are made for ${blocks}, and Yaffs ignores them on any other chip`,
    );
  return undefined;
}

export function build(
  version: 1 | 2,
  tree: TreeNode,
  options: YaffsOptions,
  context: BuildContext,
): Build<NandFlash> {
  const geometry = planGeometry(version, options);
  return {
    device: deviceOf(geometry),
    write: (flash) => fill(mount(flash, geometry), tree, options, context),
  };
}

function fill(mounted: Mounted, tree: TreeNode, options: YaffsOptions, { report }: BuildContext): void {
  const { chip, geometry } = mounted;
  const { badBlocks = [], pointerBits = POINTER_BITS[0] } = options;
  const blockCount = options.size === undefined ? 0 : blocksIn(options.size, chip.flash.eraseSize);
  if (options.checkpoint) requireCheckpointPossible(geometry, blockCount);
  if (!POINTER_BITS.includes(pointerBits)) throw new FlashfsError('usage', '--pointer-bits must be 32 or 64');
  const assumption = blockSizeWarning(geometry, options);
  if (assumption) report(assumption);
  for (const bad of badBlocks) {
    if (bad >= blockCount)
      throw new FlashfsError('usage', `bad block ${bad} needs a --size that includes it`);
    chip.markBad(bad);
  }

  // The device grows past --size, so that the error can say exactly how much is missing.
  const pool = new Pool(mounted, true);
  const log = new Log(mounted, pool, options.summary ?? false);
  const records = new Records(mounted, log);
  const entries = [...walkTree(tree)];
  const densePages =
    entries.length +
    sum(new Set(entries.map(({ node }) => node)), ({ size }) => Math.ceil(size / chip.chunkSize));
  const reserve = reserveFor(mounted, { blockCount, pagesPerBlock: geometry.pagesPerBlock });
  const room = (blockCount - badBlocks.length - reserve) * log.usablePages;
  const writer = new TreeWriter(mounted, records, options.size !== undefined && densePages > room);
  for (const entry of entries) atPath(entry.path, () => writer.write(entry));
  if (tree.children?.get(LOST_FOUND)?.children?.size) {
    report({
      code: 'lost-found',
      severity: 'warning',
      message: 'Linux empties /lost+found at mount unless told not to',
    });
  }
  if (options.size === undefined) {
    pool.keepUnpadded();
    return;
  }
  finishPartition(mounted, log, pool, blockCount);
  revealBlockSize(mounted, log, pool, records, true);
  const shortage = reserveShortage(mounted);
  if (shortage) report(shortage);
  if (options.checkpoint) report(writeCheckpoint(mounted, pool, { pointerBits, firstBlock: FIRST_BLOCK }));
}
