// Bounds the time that listing an image's history takes.
//
// Each version is read whole to hash it, so a large file with a version at each node would take quadratic time.
// Each file gets a share of the budget by its number of nodes. One that needs more is thinned to an even sample.

import type { ByteString } from '../../../base/names.js';
import { GIB, KIB, sum } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';

/** How many bytes may be read for all versions together. */
const BUDGET = 2 * GIB;
/** Finding and unpacking a node takes about as long as hashing this many bytes. */
const NODE_COST = 2 * KIB;
/** A sparse file can be huge on a tiny image. Hole bytes count several times, or `history` could run for hours. */
const HOLE_WEIGHT = 8;
/** A file keeps this many versions even beyond its share, while the reserve lasts. */
const FEWEST_KEPT = 8;

/** What reading one version involves. */
export interface ReadingCost {
  size: number;
  nodes: number;
}

/** One file, with all its nodes that are on flash. */
interface LoggedFile {
  ino: number;
  nodes: number;
  /** The bytes that its nodes hold. Whatever a version has beyond that is holes. */
  dataBytes: number;
  path(): ByteString;
}

/** `count` of the items, evenly spread, with the first and the last. */
function evenSample<T>(items: T[], count: number): T[] {
  return Array.from({ length: count }, (_, n) => items[Math.round((n * (items.length - 1)) / (count - 1))]);
}

export class HistoryBudget {
  private readonly perNode: number;
  private readonly report: Report;
  private reserve = BUDGET;

  constructor(totalNodes: number, report: Report) {
    this.perNode = BUDGET / totalNodes;
    this.report = report;
  }

  /** The versions to list, oldest first like `all`. */
  choose<Version extends ReadingCost>(all: Version[], file: LoggedFile): Version[] {
    const costOf = ({ size, nodes }: ReadingCost): number => {
      const data = Math.min(size, file.dataBytes);
      return data + (size - data) * HOLE_WEIGHT + nodes * NODE_COST;
    };
    const share = file.nodes * this.perNode;
    const affordable = Math.max(FEWEST_KEPT, Math.floor((all.length * share) / sum(all, costOf)));
    const sample = affordable < all.length ? evenSample(all, affordable) : all;
    let left = share + this.reserve;
    const chosen: Version[] = [];
    for (const version of sample.toReversed()) {
      if (costOf(version) > left) continue;
      left -= costOf(version);
      chosen.push(version);
    }
    this.reserve = Math.min(this.reserve, left);
    if (chosen.length < all.length) {
      const message = `inode ${file.ino} has ${all.length} earlier versions, too much to read; ${chosen.length} are listed`;
      this.report({ code: 'history-thinned', severity: 'warning', message, paths: [file.path()] });
    }
    return chosen.reverse();
  }
}
