import { hex } from '../../../base/numbers.js';
import { FEATURES } from '../layout.js';

export type FeatureSet = keyof typeof FEATURES;
export type Feature = { [Set in FeatureSet]: keyof (typeof FEATURES)[Set] }[FeatureSet];
export type Generation = 'ext2' | 'ext3' | 'ext4';
export type FeatureWords = Record<FeatureSet, number>;

const SETS = Object.keys(FEATURES) as FeatureSet[];
const FEATURE_BITS = new Map(
  SETS.flatMap((set) => Object.entries(FEATURES[set]).map(([name, bit]) => [name, { set, bit }] as const)),
);

/** The incompat and ro_compat features that the ext3 driver knows. Any other makes an image ext4. */
const EXT3_FEATURES: readonly string[] = [
  'filetype',
  'needs_recovery',
  'meta_bg',
  'sparse_super',
  'large_file',
];
/** Linux has no code for these. */
const UNREADABLE: readonly string[] = ['compression', 'dirdata'];

export function has(words: FeatureWords, feature: Feature): boolean {
  const { set, bit } = FEATURE_BITS.get(feature) as { set: FeatureSet; bit: number };
  return (words[set] & bit) !== 0;
}

export function withFeatures(words: FeatureWords, features: readonly Feature[], isOn = true): FeatureWords {
  const { compat, incompat, roCompat } = words;
  const changed = { compat, incompat, roCompat };
  for (const [name, { set, bit }] of FEATURE_BITS) {
    if (features.includes(name as Feature))
      changed[set] = (isOn ? changed[set] | bit : changed[set] & ~bit) >>> 0;
  }
  return changed;
}

export function featureNames(words: FeatureWords, sets: readonly FeatureSet[] = SETS): string[] {
  const names: string[] = [];
  for (const set of sets) {
    for (let bit = 1; bit <= words[set]; bit *= 2) {
      if (!(words[set] & bit)) continue;
      const known = Object.entries(FEATURES[set]).find(([, each]) => each === bit);
      names.push(known?.[0] ?? `${set} ${hex(bit)}`);
    }
  }
  return names;
}

function ext4Features(words: FeatureWords): string[] {
  return featureNames(words, ['incompat', 'roCompat']).filter((name) => !EXT3_FEATURES.includes(name));
}

export function unreadableFeatures(words: FeatureWords): string[] {
  return featureNames(words, ['incompat']).filter(
    (name) => !FEATURE_BITS.has(name) || UNREADABLE.includes(name),
  );
}

/** A driver that does not know one of these must not write. */
export function unwritableFeatures(words: FeatureWords): string[] {
  return featureNames(words, ['roCompat']).filter((name) => !FEATURE_BITS.has(name));
}

export function generationOf(words: FeatureWords): Generation {
  if (ext4Features(words).length > 0) return 'ext4';
  return has(words, 'has_journal') ? 'ext3' : 'ext2';
}
