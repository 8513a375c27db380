// Finds room for the leaves that a repair writes, and gives the tree an index.
//
// A leaf stays where it is unless its LEB has to be rewritten, because Linux could not scan it or because its dirty
// space is needed. The old index is no obstacle, since a repair is saved whole or not at all: its LEBs count as spare. So
// a repair needs hardly more room than the files had before.
import { ERASED, isFilled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { addTo } from '../../shared/groups.js';
import { bytesPerLeb } from '../check/space.js';
import { NODE_TYPE } from '../layout.js';
import { emptyLeb, type LebProperties } from '../lpt/properties.js';
import { IndexBuilder, type IndexPointers } from '../mkfs/index-builder.js';
import type { LebSink } from '../mkfs/leb-packer.js';
import type { NodeReader } from '../read/node-reader.js';
import type { Branch } from '../structures/index-node.js';
import type { Key } from '../structures/key.js';
import { alignNode, type Place } from '../structures/node.js';
import { scanLeb } from '../structures/scan.js';
import { completeSuperblock, type Superblock } from '../structures/superblock.js';
import type { NodeWriter } from '../write/node-writer.js';

/** Linux needs this many empty LEBs to work, so new leaves go into dirty space before they take them. */
const SPARE_LEBS_KEPT = 4;

/** A node that lies on flash, or a sealed one that is still to be written. */
export type Leaf = Branch | { key: Key; node: Uint8Array };

/** A leaf on its way to a new place, which its branch will then be given. */
interface Moving {
  branch: Branch;
  node: Uint8Array;
}

export class MainArea {
  /** Grows if a bare image has to. */
  sb: Superblock;
  /** Whether any leaf has a place that the old index does not know. */
  hasMoved = false;
  private readonly device: LebDevice;
  private readonly reader: NodeReader;
  private readonly writer: NodeWriter;
  private readonly mayGrow: boolean;
  private readonly branches: Branch[] = [];
  private readonly leavesIn = new Map<number, Branch[]>();
  private readonly properties = new Map<number, LebProperties>();
  private moving: Moving[] = [];
  /** The LEBs that hold nothing of the tree. Those that are erased come first. */
  private spare: number[] = [];

  /** `leaves` are in the order of the index. Those that lie beyond the LEBs of `sb` are moved. */
  constructor(reader: NodeReader, sb: Superblock, writer: NodeWriter, leaves: Leaf[], mayGrow: boolean) {
    this.reader = reader;
    this.writer = writer;
    this.device = writer.device;
    this.sb = sb;
    this.mayGrow = mayGrow;
    for (const leaf of leaves) {
      const { lnum, offs, len } = 'node' in leaf ? { lnum: 0, offs: 0, len: leaf.node.length } : leaf;
      const branch = { key: leaf.key, lnum, offs, len };
      this.branches.push(branch);
      if ('node' in leaf) this.moving.push({ branch, node: leaf.node });
      else if (lnum >= sb.lebCnt) this.moving.push({ branch, node: this.device.read(lnum, offs, len) });
      else addTo(this.leavesIn, lnum, branch);
    }
    this.hasMoved = this.moving.length > 0;
    for (let lnum = sb.mainFirst; lnum < sb.lebCnt; lnum++) this.survey(lnum);
    this.spare.sort((a, b) => this.propertiesOf(b).free - this.propertiesOf(a).free);
  }

  get lebs(): LebProperties[] {
    return Array.from({ length: this.sb.mainLebs }, (_, leb) => this.propertiesOf(this.sb.mainFirst + leb));
  }

  /** Takes over the index whose nodes lie at these places, root first. Undefined if its LEBs have to be rewritten. */
  keepIndex(nodes: Place[]): IndexPointers | undefined {
    const { lebSize, lebCnt } = this.sb;
    if (nodes.some(({ lnum }) => lnum >= lebCnt)) return undefined;
    const lebs = [...bytesPerLeb(nodes)].map(([lnum, used]) => ({
      lnum,
      used,
      end: this.soundEnd(lnum, true),
    }));
    if (lebs.some(({ end }) => end === undefined) || this.spare.length <= lebs.length) return undefined;
    for (const { lnum, used, end = 0 } of lebs)
      this.properties.set(lnum, { free: lebSize - end, dirty: end - used, isIndex: true });
    this.spare = this.spare.filter((lnum) => !this.propertiesOf(lnum).isIndex);
    const [{ lnum, offs, len }] = nodes;
    const iheadOffs = lebSize - this.propertiesOf(lnum).free;
    return {
      rootLnum: lnum,
      rootOffs: offs,
      rootLen: len,
      iheadLnum: lnum,
      iheadOffs,
      indexSize: sum(lebs, ({ used }) => used),
    };
  }

  /** Writes the new leaves, and an index of all. */
  writeIndex(): IndexPointers {
    let needed = 1;
    this.buildIndex({ take: () => needed++, write: () => undefined }, () => 0);
    while (this.spare.length < needed && !this.grow()) this.evacuateEmptiest();
    this.placeLeaves(needed);
    const write = (lnum: number, bytes: Uint8Array, properties: LebProperties): void => {
      this.device.change(lnum, bytes);
      this.properties.set(lnum, properties);
    };
    return this.buildIndex({ take: () => this.takeEmpty(), write }, () => this.writer.nextSqnum());
  }

  takeEmpty(): number {
    const lnum = this.spare.shift();
    if (lnum === undefined) throw noRoom();
    if (this.propertiesOf(lnum).dirty > 0) this.device.unmap(lnum);
    this.properties.delete(lnum);
    return lnum;
  }

  private propertiesOf(lnum: number): LebProperties {
    return this.properties.get(lnum) ?? emptyLeb(this.sb.lebSize);
  }

  private usedIn(lnum: number): number {
    return sum(this.leavesIn.get(lnum) ?? [], ({ len }) => alignNode(len));
  }

  private survey(lnum: number): void {
    const { device } = this;
    const { lebSize } = this.sb;
    if (!this.leavesIn.has(lnum)) {
      this.spare.push(lnum);
      // Linux unmaps a LEB that is all dirty without looking at it.
      if (!device.isMapped(lnum)) return;
      const { bytes, failed } = this.reader.lebWithFailures(lnum);
      if (failed.length > 0) device.unmap(lnum);
      else if (!isFilled(bytes, ERASED))
        this.properties.set(lnum, { free: 0, dirty: lebSize, isIndex: false });
      return;
    }
    const end = this.soundEnd(lnum, false);
    const used = this.usedIn(lnum);
    if (end === undefined || end < used) this.fill(lnum, this.takeOut(lnum));
    else this.properties.set(lnum, { free: lebSize - end, dirty: end - used, isIndex: false });
  }

  /** Where the nodes end, if they are all sound and of one kind. */
  private soundEnd(lnum: number, isIndex: boolean): number | undefined {
    const { bytes, failed } = this.reader.lebWithFailures(lnum);
    const { nodes, end, fault } = scanLeb(bytes, lnum, 0, this.sb.minIoSize);
    const isMixed = nodes.some(({ type }) => (type === NODE_TYPE.index) !== isIndex);
    return fault || failed.length > 0 || isMixed ? undefined : end;
  }

  private takeOut(lnum: number): Moving[] {
    const branches = (this.leavesIn.get(lnum) ?? []).sort((a, b) => a.offs - b.offs);
    this.leavesIn.delete(lnum);
    return branches.map((branch) => ({ branch, node: this.device.read(lnum, branch.offs, branch.len) }));
  }

  /** Replaces the LEB's contents with these leaves. */
  private fill(lnum: number, leaves: Moving[]): void {
    const bytes = this.writer.pack(leaves.map(({ node }) => node));
    if (bytes.length > this.sb.lebSize) throw noRoom();
    this.device.change(lnum, bytes);
    let offs = 0;
    for (const { branch } of leaves) {
      Object.assign(branch, { lnum, offs });
      addTo(this.leavesIn, lnum, branch);
      offs += alignNode(branch.len);
    }
    this.properties.set(lnum, {
      free: this.sb.lebSize - bytes.length,
      dirty: bytes.length - offs,
      isIndex: false,
    });
    this.hasMoved = true;
  }

  private roomiestFirst(): number[] {
    const lebs = [...this.leavesIn.keys()].map((lnum) => ({ lnum, used: this.usedIn(lnum) }));
    return lebs.sort((a, b) => a.used - b.used).map(({ lnum }) => lnum);
  }

  private evacuateEmptiest(): void {
    const lnum = this.roomiestFirst().at(0);
    if (lnum === undefined) throw noRoom();
    this.moving = [...this.moving, ...this.takeOut(lnum)];
    this.properties.set(lnum, { free: 0, dirty: this.sb.lebSize, isIndex: false });
    this.spare.push(lnum);
  }

  /** Leaves `reserved` LEBs spare. */
  private placeLeaves(reserved: number): void {
    this.moving.sort((a, b) => b.node.length - a.node.length);
    while (this.moving.length > 0 && this.spare.length > reserved + SPARE_LEBS_KEPT)
      this.topUp(this.takeEmpty());
    for (const lnum of this.roomiestFirst()) this.topUp(lnum);
    while (this.moving.length > 0) {
      if (this.spare.length <= reserved && !this.grow()) throw noRoom();
      this.topUp(this.takeEmpty());
    }
  }

  /** Adds to a LEB those of the moving leaves that fit, once its dirty space is squeezed out. */
  private topUp(lnum: number): void {
    let room = this.sb.lebSize - this.usedIn(lnum);
    const added: Moving[] = [];
    const left: Moving[] = [];
    for (const leaf of this.moving) {
      const fits = leaf.node.length <= room;
      if (fits) room -= alignNode(leaf.node.length);
      (fits ? added : left).push(leaf);
    }
    this.moving = left;
    if (added.length > 0) this.fill(lnum, [...this.takeOut(lnum), ...added]);
  }

  private grow(): boolean {
    const { lebCnt, maxLebCnt } = this.sb;
    if (!this.mayGrow || lebCnt >= maxLebCnt || !this.device.growTo(lebCnt + 1)) return false;
    this.device.padTo(lebCnt + 1);
    this.sb = completeSuperblock({ ...this.sb, lebCnt: lebCnt + 1 });
    this.spare.push(lebCnt);
    return true;
  }

  private buildIndex(sink: LebSink, nextSqnum: () => number): IndexPointers {
    const builder = new IndexBuilder(this.sb, sink, nextSqnum);
    for (const branch of this.branches) builder.add(branch);
    return builder.finish();
  }
}

function noRoom(): FlashfsError {
  return new FlashfsError(
    'no-space',
    'the volume is too full to be repaired, so it is left as it was; extract its files, or give it more LEBs',
  );
}
