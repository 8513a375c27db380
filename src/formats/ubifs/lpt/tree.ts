// An LPT as it lies on flash. Reading gives one, and each commit makes the next from it.

import type { LptGeometry } from './geometry.js';
import { LPT_FANOUT } from './layout.js';
import type { LptLeb, LptPlace } from './nodes.js';
import { emptyLeb, type LebProperties } from './properties.js';

/** The master node's fields that lead to the LPT. */
export interface LptPointers {
  lptLnum: number;
  lptOffs: number;
  /** Where the next commit goes on writing. */
  nheadLnum: number;
  nheadOffs: number;
  ltabLnum: number;
  ltabOffs: number;
  /** Both 0 in the small model. */
  lsaveLnum: number;
  lsaveOffs: number;
}

export interface Lpt {
  readonly geometry: LptGeometry;
  readonly pointers: LptPointers;
  /** The main area's LEBs, from `mainFirst` on. Copy one before you change it. */
  readonly lebs: readonly Readonly<LebProperties>[];
  /** The LPT area's own LEBs, from `lptFirst` on. */
  readonly ltab: readonly LptLeb[];
  /** The LEBs that Linux looks at first. It refuses to write if one is outside the main area. Empty in the small model. */
  readonly lsave: readonly number[];
  /** By level and column, where each node is. Undefined for one that was never written. */
  readonly places: readonly (readonly (LptPlace | undefined)[])[];
}

export function nodeSizeAt(geometry: LptGeometry, level: number): number {
  return level === 0 ? geometry.pnodeSize : geometry.nnodeSize;
}

/** The LEBs of one pnode. Those beyond the volume are stored as empty, which they will be when it grows. */
export function lebsOfPnode(
  lebs: readonly LebProperties[],
  column: number,
  lebSize: number,
): LebProperties[] {
  return Array.from(
    { length: LPT_FANOUT },
    (_, slot) => lebs[column * LPT_FANOUT + slot] ?? emptyLeb(lebSize),
  );
}

/** For each LEB of the LPT area, the bytes that the nodes at `places` take in it. */
export function treeBytesPerLeb(geometry: LptGeometry, places: Lpt['places']): number[] {
  const bytes = new Array<number>(geometry.lptLebs).fill(0);
  places.forEach((row, level) => {
    for (const place of row) if (place) bytes[place.lnum - geometry.lptFirst] += nodeSizeAt(geometry, level);
  });
  return bytes;
}

/** The same with the ltab and lsave nodes: all that is live. */
export function liveBytesPerLeb({
  geometry,
  places,
  pointers,
}: Pick<Lpt, 'geometry' | 'places' | 'pointers'>): number[] {
  const bytes = treeBytesPerLeb(geometry, places);
  bytes[pointers.ltabLnum - geometry.lptFirst] += geometry.ltabSize;
  if (geometry.bigLpt) bytes[pointers.lsaveLnum - geometry.lptFirst] += geometry.lsaveSize;
  return bytes;
}

/** The LEBs of the LPT area whose dirty space the ltab has wrong. The next commit corrects them. */
export function miscountedLptLebs(lpt: Lpt): number[] {
  const { lptFirst, lebSize } = lpt.geometry;
  const live = liveBytesPerLeb(lpt);
  return lpt.ltab.flatMap(({ free, dirty }, leb) =>
    free + dirty + live[leb] === lebSize ? [] : [lptFirst + leb],
  );
}
