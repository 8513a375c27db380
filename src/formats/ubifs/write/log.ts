// The log: a ring of LEBs that names the journal's buds. It starts with the node of the last commit's start.
import { alignUp } from '../../../base/numbers.js';
import { cannotBeChanged } from '../../shared/refusal.js';
import { LE, NODE_TYPE, REFERENCE } from '../layout.js';
import { nextLogLnum } from '../read/journal.js';
import { encodeCommitStart, encodeReference, type ReferenceNode } from '../structures/journal-nodes.js';
import { scanLeb } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';
import type { NodeWriter } from './node-writer.js';

export class Log {
  private readonly writer: NodeWriter;
  private readonly sb: Superblock;
  /** The LEB that the master node names. */
  private tail: number;
  /** Where the next reference goes. */
  private lnum: number;
  private offs: number;

  constructor(writer: NodeWriter, sb: Superblock, tail: number, head: { lnum: number; offs: number }) {
    this.writer = writer;
    this.sb = sb;
    this.tail = tail;
    this.lnum = head.lnum;
    this.offs = head.offs;
  }

  /** Whether another reference would still leave the whole LEB that a commit needs. */
  get hasRoom(): boolean {
    const lnum = this.isLebFull ? this.after(this.lnum) : this.lnum;
    return this.after(lnum) !== this.tail;
  }

  addReference(reference: ReferenceNode): void {
    if (this.isLebFull) this.startLeb();
    this.append([encodeReference(reference)]);
  }

  /** Returns the LEB in which the log will start once the commit is through. */
  startCommit(cmtNo: number, references: ReferenceNode[]): number {
    this.startLeb();
    this.append([encodeCommitStart(cmtNo), ...references.map(encodeReference)]);
    return this.lnum;
  }

  /** The new master node is on flash. */
  endCommit(): void {
    for (; this.tail !== this.lnum; this.tail = this.after(this.tail)) this.writer.device.unmap(this.tail);
  }

  /** Comes before any other change. Commits that a power cut interrupted may have taken every LEB of the ring. */
  prepareAppend(): void {
    if (this.after(this.lnum) === this.tail) this.consolidate();
    else this.writer.prepareAppend(this.lnum, this.offs);
  }

  /**
   * Packs the first commit start and the first reference to each bud into fewer LEBs. A node only ever moves towards the
   * tail, and a second reference to a bud is ignored, so the log is right after each step.
   */
  private consolidate(): void {
    const { device } = this.writer;
    const { lebSize, minIoSize, logLebs } = this.sb;
    const kept = new Map<number | 'start', Uint8Array>();
    for (let step = 0, lnum = this.tail; step < logLebs; step++, lnum = this.after(lnum)) {
      for (const { type, bytes } of scanLeb(device.read(lnum, 0, lebSize), lnum, 0, minIoSize).nodes) {
        const subject = type === NODE_TYPE.reference ? REFERENCE.get('lnum', bytes, LE) : 'start';
        if (!kept.has(subject)) kept.set(subject, bytes);
      }
    }
    const nodes = [...kept.values()];
    const perLeb = Math.floor(lebSize / REFERENCE.size);
    if (nodes.length > perLeb * (logLebs - 1))
      throw cannotBeChanged('UBIFS', 'its log is too full for a commit');
    for (let first = 0; first < nodes.length; first += perLeb) {
      const bytes = this.writer.pack(nodes.slice(first, first + perLeb));
      this.lnum = first === 0 ? this.tail : this.after(this.lnum);
      this.offs = bytes.length;
      device.change(this.lnum, bytes);
    }
    for (let lnum = this.after(this.lnum); lnum !== this.tail; lnum = this.after(lnum)) device.unmap(lnum);
  }

  private get isLebFull(): boolean {
    return this.offs + alignUp(REFERENCE.size, this.sb.minIoSize) > this.sb.lebSize;
  }

  private after(lnum: number): number {
    return nextLogLnum(lnum, this.sb);
  }

  private startLeb(): void {
    this.lnum = this.after(this.lnum);
    this.offs = 0;
    this.writer.device.unmap(this.lnum);
  }

  private append(nodes: Uint8Array[]): void {
    const bytes = this.writer.pack(nodes.map((node) => this.writer.seal(node)));
    this.writer.device.write(this.lnum, this.offs, bytes);
    this.offs += bytes.length;
  }
}
