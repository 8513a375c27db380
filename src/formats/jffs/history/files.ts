// Sorts the log's nodes, obsolete ones too, by the file that they belong to, and keeps each name that a file had.

import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { addTo } from '../../shared/groups.js';
import { LENGTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { ROOT_INO } from '../layout.js';
import type { Item, Node } from '../structures/items.js';

/** One file, from its creation to its deletion. Several may have had the same number. */
export interface LoggedFile {
  ino: number;
  /** Oldest first, without the deletion. */
  nodes: Node[];
  /** The node that deleted it, or renamed another file over it. */
  deletion?: Node;
}

export class LoggedFiles {
  readonly all: LoggedFile[] = [];
  private readonly positions = new Map<Node, number>();
  /** By inode number, oldest first, each with the position of the node that gave it. */
  private readonly links = new Map<number, (Link & { since: number })[]>();

  /** `items` are in the log's order. */
  constructor(items: Item[]) {
    const newest = new Map<number | undefined, LoggedFile>();
    for (const node of items) {
      if (node.kind !== 'node') continue;
      const { ino, version } = node.header;
      this.positions.set(node, this.positions.size);
      const deleted = newest.get(node.deletes ? ino : node.victim);
      if (deleted) deleted.deletion ??= node;
      if (node.deletes) continue;
      let file = newest.get(ino);
      if (!file || file.deletion || version <= file.nodes[file.nodes.length - 1].header.version) {
        file = { ino, nodes: [node] };
        this.all.push(file);
        newest.set(ino, file);
      } else file.nodes.push(node);
      this.noteLink(node);
    }
  }

  /** The node's place in the log. */
  positionOf(node: Node): number {
    return this.positions.get(node) as number;
  }

  /** The name that the file had after `own`, in its directories as they were just before `until`. */
  pathOf(own: Node, until: Node): ByteString {
    const { ino } = own.header;
    return pastPath(ino, this.linkBefore(ino, this.positionOf(own) + 1), {
      root: ROOT_INO,
      limit: LENGTH_LIMIT,
      linkOf: (directory) => this.linkBefore(directory, this.positionOf(until)),
    });
  }

  private noteLink(node: Node): void {
    const { ino, pino } = node.header;
    const last = this.links.get(ino)?.at(-1);
    const name = node.name || last?.name;
    if (name && (name !== last?.name || pino !== last.parent))
      addTo(this.links, ino, { since: this.positionOf(node), parent: pino, name });
  }

  /** If all the earlier ones are erased, the first that is left. */
  private linkBefore(ino: number, position: number): Link | undefined {
    const links = this.links.get(ino) ?? [];
    const earlier = countWhile(links, ({ since }) => since < position);
    return links.at(Math.max(0, earlier - 1));
  }
}
