// Which features a new file system gets: those of its type, changed by `--features`.
import { FlashfsError } from '../../../base/errors.js';
import { escapeControls } from '../../../base/names.js';
import type { Feature, Generation } from '../structures/features.js';

const BASE: readonly Feature[] = ['ext_attr', 'dir_index', 'filetype', 'sparse_super', 'large_file'];

/** Those of ext2 and ext4 are from Debian's mke2fs.conf. */
export const DEFAULT_FEATURES: Readonly<Record<Generation, readonly Feature[]>> = {
  ext2: [...BASE, 'resize_inode'],
  ext3: ['has_journal', ...BASE],
  ext4: [
    'has_journal',
    ...BASE,
    'resize_inode',
    'extent',
    '64bit',
    'flex_bg',
    'huge_file',
    'dir_nlink',
    'extra_isize',
    'metadata_csum',
  ],
};

const OPTIONAL_IN_ALL: readonly Feature[] = ['resize_inode', 'meta_bg', 'sparse_super2'];
const OPTIONAL_IN_EXT4: readonly Feature[] = [
  'bigalloc',
  'casefold',
  'ea_inode',
  'encrypt',
  'fast_commit',
  'inline_data',
  'large_dir',
  'metadata_csum_seed',
  'orphan_file',
  'project',
  'quota',
  'read-only',
  'shared_blocks',
  'stable_inodes',
  'uninit_bg',
  'verity',
];

const NEEDS: Partial<Record<Feature, Feature>> = {
  '64bit': 'extent',
  bigalloc: 'extent',
  verity: 'extent',
  fast_commit: 'has_journal',
  orphan_file: 'has_journal',
  inline_data: 'ext_attr',
  metadata_csum_seed: 'metadata_csum',
  resize_inode: 'sparse_super',
};
const EXCLUDES: Partial<Record<Feature, Feature>> = {
  resize_inode: 'meta_bg',
  shared_blocks: 'bigalloc',
};

/** As in `mke2fs -O`, this before a name drops the feature. */
export const WITHOUT = '^';

/** mke2fs takes these too. */
const OTHER_SPELLINGS = new Map<string, Feature>([
  ['extents', 'extent'],
  ['uninit_groups', 'uninit_bg'],
  ['gdt_csum', 'uninit_bg'],
]);

export function buildableFeatures(type: Generation): Feature[] {
  const optional = type === 'ext4' ? [...OPTIONAL_IN_ALL, ...OPTIONAL_IN_EXT4] : OPTIONAL_IN_ALL;
  return [...new Set([...DEFAULT_FEATURES[type], ...optional])];
}

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

function requireBuildable(type: Generation, name: string): void {
  if (buildableFeatures(type).includes(name as Feature)) return;
  const optional = buildableFeatures(type).filter((each) => !DEFAULT_FEATURES[type].includes(each));
  const fitting = (['ext3', 'ext4'] as const).find((each) =>
    buildableFeatures(each).includes(name as Feature),
  );
  const advice = fitting ? `use -t ${fitting}` : `choose from ${optional.join(', ')}`;
  throw usage(`${type} cannot be built with the feature '${escapeControls(name)}'; ${advice}`);
}

/** The last word about a feature counts. A default feature gives way if the others rule it out. */
export function chooseFeatures(type: Generation, words: readonly string[]): Feature[] {
  const features = new Set(DEFAULT_FEATURES[type]);
  for (const word of words) {
    const isDropped = word.startsWith(WITHOUT);
    const spelling = isDropped ? word.slice(WITHOUT.length) : word;
    const name = OTHER_SPELLINGS.get(spelling) ?? spelling;
    // Dropping a feature that only ext4 has is harmless in any type.
    if (!isDropped || !buildableFeatures('ext4').includes(name as Feature)) requireBuildable(type, name);
    if (isDropped) features.delete(name as Feature);
    else features.add(name as Feature);
  }
  for (const feature of features) {
    const needed = NEEDS[feature];
    const excluded = EXCLUDES[feature];
    const isLacking = needed !== undefined && !features.has(needed);
    if (!isLacking && !(excluded && features.has(excluded))) continue;
    const reason = isLacking ? `needs ${needed}` : `cannot be combined with ${excluded}`;
    if (words.includes(feature))
      throw usage(`the feature ${feature} ${reason}; ${WITHOUT}${feature} drops it`);
    features.delete(feature);
  }
  // Metadata checksums include all that `uninit_bg` does, and Linux warns of having both.
  if (features.has('metadata_csum')) features.delete('uninit_bg');
  if (type === 'ext3' && !features.has('has_journal')) throw usage('ext3 has a journal; use -t ext2');
  return [...features];
}
