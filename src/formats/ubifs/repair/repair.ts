// Writes the tree that a survey has mended, and then all that describes it: the index if that has to change, an LPT, an
// empty journal and both masters. The result is a cleanly unmounted file system.
import { compareNames } from '../../../base/names.js';
import type { EditorOptions } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { cannotBeChanged } from '../../shared/refusal.js';
import { committedIndex } from '../check/committed-index.js';
import type { Fault } from '../check/inventory.js';
import type { Survey } from '../check/survey.js';
import {
  FIRST_INUM,
  INUM_WATERMARK,
  LE,
  LOG_LNUM,
  MASTER_FLAG,
  SUPERBLOCK,
  SUPERBLOCK_LNUM,
} from '../layout.js';
import { totalsOf } from '../lpt/properties.js';
import { writeFreshLpt } from '../lpt/write.js';
import type { NodeReader } from '../read/node-reader.js';
import { encodeCommitStart } from '../structures/journal-nodes.js';
import { compareKeys, inodeKey } from '../structures/key.js';
import { encodeEntry, encodeInode, type InodeNode } from '../structures/leaves.js';
import type { Place } from '../structures/node.js';
import type { Superblock } from '../structures/superblock.js';
import { Masters } from '../write/masters.js';
import { NodeWriter } from '../write/node-writer.js';
import { correctFlippedBits } from './flipped-bits.js';
import { linkIntoLostFound } from './lost-found.js';
import { type Leaf, MainArea } from './main-area.js';

/** These faults say nothing against the contents of the index. */
const BOOKKEEPING = [
  'bad-lpt',
  'lpt-mismatch',
  'master-totals',
  'bad-head',
  'bad-master',
  'master-recovery',
  'truncated',
  'ecc-failed',
];

/** A bare image that only lacks LEBs at its end, which may be empty, has nothing to mend. */
export const isDamage = ({ code, severity }: Fault): boolean =>
  severity !== 'note' && !(code === 'truncated' && severity === 'warning');

/** Returns what was done and lost, or undefined if nothing is damaged, and so nothing was written. */
export function repair(takeSurvey: () => Survey, options: EditorOptions): Finding[] | undefined {
  const first = takeSurvey();
  const refusal = first.problems.find(({ code }) => code === 'bad-superblock');
  if (refusal) throw cannotBeChanged('UBIFS', refusal.message);
  if (!first.problems.some(isDamage)) return undefined;
  const corrections = correctFlippedBits(first.fs.reader);
  const survey = corrections.length > 0 ? takeSurvey() : first;
  const tell = (faults: Fault[]): Finding[] =>
    faults.map((fault) => ({ ...survey.publish({ ...fault, severity: 'warning' }), repaired: true }));
  if (!survey.problems.some(isDamage)) return tell(corrections);
  return rewrite(survey, options, undefined, () => tell([...corrections, ...survey.consequences]));
}

/** `resized` sets another count of LEBs. `tell` is called once every file has its path, and before any node moves. */
export function rewrite(
  survey: Survey,
  options: EditorOptions,
  resized?: Superblock,
  tell: () => Finding[] = () => [],
): Finding[] {
  const { fs, mounted, survivors } = survey;
  const { device } = fs;
  if (survivors.newest > Number.MAX_SAFE_INTEGER / 2)
    throw cannotBeChanged('UBIFS', 'its sequence numbers are used up');

  const writer = new NodeWriter(device, fs.sb, survivors.newest);
  let highestInum = highestInumOf(survey);
  const rescued = linkIntoLostFound(survey, options.now(), () => ({
    inum: ++highestInum,
    creatSqnum: writer.nextSqnum(),
  }));
  const told = tell();
  const mayGrow = !resized && (!device.isBare || options.resizable);
  const area = new MainArea(fs.reader, resized ?? fs.sb, writer, leavesOf(survey, writer), mayGrow);
  const oldIndex = area.hasMoved ? undefined : soundIndex(survey);
  const index = (oldIndex && area.keepIndex(oldIndex)) ?? area.writeIndex();
  const gcLnum = area.takeEmpty();

  const { sb, lebs } = area;
  renewSuperblock(fs.reader, writer, sb);
  const { pointers } = writeFreshLpt(device, sb, lebs);
  const cmtNo = Math.min((mounted?.master.cmtNo ?? 0) + 1, survivors.newest);
  for (let lnum = LOG_LNUM; lnum < sb.mainFirst; lnum++)
    if (lnum < sb.lptFirst || lnum >= sb.orphFirst) device.unmap(lnum);
  writer.replace(LOG_LNUM, encodeCommitStart(cmtNo));
  const places = { logLnum: LOG_LNUM, gcLnum, lscanLnum: sb.mainFirst, ...index, ...pointers };
  const master = {
    highestInum,
    cmtNo,
    flags: MASTER_FLAG.noOrphans,
    lebCnt: sb.lebCnt,
    ...places,
    ...totalsOf(lebs, sb),
  };
  new Masters(writer, sb, master).rewrite({});

  return [...told, ...rescued];
}

/** Numbers of deleted inodes are not used again, or their old nodes would pass for those of the new file. */
function highestInumOf({ mounted, survivors, inventory }: Survey): number {
  let highest = FIRST_INUM;
  for (const inum of [mounted?.journal.highestInum ?? 0, ...survivors.inums(), ...inventory.records.keys()])
    if (inum < INUM_WATERMARK - 2) highest = Math.max(highest, inum);
  return highest;
}

/** The nodes of the index on flash, if it leads to exactly the mended tree. */
function soundIndex({ mounted, problems }: Survey): Place[] | undefined {
  if (!mounted || mounted.journal.entries.length > 0 || mounted.orphans.length > 0) return undefined;
  if (!problems.every(({ code }) => BOOKKEEPING.includes(code))) return undefined;
  return committedIndex(mounted);
}

/** In the order of the index. What has changed becomes a new node. */
function leavesOf({ inventory }: Survey, writer: NodeWriter): Leaf[] {
  const records = [...inventory.records.values()].sort((a, b) => a.inum - b.inum);
  return records.flatMap(({ inum, inode, leaf, blocks, entries, xattrs }) => [
    leaf ?? { key: inodeKey(inum), node: writer.seal(encodeInode(inode as InodeNode)) },
    ...inventory.blocks.slice(blocks.start, blocks.end),
    ...[...entries, ...xattrs]
      .sort((a, b) => compareKeys(a.key, b.key) || compareNames(a.name, b.name))
      .map((entry) => entry.leaf ?? { key: entry.key, node: writer.seal(encodeEntry(entry)) }),
  ]);
}

/** The new master counts the LEBs that the file system has gained, so the superblock has to as well. */
function renewSuperblock(reader: NodeReader, writer: NodeWriter, sb: Superblock): void {
  const { lebCnt, maxLebCnt, maxBudBytes, flags } = sb;
  const { bytes, failed } = reader.lebWithFailures(SUPERBLOCK_LNUM);
  const stored = SUPERBLOCK.read(bytes, LE);
  if (failed.length > 0 || stored.lebCnt !== lebCnt || stored.maxBudBytes !== maxBudBytes)
    writer.renewSuperblock({ lebCnt, maxLebCnt, maxBudBytes, flags });
}
