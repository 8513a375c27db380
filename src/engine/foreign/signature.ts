import { fromBytes } from '../../base/names.js';
import { readGptTable } from '../../mtd/partition/gpt.js';
import { readMbrTable } from '../../mtd/partition/mbr.js';
import type { TableEntry } from '../../mtd/partition/table.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { HEAD_SIZE, SIGNATURES, type Signature } from './layout.js';

export function signatureOf(source: ByteSource): Signature | undefined {
  const head = fromBytes(source.read(0, HEAD_SIZE));
  return SIGNATURES.find(({ magics }) => magics.some(([offset, magic]) => head.startsWith(magic, offset)));
}

/** What a disk's GPT or MBR lists; empty if it has neither. */
export function partitionsOf(source: ByteSource): TableEntry[] {
  // A FAT or NTFS boot sector ends as an MBR does.
  const table = readGptTable(source) ?? (signatureOf(source) ? undefined : readMbrTable(source));
  return table?.entries ?? [];
}
