import type { Medium } from '../../mtd/medium.js';
import { NorFlash } from '../../mtd/nor.js';
import { diagnose } from './check/diagnose.js';
import type { Inode } from './inode.js';
import { isAccurate } from './items.js';
import { Model } from './model.js';
import { findRing, type Ring } from './ring.js';
import { Scanner } from './scan.js';
import { chunkSize, type Shape } from './shape.js';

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

export function mount(medium: Medium, shape: Shape): Mounted {
  const { store } = medium;
  const scanner = new Scanner(store, shape.endian, chunkSize(shape.eraseSize));
  const items = [...scanner.items()];
  const ring = findRing(items, store.size, shape.eraseSize);
  const mounted = {
    flash: new NorFlash(medium, shape.eraseSize),
    shape,
    scanner,
    ring,
    model: new Model(items),
  };
  markDisorder(mounted);
  diagnose(mounted);
  return mounted;
}
