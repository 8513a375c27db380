// The second half of a build: from a finished tree to the bytes of an image.

import { FlashfsError } from '../../base/errors.js';
import { toBytes } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import { denseZlib, portableZlib } from '../../codecs/compression/zlib/portable.js';
import { zlib as fastZlib } from '../../codecs/compression/zlib/zlib.js';
import { Medium } from '../../mtd/store/medium.js';
import type { Store } from '../../mtd/store/store.js';
import { writeAndroidSparse } from '../../mtd/wrappers/sparse/write.js';
import type { Report } from '../../vfs/contract/finding.js';
import { type BuildContext, buildOn, type Format } from '../../vfs/contract/format.js';
import { reportCopiedLinks, requireStorableTree } from '../../vfs/contract/limits.js';
import { NarrowMiss } from '../../vfs/contract/narrow-miss.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { clampTimes } from '../../vfs/contract/times.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { nodesOf } from '../../vfs/tree/nodes.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { dropFlags } from '../../vfs/tree/tree-flags.js';
import type { Destination } from '../destination.js';
import { requireFormatOptions } from '../options.js';
import type { Platform } from '../platform.js';
import { type OnProgress, watchTree } from '../progress.js';
import { BUILDABLE } from '../registry.js';

/** What Android's boot loaders expect, whatever the file system's own block size. */
const SPARSE_BLOCK = 4096;

export interface WriteOptions {
  reproducible?: boolean;
  jobs?: number;
  onProgress?: OnProgress;
  report: Report;
  /** The `--like` image. */
  like?: Volume;
  /** The options that the user chose, if `--like` has added others. */
  given?: FormatOptions;
  kept?: BuildContext['kept'];
  /** Where the list of each file's blocks goes. */
  openBlockMap?(): Destination;
}

export function builderOf({ name, build }: Format): NonNullable<Format['build']> {
  if (build) return build;
  const names = BUILDABLE.map((format) => format.name).join(', ');
  throw new FlashfsError('unsupported', `${name} can be read but not built; flashfs builds ${names}`);
}

/** Refuses a tree that the format cannot hold, and reports what it holds only in another way or not at all. */
function fitToLimits(tree: TreeNode, { limits }: Format, report: Report): void {
  requireStorableTree(tree, limits);
  reportCopiedLinks(tree, limits, report);
  // The verity flag needs a hash tree, which no build writes.
  const flags = limits.flags?.filter((flag) => flag !== 'verity');
  dropFlags(tree, { ...limits, flags }, `${limits.title} cannot hold it`, report);
}

/** The output is opened last, when the tree has passed every check. Returns the image's size. */
export async function writeImage(
  platform: Platform,
  openOutput: () => Destination,
  format: Format,
  tree: TreeNode,
  layout: FormatOptions,
  { reproducible = false, jobs, onProgress, report, like, given, kept, openBlockMap }: WriteOptions,
): Promise<number> {
  const build = builderOf(format);
  requireFormatOptions(layout, format);
  if (openBlockMap && !format.writesBlockMap)
    throw new FlashfsError('usage', `--block-map does not apply to ${format.name}`);
  const epoch = platform.sourceDateEpoch();
  if (epoch !== undefined) for (const node of nodesOf(tree)) clampTimes(node, epoch);
  fitToLimits(tree, format, report);
  await format.prepareBuild?.(layout);
  // The portable deflate gives the same bytes everywhere.
  const zlib = reproducible || epoch !== undefined ? portableZlib : fastZlib;
  const temporaries: { close(): void }[] = [];
  const scratch = (): Store => {
    const temporary = platform.scratch();
    temporaries.push(temporary);
    return temporary.store;
  };
  const context: BuildContext = { like, given, kept, report, batch: platform.batcher(jobs), zlib, scratch };

  const writePlain = (store: Store, extra?: Partial<BuildContext>): void =>
    buildOn(new Medium(store), build(tree, layout, { ...context, ...extra }));
  const writeSparse = (store: Store): void => {
    const plain = scratch();
    const skippable: Range[] = [];
    writePlain(plain, { unused: (span) => skippable.push(span) });
    writeAndroidSparse(plain, SPARSE_BLOCK, skippable, store);
  };

  const output = openOutput();
  try {
    const { store } = output;
    const blockMap = openBlockMap?.();
    if (blockMap) {
      temporaries.push(blockMap);
      context.blockMap = (text) => blockMap.store.write(blockMap.store.size, toBytes(text));
    }
    onProgress?.({ activity: 'building', fraction: 0 });
    const passes = format.readsFilesForSize && layout.size === undefined ? 2 : 1;
    watchTree(tree, 'building', onProgress, passes);
    try {
      platform.interruptible(() => (layout.androidSparse ? writeSparse(store) : writePlain(store)));
    } catch (error) {
      // The content was only just too large, so a slower build that packs it better may fit.
      if (!(error instanceof NarrowMiss)) throw error;
      store.resize(0);
      platform.interruptible(() => writePlain(store, { zlib: denseZlib, packsTightly: true }));
    }
    onProgress?.({ activity: 'building', fraction: 1 });
    await platform.heedInterrupt();
    output.commit();
    blockMap?.commit();
    return store.size;
  } finally {
    for (const temporary of temporaries) temporary.close();
    output.close();
  }
}
