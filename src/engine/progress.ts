import { KIB, sum } from '../base/numbers.js';
import { type ByteSource, knownFillEnd, peekAt } from '../mtd/store/source.js';
import { nodesOf } from '../vfs/tree/nodes.js';
import type { TreeNode } from '../vfs/tree/tree.js';

/** Told, very often, what is going on and which share of it is done. A second pass starts from 0 again. */
export type OnProgress = (
  activity: 'reading' | 'building' | 'extracting' | 'simulating',
  share: number,
) => void;

/** Making a file takes about as long as writing this much. */
const FILE_WEIGHT = 32 * KIB;

export function watchSource(source: ByteSource, onProgress: OnProgress | undefined): ByteSource {
  if (!onProgress) return source;
  const reportAt = (offset: number): number => {
    onProgress('reading', offset / source.size);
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

/** Changes the tree so that reading its files tells of progress. */
export function watchTree(
  tree: TreeNode,
  activity: Parameters<OnProgress>[0],
  onProgress: OnProgress | undefined,
): TreeNode {
  if (!onProgress) return tree;
  const files = [...nodesOf(tree)].filter(({ content }) => content);
  const total = sum(files, ({ size }) => size + FILE_WEIGHT);
  let done = 0;
  for (const file of files) {
    const { content } = file;
    file.content = function* () {
      onProgress(activity, (done % total) / total);
      for (const chunk of content?.() ?? []) {
        onProgress(activity, ((done + chunk.offset) % total) / total);
        yield chunk;
      }
      done += file.size + FILE_WEIGHT;
    };
  }
  return tree;
}
