// Which of a file's states a person would call versions.
import type { Range } from '../../../base/numbers.js';
import { type Bulk, isSoonAfter } from '../../shared/history/replay.js';
import { FILE_PAGE } from '../layout.js';
import type { InodeNode } from '../structures/nodes.js';
import type { Life, Lives } from './files.js';
import { isHole, type Remains } from './nodes.js';
import { Draft } from './replay.js';

export interface Stop extends Bulk {
  /** The state is the one after this node of the life. */
  index: number;
  /** The write may have gone on from `start`, in nodes that are erased, and left a file that ends at `end`. */
  unfinished?: Range;
}

const endOf = (node: InodeNode): number => node.start + node.dsize;

/** A write is cut into nodes after the hole before it, at each page, and at the end of an erase block. */
function unfinishedWrite(node: InodeNode, afterGap: InodeNode, lives: Lives): Pick<Stop, 'unfinished'> {
  if (node.dsize === 0) return {};
  const start = endOf(node);
  if (afterGap.mtime === node.mtime && (afterGap.start > start || afterGap.isize > node.isize))
    return { unfinished: { start, end: Math.max(afterGap.isize, start + 1) } };
  const mayGoOn = isHole(node) || start % FILE_PAGE === 0 || lives.endsBlock(node);
  return mayGoOn ? { unfinished: { start, end: start + 1 } } : {};
}

/** Ends with the state after the last node. */
export function findStops(life: Life, lives: Lives, remains: Remains): Stop[] {
  const stops: Stop[] = [];
  let draft = new Draft();
  /** Where the run's last write ended. Garbage collection may write in between. */
  let runEnd: number | undefined;
  let hasDeadData = false;
  life.forEach((node, index) => {
    const next = life[index + 1];
    draft.apply(node);
    hasDeadData ||= node.dsize > 0 && (!node.live || node.visible < node.dsize);
    const stop = { index, size: Math.max(draft.size, node.isize), nodes: draft.shown.count };
    const isWorthListing = draft.shown.count > 0 && draft.isSizeSure;
    if (!next) stops.push(stop);
    else if (!lives.follows(node, next)) {
      if (isWorthListing && hasDeadData) stops.push({ ...stop, ...unfinishedWrite(node, next, lives) });
      [draft, runEnd, hasDeadData] = [new Draft(), undefined, false];
    } else if (!isHole(next) && next.isize < draft.size) {
      if (isWorthListing) stops.push(stop);
      runEnd = undefined;
    } else if (next.dsize > 0) {
      const isNextInRow = next.start === runEnd || (node.dsize > 0 && next.start === endOf(node));
      const isSameRun = isSoonAfter(node.mtime, next.mtime) && (isNextInRow || draft.survives(next, remains));
      if (!isSameRun && isWorthListing) stops.push(stop);
      if (!isSameRun || next.start === runEnd || runEnd === undefined) runEnd = endOf(next);
    }
  });
  return stops;
}
