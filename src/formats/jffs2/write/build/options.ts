// The build options that only JFFS2 has. They are what it takes to stand in for mtd-utils' mkfs.jffs2.
import { FlashfsError } from '../../../../base/errors.js';
import { isPowerOfTwo, KIB } from '../../../../base/numbers.js';
import type { FormatOptions, OptionSpec } from '../../../../vfs/contract/options.js';
import { FILE_PAGE } from '../../layout.js';

export interface BuildOptions extends FormatOptions {
  cleanMarkerSize?: number;
  nodeSize?: number;
  compressionMode?: string;
  testCompression?: boolean;
  padTo?: number;
  possibleEraseSizes?: readonly number[];
  dataEcc?: string;
  dataEccOffset?: number;
  appendAfter?: number;
  endMarker?: boolean;
}

export const BUILD_OPTIONS: readonly OptionSpec[] = [
  {
    name: 'cleanMarkerSize',
    kind: 'size',
    help: 'the length of a clean marker on NOR; 0 for none',
    replacedBy: ['nand', 'pageSize', 'oobSize'],
  },
  { name: 'nodeSize', kind: 'size', help: "the most data in a node; at most the target CPU's page size" },
  {
    name: 'compressionMode',
    kind: 'text',
    help: 'how to choose among the compressors',
    choices: ['priority', 'size', 'favourlzo'],
  },
  { name: 'testCompression', kind: 'flag', help: 'decompress each node again and compare' },
  {
    name: 'padTo',
    kind: 'size',
    help: 'pad the image to this size, which may be less than the partition; 0 fills the last erase block',
    replacedBy: ['size', 'nand', 'pageSize', 'oobSize'],
  },
  {
    name: 'possibleEraseSizes',
    kind: 'numbers',
    help: 'instead of --erase-size: build an image that works with any multiple of any of these',
    replacedBy: ['eraseSize'],
  },
  { name: 'endMarker', kind: 'flag', help: "write OpenWrt's deadc0de after the last block in use" },
  {
    name: 'appendAfter',
    kind: 'number',
    help: 'build nodes to append to an image whose inode and version numbers go up to this',
  },
];

/** Linux's rtime keeps positions in 16 bits. */
const LARGEST_FILE_PAGE = 64 * KIB;

/** No node crosses a multiple of `page`, since Linux's garbage collector would replace it with zeros. */
export interface NodeSizes {
  page: number;
  /** The most file data in one node. */
  maxData: number;
}

export function planNodes({ nodeSize = FILE_PAGE }: BuildOptions): NodeSizes {
  if (nodeSize === 0) throw new FlashfsError('usage', '--node-size must be more than 0');
  const isLargePage = nodeSize > FILE_PAGE && isPowerOfTwo(nodeSize);
  return { page: isLargePage ? Math.min(nodeSize, LARGEST_FILE_PAGE) : FILE_PAGE, maxData: nodeSize };
}
