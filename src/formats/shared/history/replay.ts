// What the formats share that find a file's past by replaying a log of nodes.
import type { ByteString } from '../../../base/names.js';
import { GIB, KIB } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { thin } from '../../../vfs/contract/history.js';
import { isValidName, standInName } from '../../../vfs/posix/path.js';

/** Writes further apart than this many seconds are not one run. */
const PAUSE = 1;
const LONGEST_PATH = 4096;
/** How much reading all the versions may take, in bytes. */
const BUDGET = 2 * GIB;
/** What it costs to read a node, in bytes of content. */
const NODE_COST = 2 * KIB;
/** Holes take no flash, so nothing else bounds how much of them an image has hashed. */
const HOLE_WEIGHT = 8;

export const isSoonAfter = (mtime: number, next: number): boolean => Math.abs(next - mtime) <= PAUSE;

/** The nodes that still supply some of a file's bytes. */
export class Shown<Node> {
  private readonly bytes = new Map<Node | null, number>();

  get count(): number {
    return this.bytes.size;
  }

  add(node: Node, bytes: number): void {
    if (bytes > 0) this.bytes.set(node, bytes);
  }

  /** Null stands for a hole that no node supplies. */
  readonly hide = (node: Node | null, bytes: number): void => {
    const left = (this.bytes.get(node) ?? 0) - bytes;
    if (left > 0) this.bytes.set(node, left);
    else this.bytes.delete(node);
  };
}

/** What there is to read of one version. */
export interface Bulk {
  size: number;
  nodes: number;
}

/** One file, with all its nodes that are on flash. */
interface LoggedFile {
  ino: number;
  nodes: number;
  /** How many bytes they hold, holes apart. */
  data: number;
  path(): ByteString;
}

/** Shares the reading out among an image's files, by their number of nodes. */
export class HistoryBudget {
  /** About the versions that were left out. */
  readonly findings: Finding[] = [];
  private readonly perNode: number;
  /** For the few versions that a file keeps even beyond its share. */
  private spare = BUDGET;

  constructor(nodes: number) {
    this.perNode = BUDGET / nodes;
  }

  /** The versions to list, oldest first like `all`. */
  choose<Version extends Bulk>(all: Version[], file: LoggedFile): Version[] {
    const costOf = ({ size, nodes }: Bulk): number =>
      Math.min(size, file.data) + Math.max(0, size - file.data) * HOLE_WEIGHT + nodes * NODE_COST;
    const share = file.nodes * this.perNode;
    let left = share + this.spare;
    const chosen: Version[] = [];
    for (const version of thin(all, share, costOf).toReversed()) {
      if (costOf(version) > left) continue;
      left -= costOf(version);
      chosen.push(version);
    }
    this.spare = Math.min(this.spare, left);
    if (chosen.length < all.length) {
      const message = `inode ${file.ino} has ${all.length} earlier versions, too much to read; ${chosen.length} are listed`;
      this.findings.push({ code: 'history-thinned', severity: 'warning', message, paths: [file.path()] });
    }
    return chosen.reverse();
  }
}

interface Link {
  pino: number;
  name: ByteString;
}

/** The path of an inode whose own name is `own`. Where the names give out, it starts at `/lost+found/#INO`. */
export function climb(
  ino: number,
  own: Link | undefined,
  root: number,
  nameOf: (directory: number) => Link | undefined,
): ByteString {
  const visited = new Set<number>();
  const names: ByteString[] = [];
  let top = ino;
  let link = own;
  let length = 0;
  while (link && !visited.has(top) && length < LONGEST_PATH) {
    const { name, pino } = link;
    visited.add(top);
    names.push(isValidName(name) ? name : standInName(name));
    length += name.length + 1;
    if (pino === root) return `/${names.reverse().join('/')}` as ByteString;
    [top, link] = [pino, nameOf(pino)];
  }
  return [`/lost+found/#${top}`, ...names.reverse()].join('/') as ByteString;
}
