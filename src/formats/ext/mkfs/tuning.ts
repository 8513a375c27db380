// The settings that tune2fs changes: as options, and as an image has them.
import { FlashfsError } from '../../../base/errors.js';
import { encodeUtf8, escapeControls, fromCString, toText } from '../../../base/names.js';
import { MAX_U16, MAX_U32 } from '../../../base/numbers.js';
import {
  type FormatOptions,
  flagOf,
  type OptionSpec,
  type OptionValues,
} from '../../../vfs/contract/options.js';
import { DEFAULT_MOUNT_OPTIONS, HASH, NO_MOUNT_LIMIT, ON_ERROR, SUPERBLOCK } from '../layout.js';
import type { Superblock, SuperblockFields } from '../structures/superblock.js';

/** Options that are a number in the superblock. Each is 0 by default. */
const COUNTS = [
  { name: 'reservedUid', most: MAX_U16, help: 'which user may fill the reserved space, besides root' },
  { name: 'reservedGid', most: MAX_U16, help: 'which group may fill the reserved space' },
  { name: 'maxMountCount', most: MAX_U16 >> 1, help: 'mounts after which e2fsck checks' },
  { name: 'checkInterval', most: MAX_U32, help: 'seconds after which e2fsck checks' },
  { name: 'stride', most: MAX_U16, help: "blocks in the device's page or RAID chunk" },
  { name: 'stripeWidth', most: MAX_U32, help: "blocks in the device's erase unit or RAID stripe" },
] as const;

const HASHES: Readonly<Record<string, number>> = {
  legacy: HASH.legacy,
  half_md4: HASH.halfMd4,
  tea: HASH.tea,
};
const DEFAULTS = { errors: 'continue', hash: 'half_md4', defaultMountOptions: ['user_xattr', 'acl'] };

const SPECS: readonly OptionSpec[] = [
  {
    name: 'reservedSize',
    kind: 'size',
    help: 'space that only root may fill',
    resize: (size, growth) => Math.floor(size * growth),
  },
  ...COUNTS.map(({ name, help }): OptionSpec => ({ name, kind: 'number', help })),
  {
    name: 'errors',
    kind: 'text',
    help: 'what Linux does when it finds an error',
    choices: Object.keys(ON_ERROR),
  },
  { name: 'hash', kind: 'text', help: 'the hash of directory indexes', choices: Object.keys(HASHES) },
  { name: 'defaultMountOptions', kind: 'words', help: 'as tune2fs -o, such as acl,discard' },
  { name: 'extendedMountOptions', kind: 'text', help: 'as tune2fs -E mount_opts' },
];
export const TUNING_OPTIONS: readonly OptionSpec[] = SPECS.map((spec) => ({ ...spec, isTuning: true }));

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

function mountOptionBits(names: readonly string[]): number {
  let bits = 0;
  for (const name of names) {
    // On the command line, an empty list is one empty word.
    if (name === '') continue;
    if (!Object.hasOwn(DEFAULT_MOUNT_OPTIONS, name)) {
      const choices = Object.keys(DEFAULT_MOUNT_OPTIONS).join(', ');
      throw usage(`--default-mount-options has '${escapeControls(name)}'; choose from ${choices}`);
    }
    bits |= DEFAULT_MOUNT_OPTIONS[name];
  }
  return bits;
}

/** The superblock's fields for all but the reserved space, which is settled once the content is in. */
export function tuningFields(options: FormatOptions): Partial<SuperblockFields> & { mountOptions: number } {
  const {
    errors = DEFAULTS.errors,
    hash = DEFAULTS.hash,
    defaultMountOptions = DEFAULTS.defaultMountOptions,
    extendedMountOptions = '',
  } = options as Partial<typeof DEFAULTS> & { extendedMountOptions?: string };
  const counts: Partial<SuperblockFields> = {};
  for (const { name, most } of COUNTS) {
    const value = (options[name] as number | undefined) ?? 0;
    if (value > most) throw usage(`${flagOf(name)} is at most ${most}`);
    counts[name] = value;
  }
  const text = encodeUtf8(extendedMountOptions);
  const room = SUPERBLOCK.fields.extendedMountOptions.size - 1;
  if (text.length > room) throw usage(`--extended-mount-options holds at most ${room} bytes`);
  return {
    ...counts,
    maxMountCount: counts.maxMountCount || NO_MOUNT_LIMIT,
    onError: ON_ERROR[errors],
    hashVersion: HASHES[hash],
    mountOptions: mountOptionBits(defaultMountOptions),
    extendedMountOptions: text,
  };
}

export const extendedMountOptionsOf = (sb: Superblock): string =>
  toText(fromCString(sb.extendedMountOptions.subarray(0, -1)));

/** The options for an image's settings, where they are not the default. */
export function tuningOf(sb: Superblock): OptionValues {
  const nameIn = (table: Readonly<Record<string, number>>, value: number): string | undefined =>
    Object.keys(table).find((name) => table[name] === value);
  const named = {
    errors: nameIn(ON_ERROR, sb.onError),
    hash: nameIn(HASHES, sb.hashVersion),
    defaultMountOptions: Object.keys(DEFAULT_MOUNT_OPTIONS).filter(
      (name) => sb.mountOptions & DEFAULT_MOUNT_OPTIONS[name],
    ),
  };
  const options: OptionValues = {
    reservedSize: Math.min(sb.reservedBlocks, sb.blockCount >>> 1) * sb.blockSize,
  };
  for (const [name, value] of Object.entries(named)) {
    if (`${value}` !== `${DEFAULTS[name as keyof typeof DEFAULTS]}`) options[name] = value;
  }
  // A count of mounts above its limit is negative, which means that there is none.
  for (const { name, most } of COUNTS) if (sb[name] > 0 && sb[name] <= most) options[name] = sb[name];
  return options;
}
