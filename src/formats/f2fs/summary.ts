// Summary blocks: who owns each block of a segment, with room left over for a journal of NAT or SIT entries.
import { copyOf } from '../../base/bytes.js';
import type { ValuesOf } from '../../codecs/struct.js';
import { BYTES_PER_SUMMARY, JOURNAL, LE, SUMMARY_ENTRY, SUMMARY_FOOTER, WORD } from './layout.js';

export type Owner = ValuesOf<typeof SUMMARY_ENTRY>;
/** By nid or segment number, the entry that overrides the table's. */
export type Journal = Map<number, Uint8Array>;

export const journalAt = (blockSize: number): number => (blockSize / BYTES_PER_SUMMARY) * SUMMARY_ENTRY.size;
export const journalSize = (blockSize: number): number =>
  blockSize - journalAt(blockSize) - SUMMARY_FOOTER.size;

export function journalCapacity(blockSize: number, entrySize: number): number {
  return Math.floor((journalSize(blockSize) - JOURNAL.size) / (WORD.size + entrySize));
}

/** Undefined if it claims more records than fit. */
export function parseJournal(bytes: Uint8Array, blockSize: number, entrySize: number): Journal | undefined {
  const count = JOURNAL.get('count', bytes, LE);
  if (count > journalCapacity(blockSize, entrySize)) return undefined;
  const places = Array.from({ length: count }, (_, n) => JOURNAL.size + n * (WORD.size + entrySize));
  return new Map(
    places.map((at) => [
      WORD.get('value', bytes, LE, at),
      copyOf(bytes.subarray(at + WORD.size, at + WORD.size + entrySize)),
    ]),
  );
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

export function emptySummary(blockSize: number, isNode: boolean): Uint8Array {
  const block = new Uint8Array(blockSize);
  SUMMARY_FOOTER.set('isNode', block, LE, Number(isNode), blockSize - SUMMARY_FOOTER.size);
  return block;
}

export const summarizesNodes = (block: Uint8Array): boolean =>
  SUMMARY_FOOTER.get('isNode', block, LE, block.length - SUMMARY_FOOTER.size) !== 0;
export const ownerIn = (block: Uint8Array, offset: number): Owner =>
  SUMMARY_ENTRY.read(block, LE, offset * SUMMARY_ENTRY.size);
