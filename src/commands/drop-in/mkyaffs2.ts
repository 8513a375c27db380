// The flags of yaffs2utils' mkyaffs2, with its defaults.
import { endianness } from 'node:os';
import { readOobLayout } from '../../node/drop-in/oob-layout.js';
import { buildAsYaffsTool, type YaffsJob } from '../../node/drop-in/yaffs.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { usageError } from './getopt.js';
import { listTree } from './listing.js';
import { decimalCount } from './numbers.js';
import { flag, switchFlag, type Tool, type ToolFlag, valueFlag, type Warn } from './tool.js';

interface Request extends Pick<YaffsJob, 'root' | 'output' | 'layoutFile' | 'squashOwners'> {
  pageSize: number;
  /** 0 for the usual size. */
  oobSize: number;
  tagsOffset: number;
  swapsBytes: boolean;
  isVerbose: boolean;
}

/** Pages of this size get YAFFS1, with the tags where Linux leaves the OOB free. */
const SMALL_PAGE = { size: 512, tagsOffset: 8, freeBytes: '8:8' };
const PAGE_SIZES = [SMALL_PAGE.size, 2048, 4096, 8192, 16_384];
const DATA_BYTES_PER_OOB_BYTE = 32;
/** On larger pages, Linux keeps the first two bytes of the OOB for the bad-block mark. */
const LINUX_TAGS_OFFSET = 2;

const FLAGS: readonly ToolFlag<Request>[] = [
  valueFlag('p pagesize BYTES', 'the page size; 512 makes YAFFS1 (default: 2048)', 'pageSize', decimalCount),
  valueFlag('s sparesize BYTES', 'the OOB size (default: 1/32 of the page)', 'oobSize', decimalCount),
  valueFlag('o oobimg FILE', "the OOB's free bytes, as unspare2 saves them", 'layoutFile'),
  switchFlag('- yaffs-ecclayout', 'put the tags at OOB offset 0, and not 2', { tagsOffset: 0 }),
  switchFlag('e endian', 'use the byte order that this machine does not have', { swapsBytes: true }),
  switchFlag('- all-root', 'give every file to root', { squashOwners: true }),
  switchFlag('v verbose', 'list what the image holds', { isVerbose: true }),
  flag('h help', 'show this help', undefined, { shows: 'help' }),
];

function finish(request: Request, [root, output, ...others]: string[], warn: Warn): void {
  if (output === undefined) throw usageError('give the folder and then the image; see --help');
  for (const other of others) warn(`'${other}' is ignored, as mkyaffs2 does`);
  if (!PAGE_SIZES.includes(request.pageSize))
    throw usageError(`--pagesize is ${request.pageSize}; choose from ${PAGE_SIZES.join(', ')}`);
  Object.assign(request, { root, output });
}

function layoutOf({
  pageSize,
  tagsOffset,
  layoutFile,
  ...request
}: Request): Pick<YaffsJob, 'type' | 'layout'> {
  const oobSize = request.oobSize || pageSize / DATA_BYTES_PER_OOB_BYTE;
  const isBig = (endianness() === 'BE') !== request.swapsBytes;
  const common = { pageSize, oobSize, endian: isBig ? 'big' : 'little' } as const;
  const tagsLayout = layoutFile === undefined ? undefined : readOobLayout(layoutFile, oobSize);
  if (pageSize !== SMALL_PAGE.size)
    return {
      type: 'yaffs2',
      layout: { ...common, tagsEcc: 'on', ...(tagsLayout ? { tagsLayout } : { tagsOffset }) },
    };
  if (tagsLayout && tagsLayout !== SMALL_PAGE.freeBytes)
    throw usageError(
      'on 512-byte pages, --oobimg must leave the last 8 bytes of the OOB free, and no others',
    );
  return { type: 'yaffs1', layout: { ...common, tagsOffset: SMALL_PAGE.tagsOffset, dataEcc: 'none' } };
}

export const mkyaffs2: Tool<Request> = {
  name: 'mkyaffs2',
  description: "build a YAFFS image, with the flags of yaffs2utils' tool",
  operands: 'DIR IMAGE',
  example: '--all-root rootfs rootfs.yaffs2',
  flags: FLAGS,
  ownWords: {
    '--oob-size': '--sparesize',
    '--tags-layout': '--oobimg',
    '--inband-tags': 'a larger --sparesize',
  },
  defaults: () => ({
    root: '',
    output: '',
    pageSize: 2048,
    oobSize: 0,
    tagsOffset: LINUX_TAGS_OFFSET,
    swapsBytes: false,
    isVerbose: false,
  }),
  finish,

  async run(request: Request): Promise<number> {
    const { tree, findings } = await buildAsYaffsTool({ ...request, ...layoutOf(request) }, onProgress);
    if (request.isVerbose) listTree(tree, request.output);
    return warnOf(findings);
  },
};
