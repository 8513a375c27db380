// The earlier versions of JFFS2 files.
//
// A node stays on flash until its block is erased, even once it is marked obsolete. nodes.ts gathers all that can
// still be read, files.ts tells apart the files that shared an inode number, and paths.ts finds their past names.
// Each file's nodes are replayed as shared/history/replay.ts explains; replay.ts says what one node does.
//
// Blocks are erased in any order, so a file's log has many gaps. Two rules deal with them. A version that ends at a
// gap may be the first half of a write, and is then listed as incomplete. And a range that no node of the stretch
// supplies is taken from the current file, if that has it from an older node: nothing can have overwritten it since.
//
// A version's serial number is the version of its last node, counted on from any earlier file with that number.

import { type Extent, ExtentMap, mergeRanges } from '../../../base/extent-map.js';
import { type Range, sum } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import { HistoryBudget } from '../../shared/history/budget.js';
import { findVersionEnds, replayTo, stretchesOf, type VersionEnd } from '../../shared/history/replay.js';
import { attributesOf, type VersionContent } from '../../shared/history/version.js';
import { FILE_PAGE, FIRST_VERSION, INODE, MIN_SPLIT_DATA } from '../layout.js';
import type { Model } from '../read/model.js';
import type { Mounted } from '../read/mount.js';
import type { Reader } from '../read/read.js';
import { MAX_NODE_DATA } from '../structures/compression.js';
import type { Inode } from '../structures/inode.js';
import { type InodeNode, isLogNode } from '../structures/nodes.js';
import { type FileLog, FileSplitter } from './files.js';
import { isHole, SurvivingNodes } from './nodes.js';
import { PastPaths, writeTimeOf } from './paths.js';
import { Jffs2Replay } from './replay.js';

/** A block ends in at most this many items: its last node, padding and a summary. */
const BLOCK_ENDING = 3;

interface End extends VersionEnd<InodeNode> {
  /** The write may have gone on from `start`, in nodes that are erased, and left a file that ends at `end`. */
  unfinished?: Range;
}

/** Whether it is the last node of a block that has no room for more data. */
function endsBlock(model: Model, node: InodeNode): boolean {
  const { items, size, end } = model.blockOf(node);
  return size - end < INODE.size + MIN_SPLIT_DATA && items.slice(-BLOCK_ENDING).findLast(isLogNode) === node;
}

/** Linux splits a write into nodes after the hole before it, at each page, and at the end of an erase block. */
function unfinishedWrite(model: Model, node: InodeNode, afterGap: InodeNode): Range | undefined {
  if (node.dsize === 0) return undefined;
  const start = node.start + node.dsize;
  if (afterGap.mtime === node.mtime && (afterGap.start > start || afterGap.isize > node.isize))
    return { start, end: Math.max(afterGap.isize, start + 1) };
  const mayGoOn = isHole(node) || start % FILE_PAGE === 0 || endsBlock(model, node);
  return mayGoOn ? { start, end: start + 1 } : undefined;
}

/** Ends with the state after the file's last node. */
function findEnds(model: Model, surviving: SurvivingNodes, stretches: InodeNode[][]): End[] {
  return stretches.flatMap((stretch, index) => {
    const replay = new Jffs2Replay(surviving);
    const ends: End[] = findVersionEnds(stretch, replay);
    for (const end of ends) end.size = Math.max(end.size, end.node.isize);
    const afterGap = stretches.at(index + 1)?.[0];
    if (!afterGap) return ends;
    // A stretch whose data is all still in use is only a piece of the current file.
    const hasObsoleteData = stretch.some(
      (node) => node.dsize > 0 && (!node.live || node.visible < node.dsize),
    );
    const last = ends[ends.length - 1];
    if (replay.isWorthListing && hasObsoleteData)
      last.unfinished = unfinishedWrite(model, last.node, afterGap);
    else ends.pop();
    return ends;
  });
}

function contentOf(
  surviving: SurvivingNodes,
  replay: Jffs2Replay,
  { node, unfinished }: End,
  current?: Inode,
): VersionContent {
  const stated = unfinished?.end ?? (replay.isSizeKnown ? 0 : node.isize);
  const size = Math.max(replay.size, stated);
  const known = new ExtentMap<InodeNode>();
  const take = ({ start, end, value }: Extent<InodeNode>): void => {
    if (value.version <= node.version && surviving.isReadable(value)) known.set(start, end, value);
  };
  for (const extent of replay.extents.within(0, size)) take(extent);
  if (current) {
    for (const { start, end } of replay.extents.gaps(0, replay.size))
      for (const extent of current.fragments.within(start, end)) take(extent);
  }
  if (unfinished) known.clear(unfinished.start, size);
  // One missing byte stands for an end that is not known.
  if (!replay.isSizeKnown) known.clear(size - 1, size);
  return {
    size,
    missing: mergeRanges(known.gaps(0, size)),
    content: () => surviving.content(known.within()),
  };
}

export function* pastVersions(mounted: Mounted, reader: Reader, report: Report): Generator<FileVersion> {
  const { model } = mounted;
  const surviving = new SurvivingNodes(mounted, reader);
  const splitter = new FileSplitter(model, surviving);
  let pastPaths: PastPaths | undefined;
  // Made on first use, since it is large, and an image that was only built has no past.
  const paths = (): PastPaths => {
    pastPaths ??= new PastPaths(surviving.entries);
    return pastPaths;
  };
  const totalNodes = sum(surviving.nodes.values(), ({ length }) => length);
  const budget = new HistoryBudget(totalNodes, report);

  function* versionsOf(log: FileLog, firstSerial: number, isNewest: boolean): Generator<FileVersion> {
    const last = log[log.length - 1];
    const { ino } = last;
    const inode = model.inodes.get(ino);
    const exists =
      inode?.alive &&
      inode.type === 'file' &&
      log.some((node) => node.live || !surviving.isHiddenFromLinux(node));
    const isCurrent = exists && last.version === inode.latest?.version;
    // The current file proves old bytes only if none of its own nodes can be lost or belong to another file.
    const current = isCurrent && isNewest && !surviving.hasDamage ? inode : undefined;

    const stretches = stretchesOf(log, (previous, next) => splitter.follows(previous, next));
    const ends = findEnds(model, surviving, stretches);
    if (isCurrent) ends.pop();
    const currentNodes = current ? sum(log, ({ live }) => Number(live)) : 0;
    for (const end of ends) end.nodes += currentNodes;
    const chosen = budget.choose(ends, {
      ino,
      nodes: log.length,
      dataBytes: sum(log, (node) => (isHole(node) || node.dsize > MAX_NODE_DATA ? 0 : node.dsize)),
      path: () => paths().pathAt(ino, writeTimeOf(last)),
    });

    const created = log[0].version === FIRST_VERSION ? log[0] : undefined;
    for (const [end, replay] of replayTo(chosen, stretches, () => new Jffs2Replay(surviving))) {
      const { node, next } = end;
      const isDeleted = node === last && !exists;
      const path =
        isDeleted && isNewest
          ? paths().lastPath(node, created)
          : paths().pathAt(ino, writeTimeOf(next ?? node), created);
      const isSurelySameFile = !surviving.isHiddenFromLinux(node) || node.atime === last.atime;
      const content = contentOf(surviving, replay, end, isSurelySameFile ? current : undefined);
      yield { ino, serial: firstSerial + node.version, path, isDeleted, ...attributesOf(node), ...content };
    }
  }

  for (const nodes of surviving.nodes.values()) {
    const ofFiles = nodes.filter(({ mode }) => typeOfMode(mode) === 'file');
    const logs = ofFiles.length > 0 ? splitter.split(ofFiles) : [];
    let firstSerial = 0;
    for (const log of logs) {
      yield* versionsOf(log, firstSerial, log === logs.at(-1));
      firstSerial += log[log.length - 1].version + 1;
    }
  }
}
