// What regular files held before.

import { mergeRanges } from '../../../base/extent-map.js';
import { sum } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { type Chunk, PERMISSION_MASK, typeOfMode } from '../../../vfs/contract/inode.js';
import { HistoryBudget } from '../../shared/history/replay.js';
import type { Mounted } from '../read/mount.js';
import { contentLength, type Node } from '../structures/items.js';
import { type Life, Lives } from './files.js';
import { bytesOf, Draft } from './replay.js';
import { findStops } from './stops.js';

/** Splits a file's nodes where a version is lacking. */
function rowsOf(nodes: Node[]): Node[][] {
  const rows: Node[][] = [];
  nodes.forEach((node, index) => {
    if (node.header.version - 1 === nodes[index - 1]?.header.version) rows[rows.length - 1].push(node);
    else rows.push([node]);
  });
  return rows;
}

export class History {
  readonly budget: HistoryBudget;
  private readonly mounted: Mounted;
  private readonly lives: Lives;
  /** Nodes may be lost that the tree depends on. */
  private readonly hasDamage: boolean;

  constructor(mounted: Mounted) {
    const { items } = mounted.ring;
    this.mounted = mounted;
    this.budget = new HistoryBudget(items.length);
    this.lives = new Lives(items);
    this.hasDamage = items.some((item) => item.kind === 'damage' && item.cause === 'damaged');
  }

  *versions(): Generator<FileVersion> {
    for (const life of this.lives.all)
      if (life.nodes.every(({ header }) => typeOfMode(header.mode) === 'file')) yield* this.versionsOf(life);
  }

  private *versionsOf({ ino, nodes, killer }: Life): Generator<FileVersion> {
    const { lives } = this;
    const { flash, model } = this.mounted;
    const inode = model.inodes.get(ino);
    const last = nodes[nodes.length - 1];
    const isGone = killer !== undefined || !inode || inode.isDeleted;
    const isCurrent = !isGone && inode.nodes.at(-1) === last;
    const draftFor = (row: Node[]): Draft => {
      const finalSize = isCurrent && row.at(-1) === last && !this.hasDamage ? inode.size : undefined;
      return new Draft(row, isCurrent && inode.isFragile, finalSize);
    };
    const rows = rowsOf(nodes);
    const all = rows.flatMap((row) => findStops(row, draftFor(row), flash));
    if (isCurrent && model.isAttached(inode)) all.pop();
    const file = {
      ino,
      nodes: nodes.length,
      data: sum(nodes, contentLength),
      path: () => lives.pathOf(last, last),
    };
    const stops = new Set(this.budget.choose(all, file).map(({ node }) => node));

    for (const row of stops.size > 0 ? rows : []) {
      const draft = draftFor(row);
      for (const [index, node] of row.entries()) {
        draft.apply(node);
        const isDeleted = node === last && (isGone || isCurrent);
        if (!stops.has(node) || (draft.shown.count === 0 && !isDeleted)) continue;
        const { mode, uid, gid, mtime } = node.header;
        const path = lives.pathOf(node, row[index + 1] ?? ((isDeleted && killer) || node));
        const attributes = { mode: mode & PERMISSION_MASK, uid, gid, mtime };
        yield { ino, serial: lives.momentOf(node), path, isDeleted, ...attributes, ...this.contentOf(draft) };
      }
    }
  }

  private contentOf(draft: Draft): Pick<FileVersion, 'size' | 'missing' | 'content'> {
    const { flash } = this.mounted;
    // One missing byte stands for whatever may have followed.
    const size = draft.size + Number(!draft.isSizeSure);
    const extents = [...draft.extents.within()];
    function* content(): Generator<Chunk> {
      for (const extent of extents)
        if (extent.value) yield { offset: extent.start, bytes: bytesOf(flash, extent, extent.value) };
    }
    return { size, missing: mergeRanges(draft.extents.gaps(0, size)), content };
  }
}
