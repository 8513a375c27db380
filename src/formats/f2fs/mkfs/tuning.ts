// The settings that mkfs.f2fs offers beside features: as options, and as an image has them.
import { concat } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { encodeUtf8, escapeControls, fromCString, toText } from '../../../base/names.js';
import { isPowerOfTwo } from '../../../base/numbers.js';
import type { FormatOptions, OptionSpec, OptionValues } from '../../../vfs/contract/options.js';
import { ENCODING, EXTENSION_SIZE, LEAST_LOG_SECTOR_SIZE, SUPERBLOCK } from '../layout.js';
import type { Provisioning } from '../structures/checkpoint.js';
import { areasFor, overprovisionFor } from '../structures/geometry.js';
import { has, type Superblock } from '../structures/superblock.js';

export interface Tuning {
  overprovision?: number;
  overprovisionSegments?: number;
  reservedSegments?: number;
  segmentsPerSection: number;
  sectionsPerZone: number;
  sectorSize: number;
  coldExtensions: readonly string[];
  hotExtensions: readonly string[];
  casefoldFlags: readonly string[];
}

const DEFAULTS: Tuning = {
  segmentsPerSection: 1,
  sectionsPerZone: 1,
  sectorSize: 2 ** LEAST_LOG_SECTOR_SIZE,
  // Media and packages are written once; databases and disk images all the time.
  coldExtensions:
    'mp3 mp4 m4a m4v mkv mov avi webm wmv wma 3gp flac ogg opus wav jpg jpeg png gif webp svg apk jar deb iso gz xz zst pdf exe so odex vdex'.split(
      ' ',
    ),
  hotExtensions: ['db', 'vmdk', 'vdi', 'qcow2'],
  casefoldFlags: [],
};

const CASEFOLD_FLAGS: Readonly<Record<string, number>> = {
  strict: ENCODING.strict,
  'no-linear-lookup': ENCODING.noLinearLookup,
};
const MAX_EXTENSIONS = SUPERBLOCK.fields.extensions.size / EXTENSION_SIZE;
/** 128 GiB with 4 KiB blocks: far above any erase unit, and it bounds the search for a size. */
const MAX_ZONE_SEGMENTS = 65_536;
/** In percent. Nearer to 0 the reserve, and nearer to 100 the overprovision, would need a volume of absurd size. */
const OVERPROVISION = { least: 0.01, most: 99 };

/** When an image is rebuilt at another size, a reserve is kept only if the image grows. It could fill a smaller one. */
const unlessSmaller = (segments: number, growth: number): number | undefined =>
  growth > 1 ? segments : undefined;

const SPECS: readonly OptionSpec[] = [
  {
    name: 'overprovision',
    kind: 'decimal',
    help: 'percent of the space that files cannot fill, besides the reserve',
  },
  {
    name: 'overprovisionSegments',
    kind: 'number',
    help: 'segments that files cannot fill, the reserved ones included',
    replacedBy: ['overprovision'],
    resize: unlessSmaller,
  },
  {
    name: 'reservedSegments',
    kind: 'number',
    help: 'segments kept free for garbage collection',
    replacedBy: ['overprovision'],
    resize: unlessSmaller,
  },
  { name: 'segmentsPerSection', kind: 'number', help: 'segments that are collected together' },
  { name: 'sectionsPerZone', kind: 'number', help: 'sections in a zone' },
  { name: 'sectorSize', kind: 'size', help: "the device's sector size" },
  { name: 'coldExtensions', kind: 'words', help: 'name extensions of files that are rarely rewritten' },
  { name: 'hotExtensions', kind: 'words', help: 'name extensions of files that are often rewritten' },
  { name: 'casefoldFlags', kind: 'words', help: Object.keys(CASEFOLD_FLAGS).join(', ') },
];
export const TUNING_OPTIONS: readonly OptionSpec[] = SPECS.map((spec) => ({ ...spec, isTuning: true }));

function tuningFault(tuning: Tuning, blockSize: number): string | undefined {
  const { sectorSize, reservedSegments, overprovisionSegments, overprovision } = tuning;
  const zone = tuning.segmentsPerSection * tuning.sectionsPerZone;
  if (zone === 0 || zone > MAX_ZONE_SEGMENTS)
    return `--segments-per-section times --sections-per-zone must be from 1 to ${MAX_ZONE_SEGMENTS}`;
  if (!isPowerOfTwo(sectorSize) || sectorSize < DEFAULTS.sectorSize || sectorSize > blockSize)
    return `--sector-size must be a power of two from ${DEFAULTS.sectorSize} to the block size`;
  if (reservedSegments === 0 || overprovisionSegments === 0)
    return 'Linux does not mount a volume whose --reserved-segments or --overprovision-segments is 0';
  if (overprovision !== undefined) {
    const isInRange = overprovision >= OVERPROVISION.least && overprovision <= OVERPROVISION.most;
    if (!isInRange && overprovision !== 0)
      return `--overprovision must be from ${OVERPROVISION.least} to ${OVERPROVISION.most}, or 0 for the choice of mkfs.f2fs`;
    if (overprovisionSegments !== undefined)
      return '--overprovision cannot be combined with --overprovision-segments';
  }
  const extensions = [...tuning.coldExtensions, ...tuning.hotExtensions];
  if (extensions.length > MAX_EXTENSIONS)
    return `--cold-extensions and --hot-extensions hold at most ${MAX_EXTENSIONS} together`;
  const long = extensions.find((extension) => encodeUtf8(extension).length >= EXTENSION_SIZE);
  if (long) return `the extension '${escapeControls(long)}' is longer than ${EXTENSION_SIZE - 1} bytes`;
  const unknown = tuning.casefoldFlags.find((name) => !Object.hasOwn(CASEFOLD_FLAGS, name));
  if (unknown)
    return `--casefold-flags has '${escapeControls(unknown)}'; choose from ${Object.keys(CASEFOLD_FLAGS).join(', ')}`;
  return undefined;
}

/** People also write `so` as `.so` or `*.so`. Stored like that, it would match no file. */
export const bareExtension = (word: string): string => word.replace(/^\*?\./, '');

/** `given` are those of the options that the user chose. The lists of a `--like` image stay as they are. */
export function planTuning(options: FormatOptions, given: FormatOptions, blockSize: number): Tuning {
  const tuning = { ...DEFAULTS };
  for (const { name } of SPECS) {
    const value = options[name];
    if (value === undefined) continue;
    // On the command line, an empty list is one empty word.
    Object.assign(tuning, { [name]: Array.isArray(value) ? value.filter((word) => word !== '') : value });
  }
  for (const name of ['coldExtensions', 'hotExtensions'] as const)
    if (given[name]) tuning[name] = tuning[name].map(bareExtension).filter((word) => word !== '');
  const fault = tuningFault(tuning, blockSize);
  if (fault) throw new FlashfsError('usage', fault);
  return tuning;
}

/** The superblock's fields for all but the sizes of the areas. */
export function tuningFields(tuning: Tuning, blockSize: number): Partial<Superblock> {
  const { coldExtensions, hotExtensions, sectorSize, casefoldFlags } = tuning;
  const padded = (extension: string): Uint8Array => concat([encodeUtf8(extension)], EXTENSION_SIZE);
  return {
    logSectorSize: Math.log2(sectorSize),
    logSectorsPerBlock: Math.log2(blockSize / sectorSize),
    coldExtensions: coldExtensions.length,
    hotExtensions: hotExtensions.length,
    extensions: concat([...coldExtensions, ...hotExtensions].map(padded)),
    encodingFlags: casefoldFlags.reduce((bits, name) => bits | CASEFOLD_FLAGS[name], 0),
  };
}

function extensionsAt({ extensions }: Superblock, first: number, count: number): string[] {
  return Array.from({ length: count }, (_, index) => {
    const at = (first + index) * EXTENSION_SIZE;
    return toText(fromCString(extensions.subarray(at, at + EXTENSION_SIZE - 1)));
  });
}

/** The options for an image's settings, where they are not what a build of its size has anyway. */
export function tuningOf(
  sb: Superblock,
  { reservedSegments, overprovisionSegments }: Provisioning,
): OptionValues {
  const stored: Tuning = {
    segmentsPerSection: sb.segmentsPerSection,
    sectionsPerZone: sb.sectionsPerZone,
    sectorSize: 2 ** sb.logSectorSize,
    coldExtensions: extensionsAt(sb, 0, sb.coldExtensions),
    hotExtensions: extensionsAt(sb, sb.coldExtensions, sb.hotExtensions),
    casefoldFlags: Object.keys(CASEFOLD_FLAGS).filter(
      (name) => has(sb, 'casefold') && sb.encodingFlags & CASEFOLD_FLAGS[name],
    ),
  };
  const options: OptionValues = Object.fromEntries(
    Object.entries(stored).filter(([name, value]) => `${value}` !== `${DEFAULTS[name as keyof Tuning]}`),
  );
  if (has(sb, 'ro')) return options;
  const { mainSegments } = areasFor(sb.blockCount, sb.blockSize, false, sb);
  const usual = overprovisionFor({ ...sb, mainSegments });
  if (usual.reserved === reservedSegments && usual.total === overprovisionSegments) return options;
  return { ...options, reservedSegments, overprovisionSegments };
}
