// Finds where one log-structured file system ends and the next begins, in a dump with no partition table.
//
// A probe cuts what is written into pieces, in the order in which they lie, and reports two kinds of evidence:
//
// - A clash is two pieces that one driver cannot have written, such as two different nodes with one version.
//   A boundary must lie between them.
// - A tie is a value that several pieces share and that a stranger would not have, such as an inode number along with
//   its time. No boundary may lie between those.
//
// Say piece 5 is the first to clash with an earlier one, and piece 2 is the last earlier one to clash with any from 5
// on. Then the next file system starts with piece 3, 4 or 5. A tie between pieces 1 and 4 leaves only piece 5.
// If several places remain, the dump does not tell. If none does, this is one damaged file system, as far as we know.
import type { Range } from '../../base/numbers.js';

export interface Piece extends Range {
  /** It begins with what an image tool writes first, so a partition begins exactly here. */
  beginsImage: boolean;
}

/** Two pieces, by index. */
export interface Clash {
  earlier: number;
  later: number;
  /** Damage cannot explain it, so it needs no second one. */
  isConclusive?: boolean;
}

/** Written bytes between the pieces that are not of this format. */
export interface OtherData extends Range {
  /** The index of the piece that follows, or the count of pieces if none does. */
  nextPiece: number;
  /** It starts like a kernel, another file system or the like. */
  isKnown: boolean;
  /** It is longer than a few wrecked blocks. */
  isLong: boolean;
}

export class Ties {
  private readonly reach = new Map<string, { first: number; last: number }>();
  private readonly common = new Set<string>();

  add(value: string, piece: number): void {
    const reach = this.reach.get(value) ?? { first: piece, last: piece };
    reach.first = Math.min(reach.first, piece);
    reach.last = Math.max(reach.last, piece);
    this.reach.set(value, reach);
  }

  /** Two file systems may both have this value, as those built from one tree do. */
  distrust(value: string): void {
    this.common.add(value);
  }

  /** By index, how many ties reach from before that piece to it or beyond. */
  crossings(pieceCount: number): number[] {
    const changes = new Int32Array(pieceCount + 1);
    for (const [value, { first, last }] of this.reach) {
      if (this.common.has(value)) continue;
      changes[first + 1]++;
      changes[last + 1]--;
    }
    let open = 0;
    return Array.from(changes, (change) => {
      open += change;
      return open;
    });
  }
}

export interface Evidence {
  pieces: Piece[];
  clashes: Clash[];
  otherData: OtherData[];
  /** Called only if something speaks for a boundary. */
  ties(): Ties;
}

/** The boundary is somewhere in this range, which has pieces that may be either's. */
export interface UnknownBoundary extends Range {
  kind: 'unknown';
}

export type Boundary =
  /** The file system ends no later than where other data starts. */
  | { kind: 'other-data'; at: number }
  /** The next file system has this piece and the first has all before it. Unused blocks between may be either's. */
  | { kind: 'neighbour'; piece: number }
  | UnknownBoundary;

/** One clash may be damage, unless an image begins there too. */
const CONVINCING_CLASHES = 2;
/**
 * So many are no damage, so a boundary is there even if some ties cross it, as when both sides were filled within the
 * same second. A place is then ruled out only if more than this multiple of the fewest ties cross it.
 */
const OVERWHELMING_CLASHES = 8;
const CHANCE_TIES_MARGIN = 2;
/** So many unreadable blocks in a row may be wrecked ones of the file system itself. */
export const FEW_BLOCKS = 4;

/** The pieces with which the second file system may start. */
function possibleStarts({ pieces, clashes, otherData }: Evidence, crossings: number[]): number[] {
  const sorted = clashes.toSorted((a, b) => a.later - b.later);
  const latest = sorted[0].later;
  // Once the later pieces clash among themselves a third file system has begun, which says nothing of this boundary.
  const third = sorted.find(({ earlier }) => earlier >= latest)?.later ?? pieces.length;
  const relevant = sorted.filter(({ later }) => later < third);
  const earliest = relevant.reduce((most, { earlier }) => Math.max(most, earlier + 1), 0);
  const afterOtherData = new Set(otherData.map(({ nextPiece }) => nextPiece));
  const between = Array.from({ length: latest + 1 - earliest }, (_, index) => earliest + index);
  const fewest = between.reduce(
    (least, piece) => Math.min(least, crossings[piece]),
    Number.POSITIVE_INFINITY,
  );
  const tolerated = relevant.length >= OVERWHELMING_CLASHES ? CHANCE_TIES_MARGIN * fewest : 0;
  const starts = between.filter((piece) => crossings[piece] <= tolerated);
  const marked = starts.filter((piece) => pieces[piece].beginsImage || afterOtherData.has(piece));
  if (marked.length > 0) return marked;
  const isConvincing = relevant.length >= CONVINCING_CLASHES || relevant[0].isConclusive;
  return isConvincing ? starts : [];
}

/** The first boundary, or undefined if all that is written may be one file system. */
export function findBoundary(evidence: Evidence): Boundary | undefined {
  const { pieces, otherData } = evidence;
  const clashes = evidence.clashes.filter(({ earlier, later }) => earlier < later);
  // Unknown data with files on both sides and no clash is most likely damage, however long it is.
  const separators = otherData.filter(
    ({ isKnown, isLong, nextPiece }) =>
      isKnown || (isLong && (nextPiece === 0 || nextPiece === pieces.length)),
  );
  if (clashes.length === 0 && separators.length === 0) return undefined;

  const crossings = evidence.ties().crossings(pieces.length);
  const starts = clashes.length > 0 ? possibleStarts({ ...evidence, clashes }, crossings) : [];
  const lastStart = starts.at(-1) ?? pieces.length;
  const separator = separators.find(({ nextPiece }) => crossings[nextPiece] === 0 && nextPiece <= lastStart);
  const isSettled = separator && (starts.length === 0 || separator.nextPiece <= starts[0]);
  if (starts.length > 1 && !isSettled)
    return { kind: 'unknown', start: pieces[starts[0] - 1].end, end: pieces[lastStart].start };
  const ending = separator?.nextPiece ?? starts[0];
  if (ending === undefined) return undefined;
  // A piece that clashes with itself has the boundary inside it, where no block seemed to start.
  const inner = evidence.clashes.filter(({ earlier, later }) => earlier === later && later < ending);
  if (inner.length >= CONVINCING_CLASHES) {
    const { start, end } = pieces[inner[0].later];
    return { kind: 'unknown', start, end };
  }
  const between = otherData.find(({ nextPiece }) => nextPiece === ending);
  return between ? { kind: 'other-data', at: between.start } : { kind: 'neighbour', piece: ending };
}

/** An entry of the log that lies in two places, byte for byte. */
export interface Copy extends Clash {
  distance: number;
}

/**
 * A spare partition repeats most entries of the first at one distance. Garbage collection makes copies too, but of
 * a block at a time. `places` says where every entry lies, in order. Returns the copies that a spare explains.
 */
export function copiesInSpare(copies: Copy[], places: number[], shortestPartition: number): Copy[] {
  const counts = new Map<number, number>();
  for (const { distance } of copies) counts.set(distance, (counts.get(distance) ?? 0) + 1);
  let entries = 0;
  for (const [distance, count] of [...counts].sort(([a], [b]) => a - b)) {
    while (entries < places.length && places[entries] < places[0] + distance) entries++;
    if (distance >= shortestPartition && 2 * count > entries)
      return copies.filter((copy) => copy.distance === distance);
  }
  return [];
}
