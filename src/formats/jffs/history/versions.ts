// The earlier versions of JFFS files.
//
// JFFS writes one circular log, so a node's place in it is its time, and obsolete nodes stay until the tail reaches
// them. files.ts sorts the nodes by file and finds past paths. Each file's nodes are then split where a version
// number is missing, and replayed as shared/history/replay.ts explains; replay.ts says what one node does.
// A version's serial number is the place in the log of its last node.

import { sum } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import { HistoryBudget } from '../../shared/history/budget.js';
import { findVersionEnds, replayTo, stretchesOf } from '../../shared/history/replay.js';
import { attributesOf } from '../../shared/history/version.js';
import type { Mounted } from '../read/mounted.js';
import { contentLength, type Node } from '../structures/items.js';
import { LoggedFiles } from './files.js';
import { JffsReplay } from './replay.js';

const follows = (previous: Node, next: Node): boolean => next.header.version === previous.header.version + 1;

export function* pastVersions({ flash, model, ring }: Mounted, report: Report): Generator<FileVersion> {
  const budget = new HistoryBudget(ring.items.length, report);
  const files = new LoggedFiles(ring.items);
  const hasDamage = ring.items.some((item) => item.kind === 'damage' && item.cause === 'damaged');
  for (const { ino, nodes, deletion } of files.all) {
    if (nodes.some(({ header }) => typeOfMode(header.mode) !== 'file')) continue;
    const inode = model.inodes.get(ino);
    const last = nodes[nodes.length - 1];
    const isGone = deletion !== undefined || !inode || inode.isDeleted;
    const isMounted = !isGone && inode.nodes.at(-1) === last;
    const newReplay = (stretch: Node[]): JffsReplay => {
      // The mounted size is that after the last node, unless damage has hidden some.
      const finalSize = isMounted && stretch.at(-1) === last && !hasDamage ? inode.size : undefined;
      return new JffsReplay(flash, stretch, isMounted && inode.needsWholeRewrite, finalSize);
    };

    const stretches = stretchesOf(nodes, follows);
    const ends = stretches.flatMap((stretch) => findVersionEnds(stretch, newReplay(stretch)));
    // The last state is the current file, unless no path leads to it: then it is listed as deleted.
    if (isMounted && model.isAttached(inode)) ends.pop();
    const chosen = budget.choose(ends, {
      ino,
      nodes: nodes.length,
      dataBytes: sum(nodes, contentLength),
      path: () => files.pathOf(last, last),
    });

    for (const [{ node, next }, replay] of replayTo(chosen, stretches, newReplay)) {
      const isDeleted = node === last && (isGone || isMounted);
      if (!replay.isWorthListing && !isDeleted) continue;
      const endedBy = isDeleted ? deletion : next;
      const path = files.pathOf(node, endedBy ?? node);
      const serial = files.positionOf(node);
      yield { ino, serial, path, isDeleted, ...attributesOf(node.header), ...replay.content() };
    }
  }
}
