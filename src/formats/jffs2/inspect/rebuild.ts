// What a rebuild must keep of an image beyond its geometry, so that the same device can use it.

import { isPowerOfTwo } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { OptionValues } from '../../../vfs/contract/options.js';
import { hasNode } from '../../../vfs/tree/nodes.js';
import type { TreeNode } from '../../../vfs/tree/tree.js';
import { COMPRESSION, FILE_PAGE, HEADER, MIN_BLOCKS } from '../layout.js';
import type { Model } from '../read/model.js';
import type { Mounted } from '../read/mount.js';
import { knowsEraseSize } from '../structures/geometry.js';
import type { InodeNode } from '../structures/nodes.js';
import { featuresOf } from './features.js';

/** The most data that the image's writer put in a node, if that is not the usual page. */
function nodeSizeOf(model: Model): number | undefined {
  const nodes = model.blocks.flatMap(({ items }) =>
    items.filter((item): item is InodeNode => item.kind === 'inode' && item.compr !== COMPRESSION.zero),
  );
  const largest = nodes.reduce((most, { dsize }) => Math.max(most, dsize), 0);
  // The kernel's pages are at least this large, or it could not have used the image.
  if (largest >= 2 * FILE_PAGE) return 2 ** Math.floor(Math.log2(largest));
  if (largest >= FILE_PAGE || !isPowerOfTwo(largest)) return undefined;
  // Short writes give short nodes too. A limit is proven only by a first node that is short although its file is long.
  const showsLimit = ({ version, start, dsize, isize }: InodeNode): boolean =>
    version === 1 && start === 0 && dsize === largest && isize >= 2 * largest;
  return nodes.some(showsLimit) ? largest : undefined;
}

/** For an image with an end marker, these replace the size options, which measure only up to the marker. */
function endMarkerOptions({ flash, geometry }: Mounted): OptionValues {
  if (!geometry.endMarker) return {};
  const options = { endMarker: true, size: undefined, padTo: undefined, badBlocks: undefined };
  if (!knowsEraseSize(geometry)) return { ...options, padTo: geometry.nand ? undefined : flash.storedSize };
  const size = flash.storedSize + (geometry.endMarker.tailLength ?? 0);
  const isPartition =
    size > flash.storedSize && size % geometry.eraseSize === 0 && size >= MIN_BLOCKS * geometry.eraseSize;
  return isPartition ? { ...options, size } : options;
}

export function deviceOptions(mounted: Mounted): OptionValues {
  const { nand, markerSize } = mounted.geometry;
  return {
    cleanMarkerSize: nand || markerSize === HEADER.size ? undefined : markerSize,
    nodeSize: nodeSizeOf(mounted.model),
    ...endMarkerOptions(mounted),
  };
}

export function risksOfRebuilding(model: Model, tree: TreeNode): Finding[] {
  if (featuresOf(model).xattrs || !hasNode(tree, ({ xattrs }) => xattrs.size > 0)) return [];
  const message =
    'the --like image has no xattrs, and a kernel built without xattr support will refuse the new one; --no-xattrs leaves them out';
  return [{ code: 'first-xattr', severity: 'warning', message }];
}
