// The tables that stand at a fixed place, at the start of a disk or of a partition.
import type { ByteSource } from '../store/source.js';
import { readGptTable } from './gpt.js';
import { readMbrTable } from './mbr.js';
import type { TableEntry } from './table.js';

export type { TableEntry };

/** Empty if the disk has no MBR. */
export const readMbr = (source: ByteSource): TableEntry[] => readMbrTable(source)?.entries ?? [];

/** Undefined if the disk has no GPT. */
export const readGpt = (source: ByteSource): TableEntry[] | undefined => readGptTable(source)?.entries;
