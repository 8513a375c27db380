// Reads the journal: the log, which is a ring of LEBs, and the buds that it refers to, which hold the leaves that were
// written since the last commit. replay.ts applies them.
import { ERASED, isFilled } from '../../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { alignDown, alignUp } from '../../../base/numbers.js';
import type { Note } from '../../shared/problem.js';
import {
  BLOCK_SIZE,
  COMMIT_START,
  DATA,
  GROUP,
  HEAD,
  HEAD_COUNT,
  HEADER,
  INODE,
  KEY,
  KEY_OFFSET,
  LE,
  LOG_LNUM,
  NODE_NAMES,
  NODE_TYPE,
  REFERENCE,
} from '../layout.js';
import { decodeTruncation } from '../structures/journal-nodes.js';
import { inodeKey, type Key, keyOfNode } from '../structures/key.js';
import { decodeEntry, isLeafType } from '../structures/leaves.js';
import type { Master } from '../structures/master.js';
import { alignNode, describePlace, findNodeFault, type Place } from '../structures/node.js';
import { type ScannedNode, salvageNodes, scanLeb } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';
import type { NodeReader } from './node-reader.js';
import { causeOfTear } from './torn-write.js';

/** A LEB of the main area that the journal has written to, from `start` on. */
export interface Bud {
  lnum: number;
  start: number;
  /** One of `HEAD`. */
  jhead: number;
  /** Where the free space starts, once a torn end is cut off. It is a multiple of the I/O unit. */
  end: number;
  /** The bytes from `start` on that hold leaves which were live when written. The rest, up to `end`, is dirty. */
  used: number;
}

/** A LEB that a power cut left unfinished. Before anything else is written, it must be replaced by its sound part. */
export interface TornLeb {
  lnum: number;
  /** The length of that part. Padding must take it up to a whole I/O unit. */
  keep: number;
}

/** One node of a bud. */
export interface JournalEntry extends Place {
  /** One of `NODE_TYPE`: a leaf or a truncation. */
  type: number;
  sqnum: number;
  /** A truncation has the key of its inode. */
  key: Key;
  isDeletion: boolean;
  name?: ByteString;
  /** The size in an inode, the end of a data node's bytes in its file, or the size after a truncation. */
  newSize: number;
  /** The size before a truncation. */
  oldSize: number;
}

export interface Journal {
  /** In the order of the log, so the last of each head is where that head goes on. */
  buds: Bud[];
  /** In the order of their sequence numbers. */
  entries: JournalEntry[];
  /** Where the next reference goes. The log's tail is the master's `logLnum`. */
  logHead: { lnum: number; offs: number };
  /** Of the log and of the buds. */
  torn: TornLeb[];
  /** The highest in the log and the buds. */
  maxSqnum: number;
  /** The highest in the master and the buds. */
  highestInum: number;
}

export const nextLogLnum = (lnum: number, sb: Superblock): number =>
  lnum + 1 < sb.lptFirst ? lnum + 1 : LOG_LNUM;

/** `wasUnclean` allows for a power cut. Damage is noted, and the nodes around it are kept. */
export function readJournal(reader: NodeReader, master: Master, wasUnclean: boolean, note: Note): Journal {
  return new JournalReader(reader, master, wasUnclean, note).read();
}

class JournalReader {
  private readonly reader: NodeReader;
  private readonly master: Master;
  private readonly wasUnclean: boolean;
  private readonly note: Note;
  private readonly journal: Journal;
  private readonly budsByLnum = new Map<number, Bud>();
  /** By head. */
  private readonly lastBuds = new Map<number, Bud>();

  constructor(reader: NodeReader, master: Master, wasUnclean: boolean, note: Note) {
    this.reader = reader;
    this.master = master;
    this.wasUnclean = wasUnclean;
    this.note = note;
    const logHead = { lnum: master.logLnum, offs: 0 };
    this.journal = { buds: [], entries: [], logHead, torn: [], maxSqnum: 0, highestInum: master.highestInum };
  }

  read(): Journal {
    this.readLog();
    const { buds, entries } = this.journal;
    const open = new Set(this.wasUnclean ? Object.values(HEAD).flatMap((jhead) => this.openBuds(jhead)) : []);
    for (const bud of buds) this.readBud(bud, open.has(bud));
    entries.sort((a, b) => a.sqnum - b.sqnum);
    return this.journal;
  }

  /** The log starts with the last commit's start node, and ends at a LEB that is empty or older than that node. */
  private readLog(): void {
    const { reader, master, journal } = this;
    const { sb } = reader;
    let lnum = master.logLnum;
    const [start] = reader.scan(lnum).nodes;
    const isStart = start?.type === NODE_TYPE.commitStart && start.offs === 0;
    if (!isStart || COMMIT_START.get('cmtNo', start.bytes, LE) !== master.cmtNo) {
      const reason = `commit ${master.cmtNo} does not start there, so all that was written after it is missing`;
      this.damage('bad-log', { lnum, offs: 0 }, reason);
      return;
    }
    const isCurrent = (node?: ScannedNode): boolean => node !== undefined && node.sqnum >= start.sqnum;
    do {
      const leb = reader.leb(lnum);
      const { nodes, end, fault } = scanLeb(leb, lnum, 0, sb.minIoSize);
      const next = nextLogLnum(lnum, sb);
      if (fault) {
        const isLast = next === master.logLnum || !isCurrent(reader.scan(next).nodes[0]);
        if (this.wasUnclean && fault.isTorn && isLast) this.cutOff('bad-log', lnum, leb, end);
        else {
          this.damage('bad-log', { lnum, offs: end }, fault.reason);
          for (const node of salvageNodes(leb, lnum, end)) nodes.push(node);
        }
      }
      if (!isCurrent(nodes[0])) {
        this.noteLostLogLeb(lnum, isCurrent);
        return;
      }
      for (const node of nodes) {
        journal.maxSqnum = Math.max(journal.maxSqnum, node.sqnum);
        const reason = isCurrent(node) ? this.takeLogNode(node) : 'a node is older than the commit';
        if (reason) this.damage('bad-log', node, reason);
      }
      journal.logHead = { lnum, offs: alignUp(end, sb.minIoSize) };
      lnum = next;
    } while (lnum !== master.logLnum);
  }

  /** The log seems to end before LEB `end`. If a later LEB names a new bud, then that one was lost instead. */
  private noteLostLogLeb(end: number, isCurrent: (node: ScannedNode) => boolean): void {
    const { reader, master, budsByLnum } = this;
    const namesNewBud = (node: ScannedNode): boolean =>
      node.type === NODE_TYPE.reference &&
      isCurrent(node) &&
      !budsByLnum.has(REFERENCE.get('lnum', node.bytes, LE));
    for (
      let lnum = nextLogLnum(end, reader.sb);
      lnum !== master.logLnum;
      lnum = nextLogLnum(lnum, reader.sb)
    ) {
      if (!reader.device.isMapped(lnum) || !reader.scan(lnum).nodes.some(namesNewBud)) continue;
      this.damage(
        'bad-log',
        { lnum: end, offs: 0 },
        `its contents are gone, though the log goes on in LEB ${lnum}`,
      );
      return;
    }
  }

  /** Returns what is wrong with the node, if anything is. */
  private takeLogNode(node: ScannedNode): string | undefined {
    const { sb, device } = this.reader;
    // A later start node is that of a commit which never finished.
    if (node.type === NODE_TYPE.commitStart && node.offs === 0) return undefined;
    if (node.type !== NODE_TYPE.reference) return `a ${NODE_NAMES[node.type]} node does not belong there`;
    const { lnum, offs, jhead } = REFERENCE.read(node.bytes, LE);
    const isMain = lnum >= sb.mainFirst && lnum < Math.min(sb.lebCnt, device.lebCount);
    if (!isMain || jhead >= HEAD_COUNT || offs > sb.lebSize || offs % sb.minIoSize !== 0)
      return 'a reference is impossible';
    const known = this.budsByLnum.get(lnum);
    if (known)
      return known.jhead === jhead && known.start <= offs
        ? undefined
        : `two references to LEB ${lnum} disagree`;
    const bud = { lnum, start: offs, jhead, end: offs, used: 0 };
    this.budsByLnum.set(lnum, bud);
    this.lastBuds.set(jhead, bud);
    this.journal.buds.push(bud);
    return undefined;
  }

  /** The buds that a head may have been writing to: its last, and the one before if the last is still empty. */
  private openBuds(jhead: number): Bud[] {
    const buds = this.journal.buds.filter((bud) => bud.jhead === jhead).slice(-2);
    const last = buds.at(-1);
    if (!last) return [];
    const isEmpty = isFilled(
      this.reader.leb(last.lnum).subarray(last.start, last.start + HEADER.size),
      ERASED,
    );
    return isEmpty ? buds : [last];
  }

  private readBud(bud: Bud, isOpen: boolean): void {
    const { journal } = this;
    const { minIoSize } = this.reader.sb;
    if (this.reader.device.storedLength(bud.lnum) === 0) return;
    const leb = this.reader.leb(bud.lnum);
    const { nodes, end, fault } = scanLeb(leb, bud.lnum, bud.start, minIoSize);
    // A head leaves a LEB only for lack of room, so it has written to each one that it began empty.
    if (end === 0 && !fault && !isOpen && this.lastBuds.get(bud.jhead) !== bud)
      this.damage('bad-journal', { lnum: bud.lnum, offs: 0 }, 'its contents are gone');
    let keep = end;
    if (fault && !(isOpen && fault.isTorn)) {
      this.damage('bad-journal', { lnum: bud.lnum, offs: end }, fault.reason, guessInode(leb, end));
      for (const node of salvageNodes(leb, bud.lnum, end)) nodes.push(node);
      keep = leb.length;
    } else if (isOpen) {
      keep = dropUnfinished(nodes, end, bud.jhead, minIoSize);
      if (fault || keep < end) this.cutOff('bad-journal', bud.lnum, leb, end, keep);
    }
    bud.end = alignUp(keep, minIoSize);

    // In an authenticated image, only the nodes that an authentication node follows count.
    const lastAuth =
      this.reader.sb.hashLen > 0 ? nodes.findLastIndex(({ type }) => type === NODE_TYPE.auth) : -1;
    const [unsigned] = lastAuth < 0 ? [] : nodes.splice(lastAuth + 1);
    if (unsigned && !isOpen) this.damage('bad-journal', unsigned, 'no authentication node follows');
    for (const node of nodes) {
      journal.maxSqnum = Math.max(journal.maxSqnum, node.sqnum);
      if (node.type === NODE_TYPE.auth) continue;
      const entry = unlessCorrupt(
        () => entryOf(node, node.bytes),
        (reason) =>
          this.damage('bad-journal', node, `a ${NODE_NAMES[node.type]} node is impossible: ${reason}`),
      );
      if (!entry) continue;
      journal.entries.push(entry);
      journal.highestInum = Math.max(journal.highestInum, entry.key.inum);
      if (!entry.isDeletion) bud.used += alignNode(entry.len);
    }
  }

  /** Discards what follows `keep`, as Linux does. `end` is where the valid nodes end. */
  private cutOff(code: string, lnum: number, leb: Uint8Array, end: number, keep = end): void {
    const { reader } = this;
    this.journal.torn.push({ lnum, keep });
    const place = { lnum, offs: end };
    const ino = guessInode(leb, end);
    const warn = (code: string, state: string): void => {
      const message = `the last write, at ${describePlace(place)}, ${state} and is discarded; a power cut or wear may be the cause`;
      this.note({ code, severity: 'warning', message, ino, block: reader.imageOffset(place) });
    };
    const cause = causeOfTear(leb, end, reader.sb.minIoSize);
    if (cause === 'wear')
      this.damage(
        code,
        place,
        'a bit has flipped in its last write, which Linux would discard as unfinished',
        ino,
      );
    else if (reader.hasFailedPageFrom(lnum, keep)) warn('ecc-failed', 'is beyond correction');
    else if (cause === 'either') warn('torn-write', 'is complete but damaged,');
  }

  private damage(code: string, place: Omit<Place, 'len'>, reason: string, ino?: number): void {
    const message = `the ${code === 'bad-log' ? 'log' : 'journal'} is damaged at ${describePlace(place)}: ${reason}`;
    this.note({ code, message, ino, block: this.reader.imageOffset(place) });
  }
}

/**
 * Takes from an open bud the nodes that recovery discards, and returns where the rest ends. An operation's nodes count
 * only if the last of them was written. Garbage collection copies nodes with their old group marks, so in its head the
 * nodes that reach into the torn I/O unit go instead; their originals are still there.
 */
function dropUnfinished(nodes: ScannedNode[], end: number, jhead: number, minIoSize: number): number {
  let keep = end;
  for (let last = nodes.at(-1); last; last = nodes.at(-1)) {
    const isUnfinished = jhead === HEAD.gc ? keep > alignDown(end, minIoSize) : last.group === GROUP.member;
    if (!isUnfinished) break;
    keep = last.offs;
    nodes.pop();
  }
  return keep;
}

/** The inode that a leaf with a wrong CRC seems to belong to. */
function guessInode(leb: Uint8Array, offs: number): number | undefined {
  const isLeaf = findNodeFault(leb, offs) === 'crc' && isLeafType(HEADER.get('type', leb, LE, offs));
  return isLeaf ? KEY.get('inum', leb, LE, offs + KEY_OFFSET) : undefined;
}

export function entryOf({ lnum, offs, len }: Place, bytes: Uint8Array): JournalEntry {
  const { type, sqnum } = HEADER.read(bytes, LE);
  const common = { lnum, offs, len, type, sqnum, isDeletion: false, newSize: 0, oldSize: 0 };
  if (type === NODE_TYPE.truncation) {
    const { inum, oldSize, newSize } = decodeTruncation(bytes);
    return { ...common, key: inodeKey(inum), isDeletion: true, oldSize, newSize };
  }
  if (!isLeafType(type)) throw corrupt('it does not belong in a bud');
  const key = keyOfNode(bytes);
  if (key.type !== type) throw corrupt('its key is of another type');
  if (type === NODE_TYPE.data)
    return { ...common, key, newSize: key.value * BLOCK_SIZE + DATA.get('size', bytes, LE) };
  if (type === NODE_TYPE.inode)
    return {
      ...common,
      key,
      isDeletion: INODE.get('nlink', bytes, LE) === 0,
      newSize: INODE.get('size', bytes, LE),
    };
  const { inum, name } = decodeEntry(bytes);
  return { ...common, key, isDeletion: inum === 0, name };
}
