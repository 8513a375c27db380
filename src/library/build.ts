import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { type Range, sum } from '../base/numbers.js';
import { BUILDABLE, formatNamed } from '../formats/registry.js';
import { readHostTree } from '../host/folder/read.js';
import { scratchStore } from '../host/image/file-store.js';
import { createOutput, landsIn } from '../host/image/output.js';
import { writeAndroidSparse } from '../host/image/sparse-write.js';
import { Medium } from '../mtd/medium.js';
import type { Store } from '../mtd/store.js';
import type { Report } from '../vfs/finding.js';
import type { Format } from '../vfs/format.js';
import { reportCopiedLinks, requireStorableTree } from '../vfs/limits.js';
import type { FormatOptions } from '../vfs/options.js';
import { emptyDirectory, type TreeNode, walkTree } from '../vfs/tree.js';
import { mountImage } from './mounted-image.js';
import { requireFormatOptions } from './options.js';
import { type Finding, publishFinding } from './reports.js';
import { deflater, sourceDateEpoch } from './reproducible.js';

export interface BuildOptions extends FormatOptions {
  /** The format's name, such as `jffs2`. Only `like` can stand in for it. */
  type?: string;
  /** An image to take type, size, geometry, compression and features from. Other options override them. */
  like?: string;
  /** The folder to copy in. Without it the file system is empty. */
  source?: string;
  /** Keeps the folder's xattrs, which takes `getfattr`. */
  xattrs?: boolean;
  /** Gives every file this owner. */
  owner?: { uid: number; gid: number };
  /** The same bytes on every machine and Node version, at some cost in speed. `SOURCE_DATE_EPOCH` implies it. */
  reproducible?: boolean;
}

export interface BuildResult {
  format: string;
  /** Of the image, OOB bytes counted. */
  size: number;
  /** How many names it holds. */
  entries: number;
  findings: Finding[];
}

function readSource(source: string, output: string, xattrs: boolean, report: Report): TreeNode {
  const tree = readHostTree(source, { xattrs, report });
  if (tree.type !== 'dir')
    throw new FlashfsError('invalid', `the source ${escapeControls(source)} is not a folder`);
  if (output !== '-' && landsIn(output, source)) {
    const message = `${output} is inside the source folder ${source}; write the image elsewhere`;
    throw new FlashfsError('invalid', escapeControls(message));
  }
  return tree;
}

async function readModel(path: string): Promise<{ format: Format; options: FormatOptions }> {
  const { located, volume, close } = await mountImage(path, {});
  try {
    return { format: located.format, options: volume.describe().rebuild };
  } finally {
    close();
  }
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

function builderOf({ name, build }: Format): NonNullable<Format['build']> {
  if (build) return build;
  const names = BUILDABLE.map((format) => format.name).join(', ');
  throw new FlashfsError('unsupported', `${name} is only read; flashfs builds ${names}`);
}

/** Writes the image of a finished tree. If that fails, a file that was at `output` is untouched. */
export async function buildFromTree(
  output: string,
  format: Format,
  tree: TreeNode,
  layout: FormatOptions,
  { reproducible = false, report }: { reproducible?: boolean; report: Report },
): Promise<{ size: number }> {
  const build = builderOf(format);
  requireFormatOptions(layout, format);
  const epoch = sourceDateEpoch();
  if (epoch !== undefined) clampTimes(tree, epoch);
  requireStorableTree(tree, format.limits);
  reportCopiedLinks(tree, format.limits, report);
  const context = { report, zlib: await deflater(reproducible || epoch !== undefined) };
  const file = createOutput(output);
  try {
    const fill = (store: Store, unused?: (span: Range) => void): void =>
      build(new Medium(store), tree, layout, { ...context, unused });
    if (layout.androidSparse) buildSparse(fill, file.store);
    else fill(file.store);
    file.commit();
    return { size: file.store.size };
  } finally {
    file.close();
  }
}

/** Builds an image at `output`, or on standard output for `-`. On failure, a file that was there is untouched. */
export async function buildImage(output: string, options: BuildOptions): Promise<BuildResult> {
  const { type, like, source, owner, xattrs = false, reproducible = false, ...given } = options;
  const model = like === undefined ? undefined : await readModel(like);
  const format = type === undefined ? model?.format : formatNamed(type);
  if (!format) throw new FlashfsError('usage', 'give the format with --type, or an image with --like');
  if (model && model.format !== format)
    throw new FlashfsError('usage', `the --like image is ${model.format.name}, and not ${format.name}`);
  builderOf(format);
  const layout: FormatOptions = {
    ...model?.options,
    ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
  };
  requireFormatOptions(layout, format);
  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const tree =
    source === undefined
      ? emptyDirectory(sourceDateEpoch() ?? 0)
      : readSource(source, output, xattrs, report);
  if (owner) for (const { node } of walkTree(tree)) [node.uid, node.gid] = [owner.uid, owner.gid];
  const { size } = await buildFromTree(output, format, tree, layout, { reproducible, report });
  return {
    format: format.name,
    size,
    entries: sum(walkTree(tree), ({ parent }) => (parent ? 1 : 0)),
    findings,
  };
}
