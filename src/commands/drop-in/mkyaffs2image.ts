// mkyaffs2image. Aleph One's tool has no flags; Android's has some, and can label the files.
import { resolve } from 'node:path';
import { buildAsYaffsTool, type YaffsJob } from '../../node/drop-in/yaffs.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { usageError } from './getopt.js';
import { leadingNumber } from './numbers.js';
import { flag, switchFlag, type Tool, type ToolFlag, type Warn } from './tool.js';

interface Request {
  job: YaffsJob;
  fixesOwners: boolean;
  fsConfig?: string;
  /** Something was given that only Android's tool takes. */
  isAndroid: boolean;
}

const PAGE = { pageSize: 2048, oobSize: 64 };
/** Aleph One's tool fills the last erase block, and takes a block to have this many pages. */
const PAGES_PER_BLOCK = 64;
const OPERANDS = 'DIR IMAGE [FILE_CONTEXTS MOUNT_POINT] [convert]';

const setSize =
  (key: keyof typeof PAGE, name: string): ToolFlag<Request>['apply'] =>
  (request, text = '') => {
    const read = leadingNumber(text);
    if (read?.suffix !== '') throw usageError(`${name} is '${text}'; give a number of bytes, with no unit`);
    request.job.layout[key] = read.number;
    request.isAndroid = true;
  };

const FLAGS: readonly ToolFlag<Request>[] = [
  flag('c - BYTES', 'the page size (default: 2048)', setSize('pageSize', '-c')),
  flag('s - BYTES', 'the OOB size (default: 64)', setSize('oobSize', '-s')),
  switchFlag('f', "set Android's owners and modes; DIR must be named system or data", { fixesOwners: true }),
  flag(
    '- fs-config FILE',
    "like -f, with those of an fs_config file in place of Android 5's",
    (request, fsConfig) => Object.assign(request, { fixesOwners: true, fsConfig }),
  ),
  flag('h help', 'show this help', undefined, { shows: 'help' }),
];

/** Android's tool tells the partition by the end of the folder's name. */
function partitionOf(root: string): string {
  const partition = ['system', 'data'].find((name) => resolve(root).endsWith(name));
  if (!partition) throw usageError(`-f needs a folder whose name ends in system or data, and not '${root}'`);
  return partition;
}

function finish(
  { job, fixesOwners, fsConfig, isAndroid }: Request,
  [root, output, ...rest]: string[],
  warn: Warn,
): void {
  if (rest.at(-1) === 'convert') {
    rest.pop();
    job.layout.endian = 'big';
  }
  if (output === undefined || (rest.length !== 0 && rest.length !== 2)) throw usageError(`give ${OPERANDS}`);
  Object.assign(job, { root, output });
  if (rest.length > 0) job.labels = { fileContexts: rest[0], mountPoint: rest[1] };
  if (fixesOwners) job.android = { partition: partitionOf(root), fsConfig };
  if (fixesOwners && fsConfig === undefined)
    warn(
      "-f sets the owners and modes of Android 5; for another version or a vendor's own, give --fs-config FILE",
    );
  if (isAndroid || fixesOwners || job.labels) job.keepsRoot = true;
  else job.padUnit = PAGES_PER_BLOCK * (PAGE.pageSize + PAGE.oobSize);
}

export const mkyaffs2image: Tool<Request> = {
  name: 'mkyaffs2image',
  description: "build a YAFFS2 image, as Aleph One's or Android's tool does",
  operands: OPERANDS,
  example: 'rootfs rootfs.yaffs2',
  flags: FLAGS,
  ownWords: {
    '--page-size': '-c',
    '--oob-size': '-s',
    '--inband-tags': 'a larger -s',
    '--mount-point': 'MOUNT_POINT',
  },
  defaults: () => ({
    job: { type: 'yaffs2', root: '', output: '', layout: { ...PAGE, tagsOffset: 0 } },
    fixesOwners: false,
    isAndroid: false,
  }),
  finish,
  run: async ({ job }) => warnOf((await buildAsYaffsTool(job, onProgress)).findings),
};
