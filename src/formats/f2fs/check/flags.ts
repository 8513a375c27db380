// Faults in an inode's flags that can be corrected without losing its content. Linux refuses most such inodes.

import { unlessCorrupt } from '../../../base/errors.js';
import {
  ADVISE,
  ALGORITHMS,
  COMPRESS_CHECKSUM,
  COMPRESS_LEVEL_SHIFT,
  COMPRESS_LEVELS,
  DENTRY_TYPE,
  HASH_LEVELS,
  HIDDEN_XATTR,
  INODE_EXTRA,
  INODE_NIDS,
  WORD,
} from '../layout.js';
import type { Dentry } from '../structures/dentries.js';
import { Inode, isClusterLog } from '../structures/inode.js';
import { has, isInMain, unknownFeatures } from '../structures/superblock.js';
import { BlockMap } from '../tree/block-map.js';
import { algorithmOf } from '../tree/cluster.js';
import { Directory } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { readXattrs } from '../tree/xattr.js';

interface Rule {
  fault: string;
  isBroken(inode: Inode, fs: Filesystem): boolean;
  mend(inode: Inode, fs: Filesystem): void;
}

/** With more, the first level of buckets would reach past the largest file. */
const MAX_DIRECTORY_LEVEL = HASH_LEVELS.wide - 3;

function hasImpossibleLevel(inode: Inode): boolean {
  const level = inode.extra('compressFlags') >> COMPRESS_LEVEL_SHIFT;
  const { least, most } = COMPRESS_LEVELS[algorithmOf(inode)] ?? { least: 0, most: 0 };
  return level !== 0 && (level < least || level > most);
}

const isInline = (inode: Inode): boolean => inode.is('data') || inode.is('dentry');

/** Whether the SIT and the SSA both say that the inode's first address is a block of its own. */
function ownsFirstBlock(inode: Inode, { sb, segments }: Filesystem): boolean {
  const address = inode.node.word(inode.words.first);
  if (!isInMain(sb, address) || !segments.isValid(address)) return false;
  const { nid, slot } = segments.ownerOf(address);
  return nid === inode.ino && slot === 0;
}

function lacksXattr(inode: Inode, fs: Filesystem, wanted: number): boolean {
  return !unlessCorrupt(() => readXattrs(fs, inode))?.some(({ prefix }) => prefix === wanted);
}

/**
 * A file that is really encrypted has an encrypted parent, or if it is the top of an encrypted tree,
 * encrypted children.
 */
function mayBeCiphertext(inode: Inode, fs: Filesystem): boolean {
  if (!has(fs.sb, 'encrypt')) return false;
  const entries = inode.type === 'dir' ? new Directory(fs, inode).entries() : [];
  return [inode.get('parent'), ...entries.map(({ ino }) => ino)].some(
    (ino) => ino !== inode.ino && unlessCorrupt(() => fs.inode(ino))?.advises('encrypted'),
  );
}

export const lacksEncryptionContext = (inode: Inode, fs: Filesystem): boolean =>
  inode.advises('encrypted') && inode.hasContent && lacksXattr(inode, fs, HIDDEN_XATTR.encryption);

const INLINE_RULES: readonly Rule[] = [
  {
    fault: 'has inline content, and the address of a block too',
    isBroken: (inode) => isInline(inode) && inode.hasContent && inode.node.word(inode.words.first) !== 0,
    mend(inode, fs) {
      if (ownsFirstBlock(inode, fs)) {
        for (const flag of ['data', 'dataExists', 'dentry'] as const) inode.mark(flag, false);
      } else inode.node.setWord(inode.words.first, 0);
    },
  },
  {
    fault: 'has inline content, and nodes for blocks too',
    isBroken: (inode, fs) => isInline(inode) && new BlockMap(fs, inode).hasNodes,
    mend(inode) {
      for (let n = 0; n < INODE_NIDS; n++) inode.node.setWord(inode.words.nids + n, 0);
    },
  },
];

const RULES: readonly Rule[] = [
  ...INLINE_RULES,
  {
    fault: 'has the casefold flag, but the volume lacks that feature',
    isBroken: (inode, { sb }) => inode.hasFlag('casefold') && !has(sb, 'casefold'),
    mend: (inode) => inode.clearFlag('casefold'),
  },
  {
    fault: 'is an alias for a device that the volume does not have',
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
    isBroken: (inode, { sb }) =>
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
    fault: 'is marked as encrypted, but has no encryption context',
    isBroken: lacksEncryptionContext,
    mend(inode, fs) {
      // Without the flag, ciphertext would pass for the content.
      if (!mayBeCiphertext(inode, fs)) inode.set({ advise: inode.get('advise') & ~ADVISE.encrypted });
    },
  },
  {
    fault: 'is marked for fs-verity, but has no descriptor',
    isBroken: (inode, fs) => inode.advises('verity') && lacksXattr(inode, fs, HIDDEN_XATTR.verity),
    mend: (inode) => inode.set({ advise: inode.get('advise') & ~ADVISE.verity }),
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
    isBroken: (inode) => inode.type === 'dir' && inode.get('directoryLevel') > MAX_DIRECTORY_LEVEL,
    mend: (inode) => inode.set({ directoryLevel: 0 }),
  },
];

/** The rules that could apply. Most inodes are plain files, which can break only those on inline content. */
export function rulesFor(inode: Inode): readonly Rule[] {
  const isPlain =
    inode.get('flags') === 0 &&
    !inode.advises('encrypted') &&
    !inode.advises('verity') &&
    (inode.type === 'file' || inode.type === 'symlink');
  return isPlain ? INLINE_RULES : RULES;
}

/**
 * Rescues an inode that is unreadable only because of a flag that it cannot have. The directory entry must agree with
 * its type, since otherwise it may be the mode that is wrong.
 */
export function clearImpossibleFlags(fs: Filesystem, { ino, type }: Dentry): void {
  const node = fs.nat.isValidNid(ino) ? fs.readNode(ino) : undefined;
  if (!node?.isInode || node.nodeOffset !== 0) return;
  const inode = new Inode(node, fs.sb);
  if (DENTRY_TYPE[inode.type] !== type || !inode.fault()) return;
  if (!has(fs.sb, 'extra_attr')) inode.mark('extra', false);
  if (inode.type !== 'dir') inode.mark('dentry', false);
  const hasAddresses = inode.extraSize <= INODE_EXTRA.size && inode.extraSize % WORD.size === 0;
  const hasImpossibleData = inode.type === 'dir' || (hasAddresses && ownsFirstBlock(inode, fs));
  if (hasImpossibleData) inode.mark('data', false);
  if (!inode.fault()) fs.markDirty(node);
}
