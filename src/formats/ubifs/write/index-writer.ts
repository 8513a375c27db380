// Writes the dirty znodes of a commit, and leaves the old index whole.
//
// Nodes go to the index head, and then into empty LEBs. If there are too few of those, they go "in the gaps": into the
// space of an index LEB that the old index does not use either, by replacing that LEB atomically.
import { FlashfsError } from '../../../base/errors.js';
import { alignUp, sum } from '../../../base/numbers.js';
import { groupBy } from '../../shared/groups.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Znode } from '../read/tnc.js';
import { encodeIndex } from '../structures/index-node.js';
import { alignNode, indexNodeSize, type Place } from '../structures/node.js';
import { isReusable, type MainArea } from './main-area.js';
import type { NodeWriter, PlacedNode } from './node-writer.js';

/** Space in one LEB that nodes may fill. */
interface Stretch {
  lnum: number;
  start: number;
  end: number;
  /** Set if this is a gap: the nodes of the old index in its LEB. */
  neighbours?: Place[];
}

interface Planned extends Place {
  znode: Znode;
  stretch: Stretch;
}

export class IndexWriter {
  headLnum: number;
  private readonly fs: Filesystem;
  private readonly writer: NodeWriter;
  private readonly area: MainArea;

  constructor(fs: Filesystem, writer: NodeWriter, area: MainArea, headLnum: number) {
    this.fs = fs;
    this.writer = writer;
    this.area = area;
    this.headLnum = headLnum;
  }

  get headOffs(): number {
    return this.fs.sb.lebSize - this.area.at(this.headLnum).free;
  }

  /** Finds a place for each dirty znode, outside the `spared` LEBs, and writes nothing. */
  plan(spared: ReadonlySet<number>): Planned[] {
    const stretches = this.stretches(spared);
    let stretch = { lnum: this.headLnum, start: this.headOffs, end: this.fs.sb.lebSize };
    let offs = stretch.start;
    return this.fs.tnc.dirtyZnodes().map((znode) => {
      const len = indexNodeSize(znode.branches.length);
      while (offs + len > stretch.end) {
        const next = stretches.next();
        if (next.done) throw new FlashfsError('no-space', 'the volume has no room left for its index');
        stretch = next.value;
        offs = stretch.start;
      }
      const planned = { znode, stretch, lnum: stretch.lnum, offs, len };
      offs += alignNode(len);
      return planned;
    });
  }

  write(plan: readonly Planned[]): void {
    for (const [lnum, planned] of groupBy(plan, ({ lnum }) => lnum)) {
      const nodes = planned.map((node) => this.encode(node));
      const { start, neighbours } = planned[0].stretch;
      const end = neighbours ? this.fillGaps(lnum, nodes, neighbours) : this.append(lnum, start, nodes);
      this.area.update(lnum, { isIndex: true, free: this.fs.sb.lebSize - end });
    }
  }

  private *stretches(spared: ReadonlySet<number>): Generator<Stretch> {
    const { lebSize } = this.fs.sb;
    for (const { lnum } of this.area.lebs.filter(isReusable))
      if (!spared.has(lnum)) yield { lnum, start: 0, end: lebSize };
    while (this.area.futureLebs > 0 && this.area.grow())
      yield { lnum: this.fs.sb.lebCnt - 1, start: 0, end: lebSize };

    const kept = this.fs.tnc.allZnodes().flatMap(({ branch, isDirty }) => (isDirty ? [] : branch));
    const oldNodes = groupBy([...kept, ...this.area.oldIndex], ({ lnum }) => lnum);
    // A LEB that this commit is about to release comes last.
    const emptiestFirst = this.area.lebs
      .filter(({ lnum, isIndex }) => isIndex && lnum !== this.headLnum)
      .map(({ lnum, used }) => ({ lnum, used, neighbours: oldNodes.get(lnum) ?? [] }))
      .map((leb) => ({ ...leb, occupied: leb.used === 0 ? lebSize : sum(leb.neighbours, ({ len }) => len) }))
      .sort((a, b) => a.occupied - b.occupied);
    for (const { lnum, neighbours } of emptiestFirst) {
      let start = 0;
      for (const { offs, len } of neighbours.toSorted((a, b) => a.offs - b.offs)) {
        yield { lnum, start, end: offs, neighbours };
        start = offs + alignNode(len);
      }
      yield { lnum, start, end: lebSize, neighbours };
    }
  }

  /** Children come first in a plan, so they have their places, and lower sequence numbers than their parent. */
  private encode(planned: Planned): PlacedNode {
    this.fs.tnc.markWritten(planned.znode, planned);
    this.area.addLive(planned);
    return { offs: planned.offs, bytes: this.writer.seal(encodeIndex(planned.znode)) };
  }

  private append(lnum: number, start: number, nodes: readonly PlacedNode[]): number {
    const bytes = this.writer.pack(nodes.map(({ bytes }) => bytes));
    if (start === 0) this.fs.device.unmap(lnum);
    this.fs.device.write(lnum, start, bytes);
    this.headLnum = lnum;
    return start + bytes.length;
  }

  private fillGaps(lnum: number, added: readonly PlacedNode[], neighbours: readonly Place[]): number {
    const leb = this.fs.reader.leb(lnum);
    const nodes = [
      ...added,
      ...neighbours.map(({ offs, len }) => ({ offs, bytes: leb.subarray(offs, offs + len) })),
    ];
    const end = nodes.reduce((last, { offs, bytes }) => Math.max(last, offs + bytes.length), 0);
    const bytes = this.writer.layOut(nodes, alignUp(end, this.fs.sb.minIoSize));
    this.fs.device.change(lnum, bytes);
    return bytes.length;
  }
}
