// Writes an LPT: a whole new one, or the next version of the one on flash.
//
// The LPT is a wandering tree. A commit appends the changed pnodes and all their ancestors at the head, going on into
// empty LEBs, and so leaves the old tree whole until a master node names the new one. Linux counts on each commit to
// leave room for writing the whole tree. So, as Linux does, a commit that might leave less room also moves
// the live nodes out of the dirtiest LEBs. Those are free in the new ltab, but are unmapped only after the master.
import { ERASED, filled } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { alignUp, sum } from '../../../base/numbers.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import type { Superblock } from '../structures/superblock.js';
import { type LptGeometry, largestTreeSize, lptGeometry } from './geometry.js';
import { LPT_FANOUT } from './layout.js';
import { encodeLsave, encodeLtab, encodeNnode, encodePnode, type LptLeb, type LptPlace } from './nodes.js';
import { emptyLeb, type LebProperties, sameProperties } from './properties.js';
import { type Lpt, lebsOfPnode, liveBytesPerLeb, treeBytesPerLeb } from './tree.js';

/** By level, the columns of the nodes to write. */
type Dirty = Set<number>[];

function markDirty(dirty: Dirty, level: number, column: number): void {
  dirty[level].add(column);
  if (level + 1 < dirty.length) markDirty(dirty, level + 1, Math.floor(column / LPT_FANOUT));
}

/** Lays nodes out in memory, so that nothing is written unless all of them fit. */
class Appender {
  readonly runs: { lnum: number; start: number; end: number; bytes: Uint8Array }[] = [];
  private readonly geometry: LptGeometry;
  private readonly emptyLnums: number[];

  constructor(geometry: LptGeometry, head: LptPlace, ltab: readonly LptLeb[]) {
    this.geometry = geometry;
    const { lptFirst, lptLebs, lebSize } = geometry;
    const following = Array.from(
      { length: lptLebs - 1 },
      (_, step) => (head.lnum - lptFirst + 1 + step) % lptLebs,
    );
    this.emptyLnums = following.filter((leb) => ltab[leb].free === lebSize).map((leb) => lptFirst + leb);
    this.startRun(head);
  }

  private startRun({ lnum, offs }: LptPlace): void {
    this.runs.push({ lnum, start: offs, end: offs, bytes: filled(this.geometry.lebSize, ERASED) });
  }

  reserve(size: number): LptPlace {
    if (this.runs[this.runs.length - 1].end + size > this.geometry.lebSize) {
      const lnum = this.emptyLnums.shift();
      if (lnum === undefined)
        throw corrupt('the LPT area has no room for a commit; fsck --repair rebuilds it');
      this.startRun({ lnum, offs: 0 });
    }
    const run = this.runs[this.runs.length - 1];
    run.end += size;
    return { lnum: run.lnum, offs: run.end - size };
  }

  /** Fills the space that was reserved last. */
  put(node: Uint8Array): void {
    const run = this.runs[this.runs.length - 1];
    run.bytes.set(node, run.end - node.length);
  }

  append(node: Uint8Array): LptPlace {
    const place = this.reserve(node.length);
    this.put(node);
    return place;
  }

  get head(): LptPlace {
    const { lnum, end } = this.runs[this.runs.length - 1];
    return { lnum, offs: alignUp(end, this.geometry.minIoSize) };
  }

  flush(device: LebDevice): void {
    for (const { lnum, start, end, bytes } of this.runs) {
      if (start === 0) device.unmap(lnum);
      if (end > start)
        device.write(lnum, start, bytes.subarray(start, alignUp(end, this.geometry.minIoSize)));
    }
  }
}

/** The LEBs with the most room, which spare Linux a scan of the tree. It repeats the first LEB to fill the table. */
function chooseLsave({ bigLpt, lsaveCnt, mainFirst }: LptGeometry, lebs: readonly LebProperties[]): number[] {
  if (!bigLpt) return [];
  const room = (leb: number): number => lebs[leb].free + lebs[leb].dirty;
  const roomiest = [...lebs.keys()].sort((a, b) => room(b) - room(a));
  return Array.from({ length: lsaveCnt }, (_, rank) => mainFirst + (roomiest[rank] ?? 0));
}

function writeNodes(
  device: LebDevice,
  old: Pick<Lpt, 'geometry' | 'places' | 'ltab'>,
  head: LptPlace,
  lebs: readonly LebProperties[],
  dirty: Dirty,
): Lpt {
  const { geometry } = old;
  const { lebSize, minIoSize, lptFirst } = geometry;
  const appender = new Appender(geometry, head, old.ltab);
  const places = old.places.map((row) => [...row]);
  for (const [level, columns] of dirty.entries()) {
    for (const column of columns) {
      const first = column * LPT_FANOUT;
      const node =
        level === 0
          ? encodePnode(geometry, column, lebsOfPnode(lebs, column, lebSize))
          : encodeNnode(geometry, level, column, places[level - 1].slice(first, first + LPT_FANOUT));
      places[level][column] = appender.append(node);
    }
  }
  const root = places[places.length - 1][0] as LptPlace;
  const lsave = chooseLsave(geometry, lebs);
  const lsavePlace = geometry.bigLpt ? appender.append(encodeLsave(geometry, lsave)) : { lnum: 0, offs: 0 };
  // The ltab counts its own bytes, so it needs its place before its content.
  const ltabPlace = appender.reserve(geometry.ltabSize);
  const pointers = {
    lptLnum: root.lnum,
    lptOffs: root.offs,
    nheadLnum: appender.head.lnum,
    nheadOffs: appender.head.offs,
    ltabLnum: ltabPlace.lnum,
    ltabOffs: ltabPlace.offs,
    lsaveLnum: lsavePlace.lnum,
    lsaveOffs: lsavePlace.offs,
  };

  const free = old.ltab.map((leb) => leb.free);
  for (const { lnum, end } of appender.runs) free[lnum - lptFirst] = lebSize - alignUp(end, minIoSize);
  const ltab = liveBytesPerLeb({ geometry, places, pointers }).map((live, leb) =>
    live === 0 ? { free: lebSize, dirty: 0 } : { free: free[leb], dirty: lebSize - free[leb] - live },
  );
  appender.put(encodeLtab(geometry, ltab));
  appender.flush(device);
  return {
    geometry,
    pointers,
    lebs: lebs.map(({ free, dirty, isIndex }) => ({ free, dirty, isIndex })),
    ltab,
    lsave,
    places,
  };
}

/** Replaces whatever the LPT area holds. `lebs` are the main area's, and any that are left out at the end are empty. */
export function writeFreshLpt(device: LebDevice, sb: Superblock, lebs: readonly LebProperties[]): Lpt {
  const geometry = lptGeometry(sb);
  const { lebSize, lptFirst, lptLebs, levelSizes, mainLebs } = geometry;
  const blank = {
    geometry,
    places: levelSizes.map((count) => new Array<undefined>(count).fill(undefined)),
    ltab: Array.from({ length: lptLebs }, () => ({ free: lebSize, dirty: 0 })),
  };
  const everything = blank.places.map((row) => new Set(row.keys()));
  const all = Array.from({ length: mainLebs }, (_, leb) => lebs[leb] ?? emptyLeb(lebSize));
  const lpt = writeNodes(device, blank, { lnum: lptFirst, offs: 0 }, all, everything);
  releaseLptLebs(device, lpt);
  return lpt;
}

/** Marks more nodes as dirty, until enough LEBs will be without live ones. */
function collectGarbage({ geometry, places, pointers }: Lpt, dirty: Dirty): void {
  const { lebSize, lptFirst } = geometry;
  // The next mount may be in a larger volume, where Linux writes the grown tree into the room that we leave.
  const wantedRoom = geometry.treeSize + largestTreeSize(geometry);
  const headLeb = pointers.nheadLnum - lptFirst;
  for (;;) {
    const staying = places.map((row, level) =>
      row.map((place, column) => (dirty[level].has(column) ? undefined : place)),
    );
    const others = [...treeBytesPerLeb(geometry, staying).entries()]
      .map(([leb, live]) => ({ lnum: lptFirst + leb, live }))
      .filter((_, leb) => leb !== headLeb);
    const room = lebSize - pointers.nheadOffs + sum(others, ({ live }) => (live === 0 ? lebSize : 0));
    if (room > wantedRoom) return;

    // With nothing left to move but the head's LEB, all is written anew, so that this LEB too can become free.
    const [victim] = others.filter(({ live }) => live > 0).sort((a, b) => a.live - b.live);
    const lnum = victim?.lnum ?? pointers.nheadLnum;
    for (const [level, row] of staying.entries())
      for (const [column, place] of row.entries()) if (place?.lnum === lnum) markDirty(dirty, level, column);
    if (!victim) return;
  }
}

/**
 * Writes the version of `old` that has these properties for all the main area's LEBs. `old` stays whole, and its head
 * must be erased. Put the result's `pointers` in the master node, and after both copies of that, call `releaseLptLebs`.
 */
export function commitLpt(device: LebDevice, old: Lpt, lebs: readonly LebProperties[]): Lpt {
  const dirty: Dirty = old.places.map(() => new Set());
  // The first pnode is always written, so that the tree has a new root even if no LEB has changed.
  markDirty(dirty, 0, 0);
  for (const [leb, stored] of old.lebs.entries())
    if (!sameProperties(stored, lebs[leb])) markDirty(dirty, 0, Math.floor(leb / LPT_FANOUT));
  collectGarbage(old, dirty);
  return writeNodes(device, old, { lnum: old.pointers.nheadLnum, offs: old.pointers.nheadOffs }, lebs, dirty);
}

/** Unmaps the LEBs that `lpt` does not use. The master node on flash must already name it. */
export function releaseLptLebs(device: LebDevice, { geometry, ltab }: Lpt): void {
  for (const [leb, { free }] of ltab.entries()) {
    const lnum = geometry.lptFirst + leb;
    if (free === geometry.lebSize && device.isMapped(lnum)) device.unmap(lnum);
  }
}
