// The first half of a build: opens the sources, and settles the format, its options and the tree.

import { FlashfsError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { sum } from '../../base/numbers.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Format } from '../../vfs/contract/format.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { reportDecrypted } from '../../vfs/tree/locked.js';
import { hasNode, nodesOf } from '../../vfs/tree/nodes.js';
import { emptyDirectory, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { adoptFlags } from '../../vfs/tree/tree-flags.js';
import type { Destination } from '../destination.js';
import { type ExcludeOption, exclusionsOf, reportUnmatched } from '../exclusion.js';
import type { FileTree } from '../open/file-tree.js';
import type { ImageBytes, Input } from '../open/image-file.js';
import type { KeyOption } from '../open/keys.js';
import type { MountedImage } from '../open/mounted-image.js';
import { type Source, withSources } from '../open/sources.js';
import { requireCounts, requireFormatOptions } from '../options.js';
import type { Platform } from '../platform.js';
import type { OnProgress } from '../progress.js';
import { type FormatName, formatNamed } from '../registry.js';
import { type Finding, publishFinding } from '../reports.js';
import { ubi } from '../ubi/format.js';
import { formatLike, optionsLike, reportMissingXattrs } from './like.js';
import { reportUnlabelled, unlabelledIn } from './unlabelled.js';
import { builderOf, writeImage } from './write-image.js';

export interface BuildOptions<From = ImageBytes | FileTree> extends FormatOptions, ExcludeOption {
  /** The format's name, such as `jffs2`. Only `like` can stand in for it. */
  type?: FormatName;
  /** An image to take type, size, geometry, compression and features from. Other options override them. */
  like?: From;
  /** A tree, an archive or another image; as a path, also a folder or `-`. Without it the file system is empty. */
  source?: From;
  /** Where the file system starts in `source` or `like`, if that is a firmware file. */
  offset?: number;
  /** These choose a file system in `source` or `like`, as they do in `openImage`. */
  length?: number;
  partition?: string | number;
  mtdparts?: string | Uint8Array;
  /** Likewise. For the type `ubi` it names the new volume, and chooses one only in `like`. */
  volume?: string | number;
  /** For encrypted directories in `source`. The new image holds them as plain text. */
  key?: KeyOption;
  /** By default those of an archive or image are kept, and a folder's, which take `getfattr`, are not. */
  xattrs?: boolean;
  /** Gives every file this owner. */
  owner?: { uid: number; gid: number };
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

/** The steps of a build that the caller takes, in this order. */
export interface BuildSteps {
  /** Sees the opened `source` and `like`, and throws if the output would destroy one. */
  checkSources?(
    content: Source | undefined,
    model: Source | undefined,
    format: Format,
    report: Report,
  ): void | Promise<void>;
  /** Changes the source's tree, as a device table does. */
  applyMetadata?(tree: TreeNode, report: Report): void;
  openOutput(): Destination;
  /** Present if the user wants the list of each file's blocks. */
  openBlockMap?(): Destination;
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
  for (const node of nodesOf(tree)) {
    node.compression = undefined;
    if (node.type !== 'dir' || given.compression.includes('none'))
      node.flags &&= node.flags.filter((flag) => flag !== 'compress');
  }
}

function requireDecrypted(tree: TreeNode): void {
  if (!hasNode(tree, ({ encrypted }) => encrypted)) return;
  for (const { path, node } of walkTree(tree)) {
    if (node.encrypted)
      throw new FlashfsError('unsupported', `${printable(path)}: it is encrypted, and needs --key`);
  }
}

function treeOf(
  platform: Platform,
  source: Source | undefined,
  { xattrs, owner, exclude }: BuildOptions<Input | FileTree>,
  report: Report,
): TreeNode {
  const emptyTime = platform.sourceDateEpoch() ?? 0;
  const exclusions = exclusionsOf({ exclude });
  const tree =
    source?.tree({ xattrs: xattrs ?? false, report, isLeftOut: exclusions?.matches }) ??
    emptyDirectory(emptyTime);
  reportUnmatched(exclusions, report);
  requireDecrypted(tree);
  if (xattrs !== false && !owner) return tree;
  for (const node of nodesOf(tree)) {
    if (xattrs === false) node.xattrs = new Map();
    if (owner) {
      node.uid = owner.uid;
      node.gid = owner.gid;
    }
  }
  return tree;
}

export async function build(
  platform: Platform,
  options: BuildOptions<Input | FileTree>,
  steps: BuildSteps,
): Promise<BuildResult> {
  const { offset, length, partition, mtdparts, volume, key, signal: _, ...building } = options;
  const { type, like, source, reproducible, jobs, onProgress, owner, xattrs, exclude, ...given } = building;
  const named = type === undefined ? undefined : formatNamed(type);
  if (!named && like === undefined)
    throw new FlashfsError('usage', 'give the format with --type, or an image with --like');
  requireCounts({ jobs, uid: owner?.uid, gid: owner?.gid });
  // One image may be both, and is then opened once.
  const inputs = [...new Set([source, like].filter((input) => input !== undefined))];
  const onlyNamesVolume = named === ubi && like === undefined;
  const opening = {
    offset,
    length,
    partition,
    mtdparts,
    volume: onlyNamesVolume ? undefined : volume,
    key,
    onProgress,
  };
  return withSources(platform, inputs, opening, async (sources) => {
    const content = source === undefined ? undefined : sources[inputs.indexOf(source)];
    const model = like === undefined ? undefined : sources[inputs.indexOf(like)];
    if (model && !model.image)
      throw new FlashfsError('invalid', `--like needs an image, and not a ${model.kind}`);
    const format = named ?? formatLike(model?.image as MountedImage);
    // Refuses a format that is only read, before its options are judged.
    builderOf(format);
    const findings: Finding[] = [];
    const report: Report = (finding) => findings.push(publishFinding(finding));
    const layout: FormatOptions = {
      ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
      ...(model?.image && optionsLike(model.image, format, given, report)),
      ...(format === ubi &&
        volume !== undefined &&
        !model?.image?.located.volume && { volume: String(volume) }),
    };
    requireFormatOptions(layout, format);
    await steps.checkSources?.(content, model, format, report);
    const tree = treeOf(platform, content, options, report);
    reportDecrypted(tree, report);
    const unlabelled = format.limits.xattrs && !content?.image ? unlabelledIn(tree) : [];
    steps.applyMetadata?.(tree, report);
    reportUnlabelled(unlabelled, report);
    settleFlags(tree, content, model, given, report);
    const mayLoseXattrs = content && content !== model && xattrs !== false && format.limits.xattrs;
    if (mayLoseXattrs && model?.image?.volume.limits.xattrs)
      reportMissingXattrs(tree, model.tree({ xattrs: true, report }), report);
    const { openOutput, openBlockMap } = steps;
    const how = { reproducible, jobs, onProgress, report, given, openBlockMap, like: model?.image?.volume };
    const size = await writeImage(platform, openOutput, format, tree, layout, how);
    const entries = sum(nodesOf(tree), ({ children }) => children?.size ?? 0);
    return { format: format.name, size, entries, findings: [...(content?.findings() ?? []), ...findings] };
  });
}
