// Which of a file's states a person would call versions.
import { KIB } from '../../../base/numbers.js';
import type { Flash } from '../../../mtd/flash.js';
import { contentLength, type Node } from '../items.js';
import type { Draft } from './draft.js';

/** Writes further apart than this many seconds are not one run. */
const PAUSE = 1;
/** What it costs to read a node, in bytes of content. */
const NODE_COST = 2 * KIB;

export interface Stop {
  /** The state is the one after this node. */
  node: Node;
  /** Of reading it. */
  cost: number;
}

const endOf = (node: Node): number => node.header.offset + contentLength(node);

/** Replays the row into `draft`. Ends with the state after the last node. */
export function findStops(row: Node[], draft: Draft, flash: Flash): Stop[] {
  const stops: Stop[] = [];
  /** Where the run's last write ended. Garbage collection may write in between. */
  let runEnd: number | undefined;
  row.forEach((node, index) => {
    const next = row[index + 1];
    draft.apply(node);
    const stop = { node, cost: draft.size + draft.shown.size * NODE_COST };
    if (!next) stops.push(stop);
    else if (draft.isCutBy(next)) {
      if (draft.shown.size > 0) stops.push(stop);
      runEnd = undefined;
    } else if (contentLength(next) > 0) {
      const { offset, mtime } = next.header;
      const isNextInRow = offset === runEnd || (contentLength(node) > 0 && offset === endOf(node));
      const isSameRun =
        Math.abs(mtime - node.header.mtime) <= PAUSE && (isNextInRow || draft.survives(next, flash));
      if (!isSameRun && draft.shown.size > 0) stops.push(stop);
      if (!isSameRun || offset === runEnd || runEnd === undefined) runEnd = endOf(next);
    }
  });
  return stops;
}
