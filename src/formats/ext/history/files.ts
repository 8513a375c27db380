// One file's states, with the blocks that it had in each and for how long.

import { unlessCorrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import { EVERY_BLOCK } from '../read/map.js';
import { requirePossibleSize } from '../read/validity.js';
import type { Inode } from '../structures/inode.js';
import type { Tenure } from './blocks.js';
import type { InodeState, InodeStates } from './states.js';

interface Holding extends Tenure {
  /** Absent for a block of the map itself. */
  logical?: number;
}

export interface Snapshot extends InodeState {
  inode: Inode;
  /** By block, in the file's order. */
  holdings: Map<number, Holding>;
  /** The file's blocks whose place is not known, or whose data may not have been written. */
  unknown: Range[];
}

export const modificationOf = (inode: Inode): string =>
  [inode.size, inode.get('mtime'), inode.extra('mtime')].join();
const stampOf = (inode: Inode): string =>
  [modificationOf(inode), inode.get('ctime'), inode.extra('ctime'), inode.space].join();

function snapshotOf(states: InodeStates, inode: Inode, state: InodeState, previous?: Snapshot): Snapshot {
  const { blockSize, clusterBlocks } = inode.fs.sb;
  const holdings = new Map<number, Holding>();
  const unknown: Range[] = inode.checksumOk ? [] : [EVERY_BLOCK];
  const hold = (block: number, logical?: number): void => {
    const before = previous?.holdings.get(block);
    if (holdings.has(block)) unknown.push(EVERY_BLOCK);
    const since = before && before.logical === logical ? before.since : state.first;
    holdings.set(block, { logical, since, isOverwritten: false });
  };
  let blocks = Number(inode.xattrBlock !== 0);
  let isWhole = true;
  let hasIndex = false;
  for (const item of states.mapOf(inode)) {
    if (item.kind === 'fault') {
      unknown.push(item.range);
      isWhole = false;
    } else if (item.kind === 'index') {
      if (!item.checksumOk) unknown.push(EVERY_BLOCK);
      hold(item.block);
      [blocks, hasIndex] = [blocks + 1, true];
    } else {
      if (item.isUnwritten) unknown.push({ start: item.logical, end: item.logical + item.count });
      else for (let n = 0; n < item.count; n++) hold(item.block + n, item.logical + n);
      blocks += item.count;
    }
  }
  // The inode's count shows a block of the map that is not of its time.
  if (isWhole && hasIndex && clusterBlocks === 1 && blocks * blockSize !== inode.space)
    unknown.push(EVERY_BLOCK);
  return { ...state, inode, holdings, unknown };
}

function linkTenures({ inode, holdings }: Snapshot, next: Snapshot | undefined, nextMoment?: number): void {
  // Deleting sets the ctime and frees blocks, but writes none.
  const stamp = next?.isLinked ? stampOf : modificationOf;
  const isChanged = next !== undefined && stamp(inode) !== stamp(next.inode);
  const keptBlocks = Math.ceil((next?.inode.size ?? 0) / inode.fs.sb.blockSize);
  for (const [block, holding] of holdings) {
    const later = next?.holdings.get(block);
    if (later && later.logical === holding.logical) {
      holding.until = later.until;
      holding.isOverwritten = later.isOverwritten || (isChanged && (holding.logical ?? 0) < keptBlocks);
    } else holding.until = nextMoment;
  }
}

/** For each file that had this number, its states, oldest first. */
export function livesOf(states: InodeStates, ino: number): Snapshot[][] {
  const list = states.byIno.get(ino) ?? [];
  const lives: Snapshot[][] = [];
  const snapshots: (Snapshot | undefined)[] = [];
  for (const state of list) {
    const before = snapshots.at(-1);
    const previous =
      before?.generation === state.generation && (before.isLinked || !state.isLinked) ? before : undefined;
    const snapshot = unlessCorrupt(() => {
      const inode = states.inodeAt(ino, state.last);
      requirePossibleSize(inode);
      const isFile = inode.type === 'file' && !inode.is('xattrValue');
      return isFile ? snapshotOf(states, inode, state, previous) : undefined;
    });
    snapshots.push(snapshot);
    if (snapshot && previous) lives.at(-1)?.push(snapshot);
    else if (snapshot) lives.push([snapshot]);
  }
  const following = new Map(list.map(({ first }, index) => [first, list[index + 1]?.first]));
  for (const life of lives) {
    for (let index = life.length - 1; index >= 0; index--)
      linkTenures(life[index], life[index + 1], following.get(life[index].first));
  }
  return lives;
}
