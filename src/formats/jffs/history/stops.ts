// Which of a file's states a person would call versions.
import type { Flash } from '../../../mtd/chip/flash.js';
import { type Bulk, isSoonAfter } from '../../shared/history/replay.js';
import { contentLength, type Node } from '../structures/items.js';
import type { Draft } from './replay.js';

interface Stop extends Bulk {
  /** The state is the one after this node. */
  node: Node;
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
    const stop = { node, size: draft.size, nodes: draft.shown.count };
    if (!next) stops.push(stop);
    else if (draft.isCutBy(next)) {
      if (draft.shown.count > 0) stops.push(stop);
      runEnd = undefined;
    } else if (contentLength(next) > 0) {
      const { offset, mtime } = next.header;
      const isNextInRow = offset === runEnd || (contentLength(node) > 0 && offset === endOf(node));
      const isSameRun = isSoonAfter(node.header.mtime, mtime) && (isNextInRow || draft.survives(next, flash));
      if (!isSameRun && draft.shown.count > 0) stops.push(stop);
      if (!isSameRun || offset === runEnd || runEnd === undefined) runEnd = endOf(next);
    }
  });
  return stops;
}
