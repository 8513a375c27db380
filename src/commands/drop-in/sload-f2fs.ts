// The flags of f2fs-tools' sload.f2fs.
import { printable } from '../../base/names.js';
import { MIB, plural } from '../../base/numbers.js';
import { type LoadJob, loadAsF2fsTools, spaceIn } from '../../node/drop-in/f2fs-load.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { EXIT } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { stdout, warn } from '../support/terminal.js';
import { fixedTime, imagePath } from './f2fs-values.js';
import { usageError } from './getopt.js';
import { decimalCount } from './numbers.js';
import { flag, switchFlag, type Tool, type ToolFlag } from './tool.js';

interface Request {
  job: LoadJob;
  compresses: boolean;
  /** What the flags that go with `-c` have set. */
  compression: FormatOptions;
  hasProductFolder: boolean;
}

/** Android's mkf2fsuserimg.sh takes status 1 for success, since the original ends with a run of fsck.f2fs. */
const EXIT_FAILED = 255;

type Apply = ToolFlag<Request>['apply'];
const setPath =
  (key: keyof LoadJob): Apply =>
  ({ job }, path) =>
    Object.assign(job, { [key]: path });
const addExtension =
  (key: string): Apply =>
  ({ compression }, extension) =>
    Object.assign(compression, { [key]: [...((compression[key] ?? []) as string[]), extension] });

const FLAGS: readonly ToolFlag<Request>[] = [
  flag('f - DIR', 'the folder to copy in', setPath('folder')),
  flag('P', 'keep owners (default: give every file to root)', ({ job }) =>
    Object.assign(job, { keepsOwners: true }),
  ),
  flag('T - SECONDS', 'the time of every new file', ({ job }, text) =>
    Object.assign(job, { time: fixedTime(text) }),
  ),
  flag('C - FILE', 'take owners, modes and capabilities from an fs_config file', setPath('fsConfig')),
  flag('s - FILE,...', 'take SELinux labels from file_contexts files', ({ job }, paths = '') =>
    job.fileContexts.push(...paths.split(',')),
  ),
  flag('t - PATH', 'the mount point, which starts the paths in those files', setPath('mountPoint')),
  flag('p - DIR', "Android's product folder; only with -C, which replaces it", (request) =>
    Object.assign(request, { hasProductFolder: true }),
  ),
  switchFlag('c', 'compress the new files', { compresses: true }),
  flag('a - NAME', 'with -c: lz4, lzo, lzo-rle or zstd (default: lz4)', ({ compression }, name = '') =>
    Object.assign(compression, { compression: [name.toLowerCase()] }),
  ),
  flag('L - LOG', 'with -c: a cluster has 2^LOG blocks (default: 2)', ({ job }, text) =>
    Object.assign(job, { logClusterSize: decimalCount('-L', text) }),
  ),
  flag(
    'i - EXT',
    'with -c: compress only files with this extension; repeatable',
    addExtension('compressExtensions'),
  ),
  flag('x - EXT', 'with -c: compress all files but those; repeatable', addExtension('nocompressExtensions')),
  flag('m - COUNT', 'with -c: the blocks that a cluster must save (default: 1)', ({ compression }, text) =>
    Object.assign(compression, { minSavedBlocks: decimalCount('-m', text) }),
  ),
  flag('r', 'with -c: free the saved blocks, which makes the files read-only', ({ compression }) =>
    Object.assign(compression, { releaseSavedBlocks: true }),
  ),
  flag('S', 'no effect: an Android sparse file is recognized, and stays one', undefined),
  flag('d - LEVEL', 'no effect: there is no debugging output', undefined),
  flag('V', 'show the version', undefined, { shows: 'version' }),
  flag('h help', 'show this help', undefined, { shows: 'help' }),
];

function finish(
  { job, compresses, compression, hasProductFolder }: Request,
  [path, ...others]: string[],
): void {
  job.path = imagePath(path);
  if (others.length > 0) throw usageError('give one image; the folder goes after -f');
  if (hasProductFolder && job.fsConfig === undefined)
    throw usageError(
      "-p needs the owners and modes that are built into Android's own tool; give them with -C FILE",
    );
  if (compresses) job.compression = { compression: ['lz4'], ...compression };
  else if (Object.keys(compression).length > 0 || job.logClusterSize !== undefined)
    throw usageError('-a, -L, -i, -x, -m and -r need -c');
}

export const sloadF2fs: Tool<Request> = {
  name: 'sload.f2fs',
  description: "copy a folder into F2FS, with the flags of f2fs-tools' tool",
  operands: 'IMAGE',
  example: '-f rootfs rootfs.f2fs',
  flags: FLAGS,
  ownWords: {
    '--size': 'an image of',
    '--mount-point': '-t',
    '--cluster-size': 'the cluster size that -L gives',
    '--min-saved-blocks': '-m',
    '--compress-extensions': '-i',
    '--nocompress-extensions': '-x',
  },
  statuses: { failed: EXIT_FAILED, usage: EXIT.usage },
  defaults: () => ({
    job: { path: '', keepsOwners: false, fileContexts: [] },
    compresses: false,
    compression: {},
    hasProductFolder: false,
  }),
  finish,

  async run({ job }: Request): Promise<number> {
    const { findings, skipped } = await loadAsF2fsTools(job, onProgress);
    if (skipped.length > 0)
      warn(
        `skipped ${plural(skipped.length, 'path')} that the image has already, such as ${printable(skipped[0])}`,
      );
    // mkf2fsuserimg.sh reads the size from this line, and builds a read-only image again with 6 MiB more.
    const { taken, free } = await spaceIn(job.path);
    stdout.line(
      `[FSCK] Max image size: ${Math.ceil(taken / MIB)} MB, Free space: ${Math.floor(free / MIB)} MB`,
    );
    return warnOf(findings);
  },
};
