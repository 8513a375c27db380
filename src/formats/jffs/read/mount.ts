import type { NorFlash } from '../../../mtd/chip/nor.js';
import { diagnose } from '../check/diagnose.js';
import type { Inode } from '../structures/inode.js';
import { isAccurate } from '../structures/items.js';
import { chunkSize, type Shape } from '../structures/shape.js';
import { Model } from './model.js';
import { findRing, type Ring } from './ring.js';
import { Scanner } from './scan.js';

export interface Mounted {
  flash: NorFlash;
  shape: Shape;
  scanner: Scanner;
  ring: Ring;
  model: Model;
}

/** Garbage collection counts on meeting each file's versions in order. */
function markDisorder({ ring, model }: Mounted): void {
  const seen = new Map<Inode, number>();
  for (const node of ring.items.filter(isAccurate)) {
    const inode = model.inode(node.header.ino);
    const count = seen.get(inode) ?? 0;
    if (inode.nodes[count] !== node) inode.isFragile = true;
    seen.set(inode, count + 1);
  }
}

export function mount(flash: NorFlash, shape: Shape): Mounted {
  const scanner = new Scanner(flash.contents, shape.endian, chunkSize(shape.eraseSize));
  const items = [...scanner.items()];
  const ring = findRing(items, flash.storedSize, shape.eraseSize);
  const mounted = {
    flash,
    shape,
    scanner,
    ring,
    model: new Model(items),
  };
  markDisorder(mounted);
  diagnose(mounted);
  return mounted;
}
