// Erases the whole device and writes the tree again. Meanwhile the tree is only in memory, so this relies on the
// image being saved in one step.
import { FlashfsError } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import { type Range, sum } from '../../../base/numbers.js';
import type { GcReport } from '../../../vfs/contract/editor.js';
import { FIRST_VERSION } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { readSpan } from '../read/read.js';
import { encodeNode } from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import { contentLength } from '../structures/items.js';
import type { Writer } from './writer.js';

/** One for each node, and at least one. Holes are left out, except a file's last byte: only data gives it its size. */
function* spansOf({ pieces, size }: Inode, most: number): Generator<Range> {
  if (size === 0) yield { start: 0, end: 0 };
  else {
    for (const { start, end } of mergeRanges([...pieces.within(), { start: size - 1, end: size }]))
      for (let at = start; at < end; at += most) yield { start: at, end: Math.min(end, at + most) };
  }
}

function nodesOf({ flash, geometry }: Mounted, inode: Inode, room: number): Uint8Array[] {
  const { ino, state, name, size } = inode;
  // A build's nodes are longer than an edit's. They keep their length, or the tree might no longer fit. But with an
  // assumed erase size, a file cut into such nodes would look like proof of a size, so that file gets shorter ones.
  const longest = inode.nodes.reduce((most, node) => Math.max(most, contentLength(node)), room);
  const most = geometry.eraseSizeSource !== 'assumed' || size <= longest ? longest : room;
  return [...spansOf(inode, most)].map(({ start, end }, index) => {
    const data = readSpan(flash, inode, start, end);
    return encodeNode(
      { ...state, ino, version: FIRST_VERSION + index, name, offset: start, data },
      geometry.endian,
    );
  });
}

export function scrub({ mounted, log, appender }: Writer, resizable: boolean): GcReport {
  const { model, ring, flash } = mounted;
  const inodes = [model.root];
  for (const { children } of inodes) for (const child of children.values()) inodes.push(child);
  const nodes = inodes.flatMap((inode) => nodesOf(mounted, inode, appender.dataRoom(inode.name)));
  const before = ring.length;
  const movedBytes = sum(nodes, ({ length }) => length);
  if (movedBytes > Math.max(before, log.capacity - flash.eraseSize))
    throw new FlashfsError(
      'no-space',
      'there is too little free space to write the files again; give a larger --size',
    );

  const collectedBlocks = log.eraseAll();
  model.clear();
  for (const bytes of nodes) model.add(log.append(bytes));
  if (ring.isUnpadded && resizable) log.rebase(0);
  return { collectedBlocks, movedBytes, freedBytes: Math.max(0, before - ring.length) };
}
