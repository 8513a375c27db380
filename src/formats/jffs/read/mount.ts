// Mounts a JFFS device. There is no index on flash, so everything comes from one scan:
//
// 1. `scan.ts` splits the whole device into items: nodes, erased space, zeros and damage.
// 2. `ring.ts` finds the free gap, and from it where the circular log starts and ends.
// 3. `model.ts` replays each inode's nodes in version order, and links the inodes into a tree.
// 4. `diagnose.ts` decides for each piece of damage whether a power cut explains it.
import type { NorFlash } from '../../../mtd/chip/nor.js';
import { chunkSize, type Geometry } from '../structures/geometry.js';
import type { Inode } from '../structures/inode.js';
import { isAccurate } from '../structures/items.js';
import { diagnose } from './diagnose.js';
import { Model } from './model.js';
import type { Mounted } from './mounted.js';
import { findRing } from './ring.js';
import { Scanner } from './scan.js';

/**
 * Garbage collection erases the oldest block first, and relies on that taking each file's oldest versions first.
 * A file whose nodes lie in another order can only be moved whole.
 */
function markFilesOutOfOrder({ ring, model }: Mounted): void {
  const seen = new Map<Inode, number>();
  for (const node of ring.items.filter(isAccurate)) {
    const inode = model.inode(node.header.ino);
    const count = seen.get(inode) ?? 0;
    if (inode.nodes[count] !== node) inode.needsWholeRewrite = true;
    seen.set(inode, count + 1);
  }
}

export function mount(flash: NorFlash, geometry: Geometry): Mounted {
  const scanner = new Scanner(flash.contents, geometry.endian, chunkSize(geometry.eraseSize));
  const items = [...scanner.items()];
  const ring = findRing(items, flash.storedSize, geometry.eraseSize);
  const mounted = { flash, geometry, scanner, ring, model: new Model(items) };
  markFilesOutOfOrder(mounted);
  diagnose(mounted);
  return mounted;
}
