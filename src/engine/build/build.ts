import { FlashfsError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { type Range, sum } from '../../base/numbers.js';
import { Medium } from '../../mtd/store/medium.js';
import type { Store } from '../../mtd/store/store.js';
import { writeAndroidSparse } from '../../mtd/wrappers/sparse/write.js';
import { requireSafeOutput } from '../../node/build-output.js';
import { type ImageOutput, openDestination } from '../../node/image/destination.js';
import { scratchStore } from '../../node/image/file-store.js';
import { applyFileContexts } from '../../node/metadata/file-contexts.js';
import { heedInterrupt, interruptible } from '../../node/process/interrupt.js';
import { threadedBatcher } from '../../node/threads/batcher.js';
import type { Report } from '../../vfs/contract/finding.js';
import { buildOn, type Format } from '../../vfs/contract/format.js';
import { reportCopiedLinks, requireStorableTree } from '../../vfs/contract/limits.js';
import { NarrowMiss } from '../../vfs/contract/narrow-miss.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { emptyDirectory, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { adoptFlags, dropFlags } from '../../vfs/tree/tree-flags.js';
import { applyDevtable } from '../metadata/devtable.js';
import { applyFsConfig } from '../metadata/fs-config.js';
import { type Source, withSources } from '../open/sources.js';
import { requireCounts, requireFormatOptions } from '../options.js';
import { type OnProgress, watchTree } from '../progress.js';
import { BUILDABLE, formatNamed } from '../registry.js';
import { type Finding, publishFinding } from '../reports.js';
import { deflater, sourceDateEpoch } from '../reproducible.js';
import { optionsLike } from './like.js';

export interface BuildOptions extends FormatOptions {
  /** The format's name, such as `jffs2`. Only `like` can stand in for it. */
  type?: string;
  /** An image to take type, size, geometry, compression and features from. Other options override them. */
  like?: string;
  /** A folder, a tar archive or another image; `-` is standard input. Without it the file system is empty. */
  source?: string;
  /** Where the file system starts in `source` or `like`, if that is a firmware file. */
  offset?: number;
  /** By default those of an archive or image are kept, and a folder's, which take `getfattr`, are not. */
  xattrs?: boolean;
  /** Gives every file this owner. The three files below then apply, in their order. */
  owner?: { uid: number; gid: number };
  /** Device tables in the makedevs format, applied in order. */
  devtable?: string | readonly string[];
  /** Android's owners, modes and capabilities. Several files count as one. */
  fsConfig?: string | readonly string[];
  /** SELinux labels. Several files count as one. */
  fileContexts?: string | readonly string[];
  /** What the paths in `fsConfig` and `fileContexts` start with, such as `/system`. */
  mountPoint?: string;
  /** The same bytes on every machine and Node version, at some cost in speed. `SOURCE_DATE_EPOCH` implies it. */
  reproducible?: boolean;
  /** How many threads may compress. It never changes the result. */
  jobs?: number;
  /** @internal */
  onProgress?: OnProgress;
}

export interface BuildResult {
  format: string;
  /** Of the image, OOB bytes counted. */
  size: number;
  /** How many names it holds. */
  entries: number;
  findings: Finding[];
}

function clampTimes(tree: TreeNode, latest: number): void {
  for (const { node } of walkTree(tree)) {
    for (const time of ['atime', 'mtime', 'ctime'] as const) node[time] = Math.min(node[time], latest);
  }
}

/** What Android's boot loaders expect, whatever the file system's own block size. */
const SPARSE_BLOCK = 4096;

function buildSparse(fill: (store: Store, unused: (span: Range) => void) => void, into: Store): void {
  const { store, close } = scratchStore();
  try {
    const skippable: Range[] = [];
    fill(store, (span) => skippable.push(span));
    writeAndroidSparse(store, SPARSE_BLOCK, skippable, into);
  } finally {
    close();
  }
}

export function builderOf({ name, build }: Format): NonNullable<Format['build']> {
  if (build) return build;
  const names = BUILDABLE.map((format) => format.name).join(', ');
  throw new FlashfsError('unsupported', `${name} is only read; flashfs builds ${names}`);
}

/** Writes the image of a finished tree. If that fails, a file that was at `output` is untouched. */
export async function buildFromTree(
  output: ImageOutput,
  format: Format,
  tree: TreeNode,
  layout: FormatOptions,
  {
    reproducible = false,
    jobs,
    onProgress,
    report,
    like,
  }: Pick<BuildOptions, 'reproducible' | 'jobs'> & { onProgress?: OnProgress; report: Report; like?: Volume },
): Promise<{ size: number }> {
  const build = builderOf(format);
  requireFormatOptions(layout, format);
  const epoch = sourceDateEpoch();
  if (epoch !== undefined) clampTimes(tree, epoch);
  requireStorableTree(tree, format.limits);
  reportCopiedLinks(tree, format.limits, report);
  const flags = format.limits.flags?.filter((flag) => flag !== 'verity');
  dropFlags(tree, { ...format.limits, flags }, `${format.limits.title} cannot hold it`, report);
  const context = {
    like,
    report,
    batch: threadedBatcher(jobs),
    zlib: await deflater(reproducible || epoch !== undefined),
  };
  const file = openDestination(output);
  try {
    const fill = (store: Store, unused?: (span: Range) => void): void =>
      buildOn(new Medium(store), build(tree, layout, { ...context, unused }));
    watchTree(tree, 'building', onProgress);
    try {
      interruptible(() => (layout.androidSparse ? buildSparse(fill, file.store) : fill(file.store)));
    } catch (error) {
      if (!(error instanceof NarrowMiss)) throw error;
      const { denseZlib } = await import('../../codecs/compression/zlib/portable.js');
      const tightly = { ...context, zlib: denseZlib, packsTightly: true };
      file.store.resize(0);
      interruptible(() => buildOn(new Medium(file.store), build(tree, layout, tightly)));
    }
    await heedInterrupt();
    file.commit();
    return { size: file.store.size };
  } finally {
    file.close();
  }
}

/** Settles which flags, projects and compression the files of a source have. */
function settleFlags(
  tree: TreeNode,
  source: Source | undefined,
  model: Source | undefined,
  given: FormatOptions,
  report: Report,
): void {
  // A folder or tar has no flags, so a repack would lose those of the image that it was unpacked from.
  if (model?.image?.volume.limits.flags && !source?.image?.volume.limits.flags)
    adoptFlags(tree, model.tree({ xattrs: false, report }));
  if (given.compression === undefined) return;
  // What the user asks for replaces each file's own setting.
  for (const { node } of walkTree(tree)) {
    node.compression = undefined;
    if (node.type !== 'dir' || given.compression.includes('none'))
      node.flags &&= node.flags.filter((flag) => flag !== 'compress');
  }
}

function treeOf(source: Source | undefined, options: BuildOptions, report: Report): TreeNode {
  const { xattrs, owner, devtable, fsConfig, fileContexts, mountPoint } = options;
  const epoch = sourceDateEpoch();
  const tree = source?.tree({ xattrs: xattrs ?? false, report }) ?? emptyDirectory(epoch ?? 0);
  for (const { path, node } of walkTree(tree)) {
    if (node.encrypted)
      throw new FlashfsError('unsupported', `${printable(path)}: it is encrypted, and flashfs has no keys`);
    if (xattrs === false) node.xattrs = new Map();
    if (owner) [node.uid, node.gid] = [owner.uid, owner.gid];
  }
  for (const table of [devtable ?? []].flat())
    applyDevtable(tree, table, { time: epoch ?? tree.mtime, report });
  if (fsConfig !== undefined) applyFsConfig(tree, fsConfig, { mountPoint, report });
  if (fileContexts !== undefined) applyFileContexts(tree, fileContexts, { mountPoint, report });
  return tree;
}

/** Builds an image. On failure, a file that was at `output` is untouched. */
export async function buildImage(output: ImageOutput, options: BuildOptions): Promise<BuildResult> {
  const { type, like, source, offset, reproducible, jobs, onProgress, ...rest } = options;
  const { owner, xattrs, devtable, fsConfig, fileContexts, mountPoint, ...given } = rest;
  const named = type === undefined ? undefined : formatNamed(type);
  if (!named && like === undefined)
    throw new FlashfsError('usage', 'give the format with --type, or an image with --like');
  if (mountPoint !== undefined && fsConfig === undefined && fileContexts === undefined)
    throw new FlashfsError('usage', '--mount-point needs --fs-config or --file-contexts');
  requireCounts({ jobs, uid: owner?.uid, gid: owner?.gid });
  const paths = [...new Set([source, like].filter((path) => path !== undefined))];
  return withSources(paths, { offset, onProgress }, async (sources) => {
    const [content, model] = [source, like].map(
      (path): Source | undefined => sources[paths.indexOf(path as string)],
    );
    if (model && !model.image)
      throw new FlashfsError('invalid', `--like needs an image, and not a ${model.kind}`);
    const format = (named ?? model?.image?.located.format) as Format;
    builderOf(format);
    const findings: Finding[] = [];
    const report: Report = (finding) => findings.push(publishFinding(finding));
    const layout: FormatOptions = {
      ...(model?.image && optionsLike(model.image, format, given, report)),
      ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
    };
    requireFormatOptions(layout, format);
    requireSafeOutput(output, options, content, model);
    const tree = treeOf(content, options, report);
    settleFlags(tree, content, model, given, report);
    const { size } = await buildFromTree(output, format, tree, layout, {
      reproducible,
      jobs,
      onProgress,
      report,
      like: model?.image?.volume,
    });
    const entries = sum(walkTree(tree), ({ parent }) => (parent ? 1 : 0));
    return { format: format.name, size, entries, findings: [...(content?.findings() ?? []), ...findings] };
  });
}
