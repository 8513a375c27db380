// What a build of UBIFS can be told. Apart from the geometry, the defaults are those of mkfs.ubifs.
import { type FormatOptions, OPTIONS, type OptionSpec } from '../../../vfs/contract/options.js';
import { COMPRESSORS, KEY_HASHES, type KeyHash } from '../layout.js';

export interface BuildOptions extends FormatOptions {
  lebSize?: number;
  /** For a build inside UBI: as `size`, but in LEBs, and the file system ends after its content. */
  volumeLebs?: number;
  maxLebCount?: number;
  compressionMode?: 'priority' | 'size' | 'favourlzo';
  favourPercent?: number;
  journalSize?: number;
  spaceFixup?: boolean;
  fanout?: number;
  keyHash?: KeyHash;
  doubleHash?: boolean;
  logLebs?: number;
  lptLebs?: number;
  orphanLebs?: number;
  reservedSize?: number;
  reservedUid?: number;
  reservedGid?: number;
}

/** What the sizes of the areas were chosen for. */
const VOLUME = ['size', 'maxLebCount', 'lebSize', 'pageSize', 'eraseSize', 'subPageSize'];

/** The options that do not describe the volume, and so also apply to a UBIFS that is built inside UBI. */
export const FILE_SYSTEM_OPTIONS: readonly OptionSpec[] = [
  {
    name: 'maxLebCount',
    kind: 'number',
    help: 'the most LEBs that the file system can grow to',
    replacedBy: ['lebSize', 'pageSize', 'eraseSize'],
    resize: (count, growth) => Math.ceil(count * Math.max(1, growth)),
  },
  { ...OPTIONS.compression, words: COMPRESSORS },
  {
    name: 'compressionMode',
    kind: 'text',
    help: 'how to choose among the compressors',
    choices: ['priority', 'size', 'favourlzo'],
  },
  {
    name: 'favourPercent',
    kind: 'number',
    help: 'with favourlzo, how much more another compressor must save to be chosen over LZO',
  },
  { name: 'journalSize', kind: 'size', help: "the journal's size", replacedBy: VOLUME },
  {
    name: 'spaceFixup',
    kind: 'flag',
    help: 'for flashers that program empty pages: makes the first mount fix up the free space',
  },
  { name: 'fanout', kind: 'number', help: 'the most branches in an index node' },
  { name: 'keyHash', kind: 'text', help: 'the hash of names', choices: KEY_HASHES },
  { name: 'doubleHash', kind: 'flag', help: 'format version 5, with a second hash in each entry' },
  { name: 'logLebs', kind: 'number', help: 'LEBs for the log', replacedBy: [...VOLUME, 'journalSize'] },
  { name: 'lptLebs', kind: 'number', help: 'LEBs for the LEB properties tree', replacedBy: VOLUME },
  { name: 'orphanLebs', kind: 'number', help: 'LEBs for the list of orphans' },
  {
    name: 'reservedSize',
    kind: 'size',
    help: 'space that only root may fill',
    resize: (size, growth) => Math.floor(size * growth),
  },
  { name: 'reservedUid', kind: 'number', help: 'which user may fill the reserved space, besides root' },
  { name: 'reservedGid', kind: 'number', help: 'which group may fill the reserved space' },
  OPTIONS.uuid,
];

export const BUILD_OPTIONS: readonly OptionSpec[] = [
  OPTIONS.size,
  OPTIONS.pageSize,
  {
    name: 'lebSize',
    kind: 'size',
    help: 'bytes in a logical erase block (LEB) of UBI',
    replacedBy: ['pageSize'],
  },
  ...FILE_SYSTEM_OPTIONS,
];
