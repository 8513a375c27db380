// The orphan area, where each commit lists the inodes that have no name left but are still open.
import type { Note } from '../../shared/problem.js';
import { NODE_NAMES, NODE_TYPE } from '../layout.js';
import { decodeOrphans } from '../structures/journal-nodes.js';
import { describePlace } from '../structures/node.js';
import type { TornLeb } from './journal.js';
import type { NodeReader } from './node-reader.js';

export interface OrphanArea {
  /** Some may have been deleted since, or linked again. */
  inums: Set<number>;
  /** The highest in the area. It is above the master's if a commit was cut short, and the next must be higher still. */
  cmtNo: number;
  torn: TornLeb[];
}

export function emptyOrphanArea(): OrphanArea {
  return { inums: new Set(), cmtNo: 0, torn: [] };
}

export function readOrphanArea(reader: NodeReader, note: Note): OrphanArea {
  const area = emptyOrphanArea();
  const { orphFirst, mainFirst } = reader.sb;
  let previous = { cmtNo: 0, isLast: false };
  for (let lnum = orphFirst; lnum < mainFirst; lnum++) {
    const damage = (offs: number, reason: string): OrphanArea => {
      const message = `the orphan area is damaged at ${describePlace({ lnum, offs })}: ${reason}`;
      note({ code: 'bad-orphan', message, block: reader.imageOffset({ lnum, offs }) });
      return area;
    };
    const { nodes, end, fault } = reader.scan(lnum);
    if (fault?.isTorn) area.torn.push({ lnum, keep: end });
    for (const node of nodes) {
      if (node.type !== NODE_TYPE.orphan)
        return damage(node.offs, `it holds a ${NODE_NAMES[node.type]} node`);
      const orphans = decodeOrphans(node.bytes);
      area.cmtNo = Math.max(area.cmtNo, orphans.cmtNo);
      // When the area is full it starts over, and the LEBs further on keep their outdated nodes.
      if (orphans.cmtNo < previous.cmtNo && previous.isLast)
        return node === nodes[0] ? area : damage(node.offs, 'its commit numbers are out of order');
      for (const inum of orphans.inums) area.inums.add(inum);
      previous = orphans;
    }
    if (fault && !fault.isTorn) return damage(end, fault.reason);
  }
  return area;
}
