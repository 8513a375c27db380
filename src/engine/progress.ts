import { KIB, sum } from '../base/numbers.js';
import { type ByteSource, knownFillEnd, peekAt } from '../mtd/store/source.js';
import { nodesOf } from '../vfs/tree/nodes.js';
import type { TreeNode } from '../vfs/tree/tree.js';

export interface Progress {
  activity: 'reading' | 'building' | 'extracting' | 'simulating';
  /** How much of that activity is done, from 0 to 1. It falls back if work has to be done again. */
  fraction: number;
}

/** The engine calls it very often. */
export type OnProgress = (progress: Progress) => void;

const REPORT_MS = 20;
/** Reading an image accompanies building or extracting, whose progress tells more and is passed on instead. */
const READING_YIELDS_MS = 1000;

/** Passes on the first and last report of an activity, and those between no more often than anyone can follow. */
export function throttled(onProgress: OnProgress): OnProgress {
  let last: Progress | undefined;
  let reportedAt = 0;
  let otherWorkAt = Number.NEGATIVE_INFINITY;
  return ({ activity, fraction }) => {
    const now = performance.now();
    if (activity !== 'reading') otherWorkAt = now;
    else if (now - otherWorkAt < READING_YIELDS_MS) return;
    const isEnd = activity !== 'reading' && fraction === 1;
    if (activity === last?.activity && !isEnd && now - reportedAt < REPORT_MS) return;
    reportedAt = now;
    last = { activity, fraction: Math.max(0, Math.min(1, fraction || 0)) };
    onProgress(last);
  };
}

/** Making a file takes about as long as writing this much. */
const FILE_WEIGHT = 32 * KIB;

export function watchSource(source: ByteSource, onProgress: OnProgress | undefined): ByteSource {
  if (!onProgress) return source;
  const reportAt = (offset: number): number => {
    onProgress({ activity: 'reading', fraction: offset / source.size });
    return offset;
  };
  return {
    size: source.size,
    read: (offset, length) => source.read(reportAt(offset), length),
    peek: (offset, length) => peekAt(source, reportAt(offset), length),
    originOf: (offset, length) => source.originOf?.(offset, length),
    knownFillEnd: (value, from, limit) => knownFillEnd(source, value, reportAt(from), limit),
  };
}

/** Changes the tree so that reading its files tells of progress. `passes` is how often each will be read. */
export function watchTree(
  tree: TreeNode,
  activity: Progress['activity'],
  onProgress: OnProgress | undefined,
  passes = 1,
): TreeNode {
  if (!onProgress) return tree;
  const files = [...nodesOf(tree)].filter(({ content }) => content);
  const total = passes * sum(files, ({ size }) => size + FILE_WEIGHT);
  let done = 0;
  for (const file of files) {
    const { content } = file;
    file.content = function* () {
      onProgress({ activity, fraction: (done % total) / total });
      for (const chunk of content?.() ?? []) {
        onProgress({ activity, fraction: ((done + chunk.offset) % total) / total });
        yield chunk;
      }
      done += file.size + FILE_WEIGHT;
    };
  }
  return tree;
}
