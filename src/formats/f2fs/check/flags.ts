// What makes Linux refuse an inode that can still be read.
import { algorithmOf } from '../cluster.js';
import { type Inode, isClusterLog } from '../inode.js';
import {
  ADVISE,
  ALGORITHMS,
  COMPRESS_CHECKSUM,
  COMPRESS_LEVEL_SHIFT,
  COMPRESS_LEVELS,
  HASH_LEVELS,
} from '../layout.js';
import { has, type Superblock, unknownFeatures } from '../superblock.js';

interface Rule {
  fault: string;
  isBroken(inode: Inode, sb: Superblock): boolean;
  mend(inode: Inode): void;
}

/** With more, the first level of buckets would reach past the largest file. */
const MOST_DIRECTORY_LEVEL = HASH_LEVELS.wide - 3;

function hasImpossibleLevel(inode: Inode): boolean {
  const level = inode.extra('compressFlags') >> COMPRESS_LEVEL_SHIFT;
  const { least, most } = COMPRESS_LEVELS[algorithmOf(inode)] ?? { least: 0, most: 0 };
  return level !== 0 && (level < least || level > most);
}

const RULES: readonly Rule[] = [
  {
    fault: 'folds case, and the volume does not',
    isBroken: (inode, sb) => inode.hasFlag('casefold') && !has(sb, 'casefold'),
    mend: (inode) => inode.clearFlag('casefold'),
  },
  {
    fault: 'stands for a device that the volume lacks',
    isBroken: (inode) => inode.hasFlag('deviceAlias'),
    mend: (inode) => inode.clearFlag('deviceAlias'),
  },
  {
    fault: 'has inline data, though its type has none',
    isBroken: (inode) => inode.is('data') && inode.type !== 'file' && inode.type !== 'symlink',
    mend: (inode) => inode.mark('data', false),
  },
  {
    fault: 'has inline data, which is never compressed, encrypted or under fs-verity',
    isBroken: (inode, sb) =>
      inode.is('data') &&
      inode.type === 'file' &&
      (inode.hasFlag('compressed') || inode.advises('encrypted') || inode.advises('verity')) &&
      unknownFeatures(sb) === 0,
    mend(inode) {
      inode.clearFlag('compressed');
      inode.set({ advise: inode.get('advise') & ~(ADVISE.encrypted | ADVISE.verity) });
    },
  },
  {
    fault: 'has an impossible cluster size',
    isBroken: (inode) => inode.hasCompressionFields && !isClusterLog(inode.extra('logClusterSize')),
    mend: (inode) => inode.clearFlag('compressed'),
  },
  {
    fault: 'has an unknown compression',
    isBroken: (inode) => inode.hasCompressionFields && inode.extra('algorithm') >= ALGORITHMS.length,
    mend: (inode) => inode.setExtra('algorithm', ALGORITHMS.indexOf('lz4')),
  },
  {
    fault: 'has an impossible level of compression',
    isBroken: (inode) => inode.hasCompressionFields && hasImpossibleLevel(inode),
    mend: (inode) => inode.setExtra('compressFlags', inode.extra('compressFlags') & COMPRESS_CHECKSUM),
  },
  {
    fault: 'has more hash buckets than a directory can hold',
    isBroken: (inode) => inode.type === 'dir' && inode.get('directoryLevel') > MOST_DIRECTORY_LEVEL,
    mend: (inode) => inode.set({ directoryLevel: 0 }),
  },
];

/** Most inodes have nothing set that a rule is about. */
export function rulesFor(inode: Inode): readonly Rule[] {
  const isPlain =
    inode.get('flags') === 0 &&
    !inode.advises('encrypted') &&
    !inode.advises('verity') &&
    (inode.type === 'file' || inode.type === 'symlink');
  return isPlain ? [] : RULES;
}
