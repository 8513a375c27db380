// Which of a file's states a person would call versions.
import { KIB, sum } from '../../../base/numbers.js';
import type { InodeNode } from '../nodes.js';
import { Draft } from './draft.js';
import type { Life, Lives } from './lives.js';
import { isHole, type Remains } from './remains.js';

/** Writes further apart than this many seconds are not one run. */
const PAUSE = 1;
/** What it costs to read a node, in bytes of content. */
export const NODE_COST: number = 2 * KIB;
const FEWEST_KEPT = 8;

export interface Stop {
  /** The state is the one after this node of the life. */
  index: number;
  /** Of reading it. */
  cost: number;
  /** The write went on from here, in nodes that are erased. */
  cutAt?: number;
}

const isSoonAfter = (a: InodeNode, b: InodeNode): boolean => Math.abs(b.mtime - a.mtime) <= PAUSE;
const endOf = (node: InodeNode): number => node.start + node.dsize;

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
    const stop = { index, cost: draft.size + draft.shown.size * NODE_COST };
    const isWorthListing = draft.shown.size > 0 && draft.isSizeSure;
    if (!next) stops.push(stop);
    else if (!lives.follows(node, next)) {
      const goesOn = node.dsize > 0 && isSoonAfter(node, next) && next.dsize > 0 && next.start > endOf(node);
      if (isWorthListing && hasDeadData) stops.push({ ...stop, cutAt: goesOn ? endOf(node) : undefined });
      [draft, runEnd, hasDeadData] = [new Draft(), undefined, false];
    } else if (!isHole(next) && next.isize < draft.size) {
      if (isWorthListing) stops.push(stop);
      runEnd = undefined;
    } else if (next.dsize > 0) {
      const isNextInRow = next.start === runEnd || (node.dsize > 0 && next.start === endOf(node));
      const isSameRun = isSoonAfter(node, next) && (isNextInRow || draft.survives(next, remains));
      if (!isSameRun && isWorthListing) stops.push(stop);
      if (!isSameRun || next.start === runEnd || runEnd === undefined) runEnd = endOf(next);
    }
  });
  return stops;
}

/** As many as `allowance` pays for, evenly spread, with the first and the last. */
export function thin(stops: Stop[], allowance: number, extraCost: number): Stop[] {
  const affordable = (stops.length * allowance) / sum(stops, ({ cost }) => cost + extraCost);
  const count = Math.max(FEWEST_KEPT, Math.floor(affordable));
  if (!(count < stops.length)) return stops;
  return Array.from({ length: count }, (_, n) => stops[Math.round((n * (stops.length - 1)) / (count - 1))]);
}
