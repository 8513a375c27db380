// Builds a new index from the bottom up, for a build or a repair.
//
// The leaves come in the order of their keys. Each level holds just the branches of the one node that it is filling.
// When that is full it is written, and becomes a branch of the level above, so memory does not grow with the index.
import { alignUp } from '../../../base/numbers.js';
import { type Branch, encodeIndex } from '../structures/index-node.js';
import type { Master } from '../structures/master.js';
import { alignNode, sealNode } from '../structures/node.js';
import type { Superblock } from '../structures/superblock.js';
import { LebPacker, type LebSink } from './leb-packer.js';

export type IndexPointers = Pick<
  Master,
  'rootLnum' | 'rootOffs' | 'rootLen' | 'iheadLnum' | 'iheadOffs' | 'indexSize'
>;

export class IndexBuilder {
  private readonly sb: Superblock;
  private readonly packer: LebPacker;
  private readonly nextSqnum: () => number;
  private readonly levels: Branch[][] = [];
  private indexSize = 0;

  constructor(sb: Superblock, sink: LebSink, nextSqnum: () => number) {
    this.sb = sb;
    this.packer = new LebPacker(sb, sink, 'index');
    this.nextSqnum = nextSqnum;
  }

  add(leaf: Branch): void {
    this.addAt(0, leaf);
  }

  /** Needs at least one leaf. Returns the master node's fields about the index. */
  finish(): IndexPointers {
    let level = 0;
    for (; level < this.levels.length - 1; level++) this.addAt(level + 1, this.writeNode(level));
    const { lnum, offs, len } = this.writeNode(level);
    this.packer.close();
    const iheadOffs = alignUp(offs + len, this.sb.minIoSize);
    return {
      rootLnum: lnum,
      rootOffs: offs,
      rootLen: len,
      iheadLnum: lnum,
      iheadOffs,
      indexSize: this.indexSize,
    };
  }

  private addAt(level: number, branch: Branch): void {
    this.levels[level] ??= [];
    if (this.levels[level].length === this.sb.fanout) this.addAt(level + 1, this.writeNode(level));
    this.levels[level].push(branch);
  }

  private writeNode(level: number): Branch {
    const branches = this.levels[level].splice(0);
    const { lnum, offs, len } = this.packer.append(
      sealNode(encodeIndex({ level, branches }), this.nextSqnum()),
    );
    this.indexSize += alignNode(len);
    return { key: branches[0].key, lnum, offs, len };
  }
}
