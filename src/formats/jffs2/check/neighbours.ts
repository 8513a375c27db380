// Signs that the blocks are not all one file system's. JFFS2 has no superblock, so nothing says where one ends: in a
// dump of a whole chip, two partitions and whatever lies between them scan as one damaged file system.
import { ERASED, isFilled, sameBytes } from '../../../base/bytes.js';
import { bitCount, formatSize, plural, sum } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { FOREIGN_BLOCKS, TWO_FILE_SYSTEMS } from '../../shared/neighbours.js';
import {
  COMPRESSION,
  FILE_PAGE,
  HEADER,
  INODE,
  MIN_BLOCKS,
  ROOT_INO,
  SUMMARY_MAGIC,
  SUMMARY_MARKER,
} from '../layout.js';
import type { Model } from '../read/model.js';
import type { Mounted } from '../read/mount.js';
import type { Block } from '../structures/block.js';
import { type DirentNode, type InodeNode, type Item, isLogNode, type LogNode } from '../structures/nodes.js';
import type { Inspection } from './inspection.js';

/** Erased flash may have this many cleared bits by wear alone. More are somebody's data. */
const STRAY_BITS = 4;

const CUT_OUT = 'choose one partition with --offset and --length';

export const FOREIGN_BLOCKS_ADVICE: string = `if they belong to another partition, ${CUT_OUT}; only if they are destroyed blocks of this one, run fsck --repair --erase-foreign-blocks`;

function isUnrecognizable(item: Item): boolean {
  return item.kind === 'damage' && item.problem === 'garbage' && !item.torn && !item.flipped && !item.suspect;
}

/** Whether the block starts erased, and holds no more than the end of one data node could be. */
function fitsInOneNode({ writeSize }: Mounted['flash'], block: Block): boolean {
  const length = block.start + block.end - block.items[0].offset;
  return block.hidden && length <= INODE.size + FILE_PAGE + writeSize;
}

/** An interrupted erase can leave just the end of a block's last node. A summary's and a padding node's are known. */
function isEndOfOwnNode({ flash, geometry }: Mounted, block: Block): boolean {
  if (!block.hidden) return false;
  const [first] = block.items;
  const isEndOfPadding =
    block.items.length === 1 &&
    fitsInOneNode(flash, block) &&
    isFilled(flash.read(first.offset, first.length), 0);
  if (isEndOfPadding) return true;
  const last = flash.read(block.start + block.size - SUMMARY_MARKER.size, SUMMARY_MARKER.size);
  return SUMMARY_MARKER.get('magic', last, geometry.endian) === SUMMARY_MAGIC;
}

function hasOnlyStrayBits({ flash }: Mounted, { items }: Block): boolean {
  const clearedBits = ({ offset, length }: Item): number =>
    sum(flash.read(offset, length), (byte) => bitCount(byte ^ ERASED));
  return items.length <= STRAY_BITS && sum(items, clearedBits) <= STRAY_BITS;
}

/** The blocks that hold data, and nothing that was ever a node. */
export function foreignBlocks(mounted: Mounted): Block[] {
  return mounted.model.blocks.filter(
    (block) =>
      !block.bad &&
      block.items.length > 0 &&
      block.items.every(isUnrecognizable) &&
      !isEndOfOwnNode(mounted, block) &&
      !hasOnlyStrayBits(mounted, block),
  );
}

/** Linux gives the copy of a partly overwritten hole its old version, but the file's current attributes. */
function haveSameAttributes(a: InodeNode, b: InodeNode): boolean {
  return a.compr === COMPRESSION.zero || (a.mode === b.mode && a.isize === b.isize && a.ctime === b.ctime);
}

/** Nodes that share an inode number and version with one of other attributes. Mounting compares only their data. */
function collidingInodes(model: Model): InodeNode[] {
  const colliding: InodeNode[] = [];
  for (const block of model.blocks) {
    // Of two nodes with one version, at most one is live.
    if (block.hidden || block.deadBytes === 0) continue;
    for (const node of block.items) {
      if (node.kind !== 'inode' || node.live || node.marked) continue;
      const { latest } = model.inode(node.ino);
      if (latest?.version === node.version && !haveSameAttributes(latest, node)) colliding.push(node);
    }
  }
  return colliding;
}

/** Names in the root that share a version. One driver never gives a version out twice. */
function collidingRootEntries(model: Model): DirentNode[] {
  const entries = [...model.inode(ROOT_INO).newestEntries()].filter(
    (entry) => entry.ino !== 0 && !model.strayEntries.has(entry),
  );
  // `mkfs.jffs2 --incremental` carries on with the inode numbers of an image, but counts versions from 0 again.
  if (entries.some(({ version, ino }) => version === 0 && ino > ROOT_INO + 1)) return [];
  const byVersion = new Map(entries.map((entry) => [entry.version, entry]));
  return entries.filter(
    (entry) => model.blockOf(byVersion.get(entry.version) as Item) !== model.blockOf(entry),
  );
}

/** Whether two blocks start with the same nodes in the same places, up to the end of the shorter. */
function haveSameNodes({ flash }: Mounted, a: Block, b: Block | undefined): boolean {
  if (!b || !a.items.some(isLogNode) || !b.items.some(isLogNode)) return false;
  const afterHeader = ({ offset, length }: Item): Uint8Array =>
    flash.read(offset + HEADER.size, length - HEADER.size);
  // The header is left out, since either side may have marked a node obsolete since.
  return a.items.slice(0, b.items.length).every((item, index) => {
    const other = b.items[index];
    if (item.length !== other.length || item.offset - a.start !== other.offset - b.start) return false;
    return !isLogNode(item) || (isLogNode(other) && sameBytes(afterHeader(item), afterHeader(other)));
  });
}

/**
 * Where a second copy of the file system starts, as on a chip that keeps a spare partition. Its versions agree with the
 * first, so nothing collides. Garbage collection copies nodes too, but one block at a time and to no fixed distance.
 */
function startOfSecondCopy(mounted: Mounted): number | undefined {
  const { blocks } = mounted.model;
  const used = blocks.filter((block) => block.items.some(isLogNode));
  const [first] = used;
  const twin = used.find(
    (block) => block.index >= first.index + MIN_BLOCKS && haveSameNodes(mounted, first, block),
  );
  if (!twin) return undefined;
  const twinOf = (block: Block): Block | undefined => blocks[block.index + twin.index - first.index];
  const own = used.filter((block) => block.index < twin.index);
  const paired = own.filter((block) => haveSameNodes(mounted, block, twinOf(block)));
  const isSoleBlockCopied = own.length === 1 && first.index === 0 && twin.index + MIN_BLOCKS <= blocks.length;
  return paired.length >= 2 || isSoleBlockCopied ? twin.start : undefined;
}

function lowestOffset(nodes: LogNode[]): number {
  return nodes.reduce((lowest, { offset }) => Math.min(lowest, offset), Number.POSITIVE_INFINITY);
}

function checkForTwoFileSystems(inspection: Inspection): void {
  const { mounted, model } = inspection;
  const report = (sign: string, at: number): void => {
    const message = `${sign}, so this may be two file systems read as one`;
    inspection.report('error', TWO_FILE_SYSTEMS, message, { at, advice: CUT_OUT });
  };
  const colliding = [
    ...new Set([...mounted.conflicts, ...collidingInodes(model), ...collidingRootEntries(model)]),
  ];
  if (colliding.length > 0) {
    report(
      `the version of ${plural(colliding.length, 'node')} is also used by a different node`,
      lowestOffset(colliding),
    );
    return;
  }
  const copyAt = startOfSecondCopy(mounted);
  if (copyAt !== undefined) report('the first blocks are repeated here', copyAt);
}

function checkVersionConflicts(inspection: Inspection): void {
  const { conflicts } = inspection.mounted;
  if (conflicts.length === 0) return;
  const message = `the content of ${plural(conflicts.length, 'node')} differs from that of another with the same version`;
  inspection.report('error', 'version-conflict', message, { at: lowestOffset(conflicts), advice: CUT_OUT });
}

/** The error for these blocks of other data, if there are any. */
export function foreignBlocksError({ flash }: Mounted, foreign: Block[]): Finding[] {
  if (foreign.length === 0) return [];
  const message = `${formatSize(sum(foreign, (block) => block.size))} of erase blocks hold other data, and no node`;
  const offset = flash.imageOffset(foreign[0].start);
  return [{ code: FOREIGN_BLOCKS, severity: 'error', message, offset, advice: FOREIGN_BLOCKS_ADVICE }];
}

export function checkNeighbours(inspection: Inspection, foreign: Block[]): void {
  const { mounted } = inspection;
  checkForTwoFileSystems(inspection);
  checkVersionConflicts(inspection);
  // Nothing tells a little foreign data from the end of a data node whose erase was interrupted. A power cut is no
  // error, so that gets a warning; the block is still erased only if the user allows it.
  const mayBePowerCut = foreign.every((block) => fitsInOneNode(mounted.flash, block));
  for (const error of foreignBlocksError(mounted, foreign))
    inspection.findings.push(mayBePowerCut ? { ...error, severity: 'warning' } : error);
}
