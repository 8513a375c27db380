import { FlashfsError } from '../base/errors.js';
import { escapeControls, isText, toText } from '../base/names.js';
import type { Report } from '../vfs/contract/finding.js';
import { flagOf } from '../vfs/contract/options.js';
import {
  ASPECTS,
  type Aspect,
  diffWalks,
  type Difference as TreeDifference,
  type Walk,
} from '../vfs/tree/diff.js';
import { textAndHex } from '../vfs/tree/entry.js';
import { type TreeEntry, walkTree } from '../vfs/tree/tree.js';
import { type FlagLimits, flagsThatMatter } from '../vfs/tree/tree-flags.js';
import { volumeEntries } from '../vfs/tree/walk.js';
import type { Difference, DiffResult } from './diff-result.js';
import type { OpenOptions } from './open/detect.js';
import type { ImageBytes, Input } from './open/image-file.js';
import { imageSource, type Source, withSources } from './open/sources.js';
import type { Platform } from './platform.js';
import { type Finding, publishFinding } from './reports.js';
import { diffChips } from './whole/diff.js';

export interface DiffOptions<Device = ImageBytes> extends OpenOptions<Device> {
  /** Any of `content`, `mode`, `owner`, `mtime`, `xattrs`, `links`, `flags` and `project`. */
  ignore?: readonly string[];
  /** Reads a folder's xattrs even if the other side has none. */
  xattrs?: boolean;
}

export type { Difference, DiffResult };

/** An image is read as it is walked, since its tree may be too large to keep. */
function walkOf(side: Source, xattrs: boolean, report: Report): Walk {
  const { image } = side;
  if (image) return () => volumeEntries(image.volume);
  const tree = side.tree({ xattrs, report });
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

/** Each side is an image, a folder or a tar archive. */
export async function compare(
  platform: Platform,
  a: Input,
  b: Input,
  { ignore = [], xattrs, ...options }: DiffOptions<Input>,
): Promise<DiffResult> {
  const unknown = ignore.find((name) => !ASPECTS.includes(name as Aspect));
  if (unknown !== undefined)
    throw new FlashfsError(
      'usage',
      `--ignore has '${escapeControls(unknown)}'; choose from ${ASPECTS.join(', ')}`,
    );
  const sides = (sources: Source[]): DiffResult => compareSources(sources, ignore, xattrs);
  return withSources(platform, [a, b], options, sides, ([left, right]) =>
    diffChips(left, right, {
      compareImages: (...images) => sides(images.map(imageSource)),
      ignoresContent: ignore.includes('content'),
    }),
  );
}

function publishDifference({ path, kind, changes }: TreeDifference): Difference {
  if (isText(path)) return { path: toText(path), kind, changes };
  return { ...textAndHex('path', path), kind, changes };
}

function compareSources(sides: Source[], ignore: readonly string[], xattrs?: boolean): DiffResult {
  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const stored = sides.map((side) => (side.kind === 'folder' ? undefined : walkOf(side, true, report)));
  // A build host's own labels are no difference to an image that was built without any.
  const readsXattrs = (): boolean =>
    !ignore.includes('xattrs') && (xattrs ?? stored.some((walk) => walk && hasXattrs(walk)));
  const shared = sharedLimits(sides);
  const uncompared = sides.map(() => new Set<string>());
  const [left, right] = sides.map((side, index) => {
    const walk = stored[index] ?? walkOf(side, readsXattrs(), report);
    return () => notingUncompared(walk, shared, ignore, uncompared[index]);
  });
  const ignored = (shared.projects ? ignore : [...ignore, 'project']) as Aspect[];
  const differences = diffWalks(left, right, ignored, shared.flags).map(publishDifference);
  reportUncompared(new Set(uncompared.flatMap((ofSide) => [...ofSide])), report);
  reportSettings(sides, report);
  return { differences, findings: [...sides.flatMap((side) => side.findings()), ...findings] };
}
