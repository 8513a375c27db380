// Sorts the log's nodes, void ones too, by the file that they belong to. The log's order is that of time.

import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { climb } from '../../shared/history/replay.js';
import { ROOT_INO } from '../layout.js';
import type { Item, Node } from '../structures/items.js';

export interface Life {
  ino: number;
  /** Oldest first, without the deletion. */
  nodes: Node[];
  /** The node that deleted or replaced it. */
  killer?: Node;
}

interface Name {
  since: number;
  pino: number;
  name: ByteString;
}

export class Lives {
  readonly all: Life[] = [];
  private readonly moments = new Map<Node, number>();
  /** By inode number, oldest first. */
  private readonly names = new Map<number, Name[]>();

  /** `items` are in the log's order. */
  constructor(items: Item[]) {
    const open = new Map<number, Life>();
    for (const node of items) {
      if (node.kind !== 'node') continue;
      const { ino, version } = node.header;
      this.moments.set(node, this.moments.size);
      const killed = open.get(node.deletes ? ino : (node.victim ?? Number.NaN));
      if (killed) killed.killer ??= node;
      if (node.deletes) continue;
      let life = open.get(ino);
      if (!life || life.killer || version <= life.nodes[life.nodes.length - 1].header.version) {
        life = { ino, nodes: [] };
        this.all.push(life);
        open.set(ino, life);
      }
      life.nodes.push(node);
      this.noteName(node);
    }
  }

  /** Larger for a later node. */
  momentOf(node: Node): number {
    return this.moments.get(node) as number;
  }

  /** The path that the file of `own` had, with its folders as they were just before `until` was written. */
  pathOf(own: Node, until: Node): ByteString {
    const { ino } = own.header;
    const nameOf = (directory: number): Name | undefined => this.nameAt(directory, this.momentOf(until));
    return climb(ino, this.nameAt(ino, this.momentOf(own) + 1), ROOT_INO, nameOf);
  }

  private noteName(node: Node): void {
    const { ino, pino } = node.header;
    const names = this.names.get(ino) ?? [];
    const last = names.at(-1);
    const name = node.name || last?.name;
    if (!name || (name === last?.name && pino === last.pino)) return;
    names.push({ since: this.momentOf(node), pino, name });
    this.names.set(ino, names);
  }

  /** The last name given before the moment. If all those are erased, the first that is left. */
  private nameAt(ino: number, moment: number): Name | undefined {
    const names = this.names.get(ino) ?? [];
    const given = countWhile(names, (name) => name.since < moment);
    return names.at(Math.max(0, given - 1));
  }
}
