// Summary blocks: who owns each block of a segment, with room left over for a journal of NAT or SIT entries.

import { copyOf } from '../../../base/bytes.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { BYTES_PER_SUMMARY, JOURNAL, LE, SUMMARY_ENTRY, SUMMARY_FOOTER, WORD } from '../layout.js';
import { has, type Superblock } from './superblock.js';

/** The node that has a block's address, its NAT version, and the slot: the index of the address in that node. */
export type Owner = ValuesOf<typeof SUMMARY_ENTRY>;
/** By nid or segment number, the entry that overrides the table's. */
export type Journal = Map<number, Uint8Array>;

export const journalAt = (summarySize: number): number =>
  (summarySize / BYTES_PER_SUMMARY) * SUMMARY_ENTRY.size;
export const journalSize = (summarySize: number): number =>
  summarySize - journalAt(summarySize) - SUMMARY_FOOTER.size;

export function journalCapacity(summarySize: number, entrySize: number): number {
  return Math.floor((journalSize(summarySize) - JOURNAL.size) / (WORD.size + entrySize));
}

/** Undefined if it claims more records than fit. */
export function parseJournal(bytes: Uint8Array, summarySize: number, entrySize: number): Journal | undefined {
  const count = JOURNAL.get('count', bytes, LE);
  if (count > journalCapacity(summarySize, entrySize)) return undefined;
  const journal: Journal = new Map();
  for (let index = 0; index < count; index++) {
    const keyAt = JOURNAL.size + index * (WORD.size + entrySize);
    const entryAt = keyAt + WORD.size;
    journal.set(WORD.get('value', bytes, LE, keyAt), copyOf(bytes.subarray(entryAt, entryAt + entrySize)));
  }
  return journal;
}

/** A copy of the summary block with this journal in it. */
export function withJournal(summary: Uint8Array, journal: Journal = new Map()): Uint8Array {
  const block = copyOf(summary).fill(0, journalAt(summary.length), summary.length - SUMMARY_FOOTER.size);
  let at = journalAt(block.length);
  JOURNAL.set('count', block, LE, journal.size, at);
  at += JOURNAL.size;
  for (const [key, entry] of journal) {
    WORD.set('value', block, LE, key, at);
    block.set(entry, at + WORD.size);
    at += WORD.size + entry.length;
  }
  return block;
}

export function emptySummary(summarySize: number, isNode: boolean): Uint8Array {
  const block = new Uint8Array(summarySize);
  SUMMARY_FOOTER.set('isNode', block, LE, Number(isNode), summarySize - SUMMARY_FOOTER.size);
  return block;
}

export const summarizesNodes = (block: Uint8Array): boolean =>
  SUMMARY_FOOTER.get('isNode', block, LE, block.length - SUMMARY_FOOTER.size) !== 0;
export const ownerIn = (block: Uint8Array, offset: number): Owner =>
  SUMMARY_ENTRY.read(block, LE, offset * SUMMARY_ENTRY.size);

export const OWNER_NID_AT: number = SUMMARY_ENTRY.offsetOf('nid');
export const OWNER_VERSION_AT: number = SUMMARY_ENTRY.offsetOf('version');
export const OWNER_SLOT_AT: number = SUMMARY_ENTRY.offsetOf('slot');

/** Names the owner of `count` blocks from `offset` on, whose slots follow each other. */
export function setOwners(block: Uint8Array, offset: number, count: number, owner: Owner): void {
  const view = new DataView(block.buffer, block.byteOffset, block.length);
  for (let n = 0; n < count; n++) {
    const at = (offset + n) * SUMMARY_ENTRY.size;
    view.setUint32(at + OWNER_NID_AT, owner.nid, true);
    view.setUint8(at + OWNER_VERSION_AT, owner.version);
    view.setUint16(at + OWNER_SLOT_AT, owner.slot + n, true);
  }
}

/** The block of the SSA that holds a segment's summary. */
export const ssaBlockOf = ({ ssaAt, summarySize, blockSize }: Superblock, segment: number): number =>
  ssaAt + Math.floor((segment * summarySize) / blockSize);

/** Undefined if the SSA has none, as in the read-only layout. */
export function readSummary(disk: Disk, sb: Superblock, segment: number): Uint8Array | undefined {
  if (has(sb, 'ro') || ssaBlockOf(sb, segment) >= sb.mainAt) return undefined;
  const at = (segment * sb.summarySize) % sb.blockSize;
  return disk.read(ssaBlockOf(sb, segment)).subarray(at, at + sb.summarySize);
}

export function writeSummary(disk: Disk, sb: Superblock, segment: number, summary: Uint8Array): void {
  const address = ssaBlockOf(sb, segment);
  const block = summary.length === sb.blockSize ? summary : copyOf(disk.read(address));
  block.set(summary, (segment * sb.summarySize) % sb.blockSize);
  disk.write(address, block);
}
