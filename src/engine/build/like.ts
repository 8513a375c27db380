// What `mkfs --like` takes from an image, and what it tells the user that it could not take.
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { alignDown } from '../../base/numbers.js';
import { SECTOR_SIZE } from '../../mtd/chip/disk.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Format } from '../../vfs/contract/format.js';
import {
  type FormatOptions,
  flagOf,
  type OptionValue,
  type OptionValues,
} from '../../vfs/contract/options.js';
import { hasUnverifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { blockLengthOf } from '../chip/partition-contents.js';
import { requireSureEcc } from '../nand/find-pages.js';
import { isReadOnly } from '../open/detect.js';
import type { MountedImage } from '../open/mounted-image.js';
import { argumentsFor, rebuildOptions } from '../options.js';
import { ubi } from '../ubi/format.js';

/** These mean something else in each family of formats. */
const FAMILY_SPECIFIC = ['compression', 'features', 'dataEccOffset'];

const takesOption = ({ options }: Format, name: string): boolean =>
  options.some((each) => each.name === name);

export const familyOf = ({ family, name }: Format): string => family ?? name;

/** The type that `--like` builds unless another is given. */
export function formatLike({ located, volume }: MountedImage): Format {
  return volume.describe().rebuildInUbi ? ubi : located.format;
}

/** The option as the user would type it. */
function optionText(name: string, value: OptionValue, formats: Format[]): string {
  const spec = formats.flatMap(({ options }) => options).find((each) => each.name === name);
  return spec ? argumentsFor(spec, value).join(' ') : `${flagOf(name)} ${value}`;
}

/** Pages with another ECC than the device's are unreadable there, so the user has to choose what is written. */
function requireChosenEcc(model: MountedImage, format: Format, given: FormatOptions): void {
  const writesOob = format.options.some(({ name }) => name === 'oobSize');
  if (!writesOob || given.oobSize === 0 || (given.ecc ?? given.dataEcc) !== undefined) return;
  requireSureEcc(model.located.device);
  if (!hasUnverifiedEcc(model.volume.findings())) return;
  const choices = 'give --data-ecc none to let nandwrite add the ECC, or choose another one with --ecc';
  throw new FlashfsError(
    'unsupported',
    `the --like image has an ECC that flashfs cannot write [ecc-unverified]; ${choices}`,
  );
}

/** The errors that put an image's size and erase size in doubt: it may be several partitions, or be misread. */
const DOUBTFUL_GEOMETRY = [
  'two-file-systems',
  'version-conflict',
  'foreign-blocks',
  'node-overrun',
  'oversized-node',
  'wrong-sequence',
  'split-log',
];

function requireSureGeometry(model: MountedImage, format: Format, given: FormatOptions): void {
  const { located, volume } = model;
  const errors = [...(located.findings ?? []), ...volume.findings()].filter(
    ({ severity }) => severity === 'error',
  );
  const requireGiven = (codes: string[], names: ('size' | 'eraseSize')[]): void => {
    const cause = errors.find(({ code }) => codes.includes(code));
    const missing = names.filter((name) => given[name] === undefined && takesOption(format, name));
    if (!cause || missing.length === 0) return;
    const flags = missing.map(flagOf).join(' and ');
    throw new FlashfsError(
      'invalid',
      `the geometry of the --like image is in doubt: ${cause.message} [${cause.code}]; give ${flags}`,
    );
  };
  requireGiven(DOUBTFUL_GEOMETRY, ['size', 'eraseSize']);
  // A flash file system stores no size, so that of a dump which is cut short says nothing.
  if (takesOption(located.format, 'eraseSize')) requireGiven(['truncated-image'], ['size']);
}

/** The data bytes from a file system's start to the end of its partition, if that is known. */
function partitionSizeOf({ located }: MountedImage): number | undefined {
  const { partitionEnd, offset, device } = located;
  // A read-only file system may start anywhere in its partition.
  if (partitionEnd === undefined || (isReadOnly(located) && offset % SECTOR_SIZE !== 0)) return undefined;
  const size = partitionEnd - offset;
  if (device.kind === 'disk') return alignDown(size, device.blockSize);
  if (device.kind === 'leb') return alignDown(size, device.lebSize) || undefined;
  const eraseSize = device.kind === 'nor' ? device.eraseSize : device.pageSize * device.pagesPerBlock;
  return Math.floor(size / blockLengthOf(located)) * eraseSize || undefined;
}

/** The options that build an image like `model` in `format`, apart from those that the user has replaced. */
export function optionsLike(
  model: MountedImage,
  format: Format,
  given: FormatOptions,
  report: Report,
): FormatOptions {
  requireChosenEcc(model, format, given);
  requireSureGeometry(model, format, given);
  const { located, volume } = model;
  const { rebuild, rebuildInUbi } = volume.describe();
  // The type of a volume's own file system asks for new contents of that volume.
  const isForVolume =
    located.volume !== undefined && familyOf(located.format) === familyOf(format) && format !== ubi;
  const modelFormat = isForVolume ? located.format : formatLike(model);
  const isSameFamily = familyOf(modelFormat) === familyOf(format);
  const sibling = isSameFamily ? format.name : undefined;
  const own = (sibling && volume.rebuildAs?.(sibling)) || rebuild;
  const options = rebuildOptions(model.file, isForVolume ? own : (rebuildInUbi ?? own));
  if (!isForVolume) options.size = partitionSizeOf(model) ?? options.size;
  const growth = given.size && typeof options.size === 'number' ? given.size / options.size : 1;
  const warn = (message: string): void => report({ code: 'setting-dropped', severity: 'warning', message });

  const isChanged = (name: string): boolean => given[name] !== undefined && given[name] !== options[name];
  const taken: OptionValues = {};
  const foreign: string[] = [];
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const spec = format.options.find((each) => each.name === name);
    if (given[name] !== undefined) {
      if (spec?.addsToLike && isSameFamily && Array.isArray(given[name]))
        taken[name] = [...(value as string[]), ...given[name]];
      continue;
    }
    if (spec?.replacedBy?.some(isChanged)) continue;
    // An image without OOB has no place for a code.
    if (name === 'ecc' && given.oobSize === 0) continue;
    const text = optionText(name, value, [modelFormat, format]);
    if (!spec || (!isSameFamily && FAMILY_SPECIFIC.includes(name))) {
      if (value !== false) foreign.push(text);
      continue;
    }
    taken[name] = spec.resize && growth !== 1 ? spec.resize(value as number, growth) : value;
    if (taken[name] === undefined)
      warn(`${text} is not copied from the --like image, because it was chosen for another size`);
  }
  if (foreign.length > 0)
    warn(`these options of the --like image do not carry over to ${format.name}: ${foreign.join(', ')}`);
  for (const setting of model.volume.settingsWithoutOption?.(sibling) ?? [])
    warn(`this property of the --like image is not copied: ${setting}`);
  const replaced = isForVolume || format === ubi ? undefined : volume.ubiVolume?.();
  const others =
    replaced?.ubi.volumes.filter((each) => each !== replaced).map(({ name }) => printable(name)) ?? [];
  if (others.length > 0)
    warn(
      `the new image lacks these volumes of the --like image: ${others.join(', ')}; 'extract --all' saves them`,
    );
  // A build that is told no features may choose its own, which the model's kernel need not have.
  if (isSameFamily && takesOption(format, 'features')) taken.features ??= given.features ?? [];
  return taken as FormatOptions;
}

/** Warns where `model` has an xattr that the same path in `tree` lacks, as after an extraction without xattrs. */
export function reportMissingXattrs(tree: TreeNode, model: TreeNode, report: Report): void {
  const originals = new Map<TreeNode, TreeNode>();
  const paths: ByteString[] = [];
  for (const { path, name, node, parent } of walkTree(tree)) {
    const original = parent ? originals.get(parent)?.children?.get(name) : model;
    if (!original) continue;
    originals.set(node, original);
    if ([...original.xattrs.keys()].some((xattr) => !node.xattrs.has(xattr))) paths.push(path);
  }
  if (paths.length === 0) return;
  const advice = 'to keep them, use extract --tar, or give --xattrs to both extract and mkfs';
  const message = `the new image lacks xattrs that the --like image has here; ${advice}`;
  report({ code: 'xattrs-left-out', severity: 'warning', message, paths });
}
