// Finds the versions of a file in a log of writes and truncations, as JFFS and JFFS2 keep.
//
// Each node carries the file's next version number. Garbage collection erases some, so the nodes that are left fall
// into stretches: sequences from which none is missing. A lost node could have changed any byte, so each stretch is
// replayed on its own, starting from a file of which nothing is known.
//
// Listing the state after every node would show one `cp` as hundreds of versions. Writes that follow each other in
// time and place are therefore one burst, and a version ends only where a burst does, or before a truncation.
// For example, "write 0-4K, write 4K-8K, truncate to 0, write 0-4K" has two versions, of 8K and of 4K.
//
// The log is replayed twice: `findVersionEnds` finds the versions and what each would cost to read, and after the
// budget has chosen among them, `replayTo` rebuilds the chosen ones.

import { type Extent, ExtentMap } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { ReadingCost } from './budget.js';

/** Writes further apart than this many seconds are not one burst. */
const LONGEST_PAUSE = 1;

/** The bytes that a node writes, which may be none, and when. */
export interface Write extends Range {
  mtime: number;
}

/** A file as the nodes applied so far leave it. `Hole` marks bytes that no node supplies and that read as zeros. */
export abstract class ReplayedFile<Node, Hole = never> {
  /** A gap is a range that is not known. */
  readonly extents: ExtentMap<Node | Hole> = new ExtentMap();
  /** Only a lower bound, unless `isSizeKnown`. */
  size = 0;
  isSizeKnown = false;
  private readonly visibleBytes = new Map<Node | Hole, number>();

  abstract apply(node: Node): void;
  abstract writeOf(node: Node): Write;
  abstract isTruncatedBy(node: Node): boolean;
  /** Whether the node holds the same bytes for this extent as the file does. */
  protected abstract isRepeatedBy(extent: Extent<Node | Hole>, node: Node): boolean;

  /** How many nodes still supply some of the file's bytes. */
  get visibleNodes(): number {
    return this.visibleBytes.size;
  }

  get isWorthListing(): boolean {
    return this.visibleNodes > 0;
  }

  /** True of an append, and of a rewrite by garbage collection. */
  losesNothingTo(node: Node): boolean {
    const { start, end } = this.writeOf(node);
    for (const extent of this.extents.within(start, end)) if (!this.isRepeatedBy(extent, node)) return false;
    return true;
  }

  protected write(node: Node): void {
    const { start, end } = this.writeOf(node);
    if (end > start) this.visibleBytes.set(node, end - start);
    this.extents.set(start, end, node, this.hide);
  }

  protected discardFrom(offset: number): void {
    this.extents.clear(offset, Number.POSITIVE_INFINITY, this.hide);
  }

  private readonly hide = (source: Node | Hole, bytes: number): void => {
    const left = (this.visibleBytes.get(source) ?? 0) - bytes;
    if (left > 0) this.visibleBytes.set(source, left);
    else this.visibleBytes.delete(source);
  };
}

/** A version is the file as it is after `node`. */
export interface VersionEnd<Node> extends ReadingCost {
  node: Node;
  /** Absent at the end of a stretch. */
  next?: Node;
}

/** Splits the nodes wherever one does not follow the one before it. */
export function stretchesOf<Node>(nodes: Node[], follows: (previous: Node, next: Node) => boolean): Node[][] {
  const stretches: Node[][] = [];
  for (const [index, node] of nodes.entries()) {
    if (index > 0 && follows(nodes[index - 1], node)) stretches[stretches.length - 1].push(node);
    else stretches.push([node]);
  }
  return stretches;
}

/** Applies the whole stretch to `file`. The last result is always the state after the last node. */
export function findVersionEnds<Node, Hole>(
  stretch: Node[],
  file: ReplayedFile<Node, Hole>,
): VersionEnd<Node>[] {
  const ends: VersionEnd<Node>[] = [];
  // Where the burst's last write ended. Garbage collection may write elsewhere in the file before the burst goes on.
  let burstEnd: number | undefined;
  const endsBurst = (node: Node, next: Node): boolean => {
    if (file.isTruncatedBy(next)) {
      burstEnd = undefined;
      return true;
    }
    const last = file.writeOf(node);
    const write = file.writeOf(next);
    if (write.end === write.start) return false;
    const isAdjacent = write.start === burstEnd || (last.end > last.start && write.start === last.end);
    const isSoonAfter = Math.abs(write.mtime - last.mtime) <= LONGEST_PAUSE;
    const isSameBurst = isSoonAfter && (isAdjacent || file.losesNothingTo(next));
    if (!isSameBurst || write.start === burstEnd || burstEnd === undefined) burstEnd = write.end;
    return !isSameBurst;
  };
  for (const [index, node] of stretch.entries()) {
    file.apply(node);
    const next = stretch.at(index + 1);
    if (!next || (endsBurst(node, next) && file.isWorthListing))
      ends.push({ node, next, size: file.size, nodes: file.visibleNodes });
  }
  return ends;
}

/** Each of `ends`, which are in the log's order, with the file as it was then. The file changes at the next step. */
export function* replayTo<Node, End extends VersionEnd<Node>, File extends { apply(node: Node): void }>(
  ends: End[],
  stretches: Node[][],
  newFile: (stretch: Node[]) => File,
): Generator<[End, File]> {
  let reached = 0;
  for (const stretch of stretches) {
    const file = newFile(stretch);
    for (const node of stretch) {
      if (reached === ends.length) return;
      file.apply(node);
      if (node === ends[reached].node) yield [ends[reached++], file];
    }
  }
}
