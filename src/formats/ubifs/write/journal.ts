// Appends nodes to the journal's buds, and keeps the index and the account of space in step.
import { sum } from '../../../base/numbers.js';
import { GROUP, HEAD, HEAD_COUNT } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import { type Bud, entryOf } from '../read/journal.js';
import { applyEntry } from '../read/replay.js';
import type { ReferenceNode } from '../structures/journal-nodes.js';
import { keyOfNode } from '../structures/key.js';
import type { Place } from '../structures/node.js';
import type { ScannedNode } from '../structures/scan.js';
import { Head } from './head.js';
import type { Log } from './log.js';
import type { Leb, MainArea } from './main-area.js';
import type { NodeWriter } from './node-writer.js';

/** Linux lets the journal have this many LEBs, whatever the superblock says. */
const MIN_BUDS = HEAD_COUNT + 2;

export class JournalWriter {
  /** By `HEAD`. */
  readonly heads: readonly Head[];
  /** How many LEBs of leaves have been erased for reuse. */
  reclaimedLebs = 0;
  private readonly fs: Filesystem;
  private readonly writer: NodeWriter;
  private readonly area: MainArea;
  private readonly log: Log;
  private buds: ReferenceNode[];

  constructor(fs: Filesystem, writer: NodeWriter, area: MainArea, log: Log, buds: readonly Bud[]) {
    this.fs = fs;
    this.writer = writer;
    this.area = area;
    this.log = log;
    this.heads = Object.values(HEAD).map((jhead) => new Head(fs.device, fs.sb.minIoSize, jhead));
    this.buds = buds.map(({ lnum, start, jhead }) => ({ lnum, offs: start, jhead }));
    for (const { lnum, end, jhead } of buds) this.heads[jhead].moveTo(lnum, end);
    fs.reader.buffered = (place) => this.heads.find(({ lnum }) => lnum === place.lnum)?.unwritten(place);
  }

  /** False if a commit has to come first. */
  get hasRoomForBud(): boolean {
    const { lebSize, maxBudBytes } = this.fs.sb;
    const budBytes = sum(this.buds, ({ offs }) => lebSize - offs);
    return this.log.hasRoom && budBytes + lebSize <= Math.max(maxBudBytes, MIN_BUDS * lebSize);
  }

  isBud(lnum: number): boolean {
    return this.buds.some((bud) => bud.lnum === lnum);
  }

  /** Moves a head to the free space of a LEB. One without live nodes is erased. */
  openBud(head: Head, leb: Leb): void {
    const { lnum } = leb;
    this.syncHead(head);
    if (leb.used === 0) this.erase(leb);
    const reference = { lnum, offs: this.fs.sb.lebSize - leb.free, jhead: head.jhead };
    if (reference.offs > 0) this.writer.prepareAppend(lnum, reference.offs);
    this.log.addReference(reference);
    this.buds.push(reference);
    this.area.update(lnum, { isTaken: true });
    head.moveTo(lnum, reference.offs);
  }

  /** The head's bud stays taken until the next commit. */
  close(head: Head): void {
    this.syncHead(head);
    head.moveTo(undefined, 0);
  }

  /** Writes the nodes of one operation, which fit, and changes the index as a replay of them would. */
  write(head: Head, nodes: readonly Uint8Array[]): void {
    for (const [index, bytes] of nodes.entries()) {
      const inGroup = index === nodes.length - 1 ? GROUP.last : GROUP.member;
      const group = head.jhead === HEAD.data ? GROUP.none : inGroup;
      const place = this.append(head, this.writer.seal(bytes, group));
      const entry = entryOf(place, bytes);
      if (!entry.isDeletion) this.area.addLive(place);
      applyEntry(this.fs.tnc, entry);
    }
    this.area.countObsolete();
  }

  /** Copies a live leaf, unchanged, to the head for garbage collection. */
  move(node: ScannedNode): void {
    const place = this.append(this.heads[HEAD.gc], node.bytes);
    this.area.addLive(place);
    this.fs.tnc.move(keyOfNode(node.bytes), node, place);
    this.area.countObsolete();
  }

  /** Empties a LEB without live nodes. What made its nodes obsolete must reach the flash first. */
  erase({ lnum, free }: Leb): void {
    const { lebSize } = this.fs.sb;
    if (free < lebSize) {
      this.sync();
      this.reclaimedLebs++;
    }
    this.fs.device.unmap(lnum);
    this.area.update(lnum, { free: lebSize });
  }

  /** Data goes first, so that a file's new size does not arrive without it. */
  sync(): void {
    for (const head of this.heads.toReversed()) this.syncHead(head);
  }

  syncHead(head: Head): void {
    const { end } = head;
    head.sync();
    if (head.end > end) this.noteEnd(head);
  }

  /** Starts the next journal, in which only the heads' own buds go on. Returns the LEB of the log where it starts. */
  restart(cmtNo: number): number {
    for (const head of this.heads) if (head.room === 0) this.close(head);
    for (const { lnum } of this.buds) this.area.update(lnum, { isTaken: false });
    this.buds = this.heads.flatMap(({ lnum, end, jhead }) =>
      lnum === undefined ? [] : { lnum, offs: end, jhead },
    );
    for (const { lnum } of this.buds) this.area.update(lnum, { isTaken: true });
    return this.log.startCommit(cmtNo, this.buds);
  }

  private append(head: Head, node: Uint8Array): Place {
    const place = head.append(node);
    this.noteEnd(head);
    return place;
  }

  private noteEnd({ lnum, room }: Head): void {
    this.area.update(lnum as number, { free: room });
  }
}
