import { FlashfsError } from '../base/errors.js';
import { type ByteString, escapeControls, fromText, isText, toText } from '../base/names.js';
import type { Report } from '../vfs/contract/finding.js';
import { flagOf } from '../vfs/contract/options.js';
import {
  ASPECTS,
  type Aspect,
  type DiffHooks,
  diffWalks,
  type Difference as TreeDifference,
  type Walk,
} from '../vfs/tree/diff.js';
import { textAndHex } from '../vfs/tree/entry.js';
import { type LeftOut, type TreeEntry, walkTree } from '../vfs/tree/tree.js';
import { type FlagLimits, flagsThatMatter } from '../vfs/tree/tree-flags.js';
import { volumeEntries } from '../vfs/tree/walk.js';
import { ChosenPaths } from './diff-paths.js';
import type { Difference, DiffResult } from './diff-result.js';
import { type ExcludeOption, exclusionsOf, reportUnmatched } from './exclusion.js';
import { xattrChangeDescriber } from './metadata/xattr-text.js';
import type { OpenOptions } from './open/detect.js';
import type { ImageBytes, Input } from './open/image-file.js';
import { imageSource, type Source, withSources } from './open/sources.js';
import { PatchWriter } from './patch.js';
import type { Platform } from './platform.js';
import { type Finding, publishFinding } from './reports.js';
import { type Path, toByteString } from './selection.js';
import { diffChips } from './whole/diff.js';

export interface DiffOptions<Device = ImageBytes> extends OpenOptions<Device>, ExcludeOption {
  /** Only these paths, which may be patterns, and what lies below them. Each must be on at least one side. */
  paths?: readonly Path[];
  /** Adds a `patch` to each file whose content differs. */
  unified?: boolean;
  /** Any of `content`, `mode`, `owner`, `mtime`, `xattrs`, `links`, `flags` and `project`. */
  ignore?: readonly string[];
  /** Reads a folder's xattrs even if the other side has none. */
  xattrs?: boolean;
}

export type { Difference, DiffResult };

/** What holds for all file systems that one call compares. */
interface Settings {
  ignore: readonly string[];
  xattrs?: boolean;
  isLeftOut?: LeftOut;
  chosen?: ChosenPaths;
  patches?: PatchWriter;
}

/** An image is read as it is walked, since its tree may be too large to keep. */
function walkOf(side: Source, xattrs: boolean, { isLeftOut }: Settings, report: Report): Walk {
  const { image } = side;
  if (image) return () => volumeEntries(image.volume, isLeftOut);
  const tree = side.tree({ xattrs, report, isLeftOut });
  return () => walkTree(tree);
}

function hasXattrs(walk: Walk): boolean {
  for (const { node } of walk()) if (node.xattrs.size > 0) return true;
  return false;
}

/** The flags that both sides can hold. Others are not compared, or no image would equal the folder that it unpacks to. */
function sharedLimits(sides: Source[]): Required<FlagLimits> {
  const [left, right] = sides.map(({ image }): FlagLimits => image?.volume.limits ?? {});
  return {
    flags: left.flags?.filter((flag) => right.flags?.includes(flag)) ?? [],
    projects: !!left.projects && !!right.projects,
  };
}

/** Passes the entries on, and adds to `uncompared` what they have that the other side cannot hold. */
function* notingUncompared(
  walk: Walk,
  shared: FlagLimits,
  ignore: readonly string[],
  uncompared: Set<string>,
): Generator<TreeEntry> {
  for (const entry of walk()) {
    const { node } = entry;
    if (node.project && !shared.projects && !ignore.includes('project')) uncompared.add('project IDs');
    for (const flag of ignore.includes('flags') ? [] : flagsThatMatter(node))
      if (!shared.flags?.includes(flag)) uncompared.add(`the flag '${flag}'`);
    yield entry;
  }
}

function reportUncompared(uncompared: Set<string>, report: Report): void {
  if (uncompared.size === 0) return;
  const message = `these are not compared, because only one side can store them: ${[...uncompared].join(', ')}`;
  report({ code: 'not-compared', severity: 'warning', message });
}

/** The files are what is compared, so settings such as the reserve are only mentioned. */
function reportSettings([{ image: left }, { image: right }]: Source[], report: Report): void {
  if (!left || !right || left.located.format !== right.located.format) return;
  const specs = left.located.format.options.filter(({ isTuning }) => isTuning);
  if (specs.length === 0) return;
  const a = left.volume.describe().rebuild;
  const b = right.volume.describe().rebuild;
  // What depends on the size is bound to differ between two sizes.
  const changes = specs
    .filter(({ name, resize }) => `${a[name]}` !== `${b[name]}` && (!resize || a.size === b.size))
    .map(({ name }) => `${flagOf(name)} ${a[name] ?? 'default'} -> ${b[name] ?? 'default'}`);
  if (changes.length === 0) return;
  const message = `the file systems' settings differ: ${escapeControls(changes.join('; '))}`;
  report({ code: 'settings-differ', severity: 'warning', message });
}

/**
 * Each side is an image, a folder or a tar archive. What `originOf` returns for two trees is added to each of their
 * differences, since a partition's name does not say which of its file systems is meant.
 */
export async function compare(
  platform: Platform,
  a: Input,
  b: Input,
  { ignore = [], xattrs, paths = [], exclude, unified, ...options }: DiffOptions<Input>,
  originOf?: (sides: Source[]) => object,
): Promise<DiffResult> {
  const unknown = ignore.find((name) => !ASPECTS.includes(name as Aspect));
  if (unknown !== undefined)
    throw new FlashfsError(
      'usage',
      `--ignore has '${escapeControls(unknown)}'; choose from ${ASPECTS.join(', ')}`,
    );
  const exclusions = exclusionsOf({ exclude });
  const chosen = paths.length > 0 ? new ChosenPaths(paths.map(toByteString)) : undefined;
  const isLeftOut: LeftOut | undefined = chosen
    ? (path) => !chosen.reaches(path) || !!exclusions?.matches(path)
    : exclusions?.matches;
  const patches = unified && !ignore.includes('content') ? new PatchWriter() : undefined;
  const settings = { ignore, xattrs, isLeftOut, chosen, patches };
  const compareTrees = (sides: Source[], folder?: string): DiffResult => {
    const found = compareSources(sides, settings, folder);
    if (originOf) for (const difference of found.differences) Object.assign(difference, originOf(sides));
    return found;
  };
  const result = await withSources(platform, [a, b], options, compareTrees, ([left, right]) =>
    diffChips(left, right, {
      compareImages: (one, other, place) => compareTrees([one, other].map(imageSource), `/${place}`),
      ignoresContent: ignore.includes('content') || chosen !== undefined,
    }),
  );
  if (chosen) {
    // Damage may be why a path is missing, and the findings tell of that.
    if (!result.findings.some(({ severity }) => severity === 'error')) chosen.requireAllFound();
    result.differences = result.differences.filter(mayConcernFiles);
  }
  reportUnmatched(exclusions, (finding) => result.findings.push(publishFinding(finding)));
  return result;
}

/** A partition or volume that has only moved or changed its size holds the same files. */
function mayConcernFiles({ path, kind, changes }: Difference): boolean {
  return path !== '' || kind !== 'changed' || changes.some(({ field }) => field === 'type');
}

function publishDifference({ path, kind, changes, patch }: TreeDifference): Difference {
  const difference = isText(path)
    ? { path: toText(path), kind, changes }
    : { ...textAndHex('path', path), kind, changes };
  return patch === undefined ? difference : { ...difference, ...textAndHex('patch', patch) };
}

/** `folder` is what the names in a patch start with, so that the partitions of a chip can be told apart. */
function hooksFor({ chosen, patches }: Settings, folder: ByteString, report: Report): DiffHooks {
  const describeXattr = xattrChangeDescriber();
  return {
    isCompared: chosen && ((path) => chosen.includes(path)),
    annotate(difference, a, b) {
      const { path, kind, changes } = difference;
      for (const [index, change] of changes.entries())
        if (change.field === 'xattrs') changes[index] = describeXattr(change);
      if (
        patches &&
        (kind !== 'changed' || changes.some(({ field }) => field === 'size' || field === 'content'))
      )
        difference.patch = patches.patch((folder + path) as ByteString, a, b, report);
    },
  };
}

function compareSources(sides: Source[], settings: Settings, folder = ''): DiffResult {
  const { ignore, xattrs } = settings;
  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const stored = sides.map((side) =>
    side.kind === 'folder' ? undefined : walkOf(side, true, settings, report),
  );
  // A build host's own labels are no difference to an image that was built without any.
  const readsXattrs = (): boolean =>
    !ignore.includes('xattrs') && (xattrs ?? stored.some((walk) => walk && hasXattrs(walk)));
  const shared = sharedLimits(sides);
  const uncompared = sides.map(() => new Set<string>());
  const [left, right] = sides.map((side, index) => {
    const walk = stored[index] ?? walkOf(side, readsXattrs(), settings, report);
    return () => notingUncompared(walk, shared, ignore, uncompared[index]);
  });
  const ignored = (shared.projects ? ignore : [...ignore, 'project']) as Aspect[];
  const hooks = hooksFor(settings, fromText(folder), report);
  const differences = diffWalks(left, right, ignored, shared.flags, hooks).map(publishDifference);
  reportUncompared(new Set(uncompared.flatMap((ofSide) => [...ofSide])), report);
  reportSettings(sides, report);
  return { differences, findings: [...sides.flatMap((side) => side.findings()), ...findings] };
}
