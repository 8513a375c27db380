// Splits an inode's states among the files that had its number, and finds which blocks each had, and for how long.

import { unlessCorrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import { EVERY_BLOCK } from '../read/map.js';
import { requirePossibleSize } from '../read/validity.js';
import type { Inode } from '../structures/inode.js';
import type { Ownership } from './blocks.js';
import type { InodeState, InodeStates } from './states.js';

interface OwnedBlock extends Ownership {
  /** Absent for a block of the map itself. */
  logical?: number;
}

export interface FileState extends InodeState {
  inode: Inode;
  /** By block, in the file's order. */
  owned: Map<number, OwnedBlock>;
  /** The file's blocks whose place is not known, or whose data may not have been written. */
  unknown: Range[];
}

export const modificationOf = (inode: Inode): string =>
  [inode.size, inode.get('mtime'), inode.extra('mtime')].join();
const stampOf = (inode: Inode): string =>
  [modificationOf(inode), inode.get('ctime'), inode.extra('ctime'), inode.space].join();

function fileStateOf(states: InodeStates, inode: Inode, state: InodeState, previous?: FileState): FileState {
  const { blockSize, clusterBlocks } = inode.fs.sb;
  const owned = new Map<number, OwnedBlock>();
  const unknown: Range[] = inode.checksumOk ? [] : [EVERY_BLOCK];
  const own = (block: number, logical?: number): void => {
    const before = previous?.owned.get(block);
    if (owned.has(block)) unknown.push(EVERY_BLOCK);
    const since = before && before.logical === logical ? before.since : state.first;
    owned.set(block, { logical, since, isOverwritten: false });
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
      own(item.block);
      blocks++;
      hasIndex = true;
    } else {
      if (item.isUnwritten) unknown.push({ start: item.logical, end: item.logical + item.count });
      else for (let n = 0; n < item.count; n++) own(item.block + n, item.logical + n);
      blocks += item.count;
    }
  }
  // If the blocks do not add up to the inode's count, some block of the map is from another time.
  if (isWhole && hasIndex && clusterBlocks === 1 && blocks * blockSize !== inode.space)
    unknown.push(EVERY_BLOCK);
  return { ...state, inode, owned, unknown };
}

/** Fills in when the file lost each block, and whether it changed before that, from the next state. */
function closeOwnerships({ inode, owned }: FileState, next: FileState | undefined, nextStep?: number): void {
  // Deleting sets the ctime and frees blocks, but writes none.
  const stamp = next?.isLinked ? stampOf : modificationOf;
  const isChanged = next !== undefined && stamp(inode) !== stamp(next.inode);
  const keptBlocks = Math.ceil((next?.inode.size ?? 0) / inode.fs.sb.blockSize);
  for (const [block, ownership] of owned) {
    const later = next?.owned.get(block);
    if (later && later.logical === ownership.logical) {
      ownership.until = later.until;
      ownership.isOverwritten = later.isOverwritten || (isChanged && (ownership.logical ?? 0) < keptBlocks);
    } else ownership.until = nextStep;
  }
}

/** For each file that had this number, its states, oldest first. */
export function filesOf(states: InodeStates, ino: number): FileState[][] {
  const list = states.byIno.get(ino) ?? [];
  const files: FileState[][] = [];
  let before: FileState | undefined;
  for (const state of list) {
    const previous: FileState | undefined =
      before?.generation === state.generation && (before.isLinked || !state.isLinked) ? before : undefined;
    const fileState = unlessCorrupt(() => {
      const inode = states.inodeAt(ino, state.last);
      requirePossibleSize(inode);
      const isFile = inode.type === 'file' && !inode.is('xattrValue');
      return isFile ? fileStateOf(states, inode, state, previous) : undefined;
    });
    before = fileState;
    if (fileState && previous) files.at(-1)?.push(fileState);
    else if (fileState) files.push([fileState]);
  }
  const following = new Map(list.map(({ first }, index) => [first, list[index + 1]?.first]));
  for (const file of files) {
    for (let index = file.length - 1; index >= 0; index--)
      closeOwnerships(file[index], file[index + 1], following.get(file[index].first));
  }
  return files;
}
