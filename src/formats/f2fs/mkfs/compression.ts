// The options that say how a build compresses, and which files: what sload.f2fs offers.
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, fromText } from '../../../base/names.js';
import { isPowerOfTwo, sizeArgument } from '../../../base/numbers.js';
import { type FormatOptions, flagOf, type OptionSpec } from '../../../vfs/contract/options.js';
import { ALGORITHMS, CLUSTER_LOG, COMPRESS_LEVEL_SHIFT, DEFAULT_ZSTD_LEVEL } from '../layout.js';
import { isClusterLog } from '../structures/inode.js';
import type { Compression } from '../write/create.js';
import { bareExtension } from './tuning.js';

export interface CompressionOptions extends FormatOptions {
  clusterSize?: number;
  compressExtensions?: readonly string[];
  nocompressExtensions?: readonly string[];
  minSavedBlocks?: number;
  releaseSavedBlocks?: boolean;
}

export const COMPRESSION_OPTIONS: readonly OptionSpec[] = [
  {
    name: 'clusterSize',
    kind: 'size',
    help: 'bytes that are compressed together',
    replacedBy: ['blockSize'],
  },
  { name: 'compressExtensions', kind: 'words', help: 'compress only files with these name extensions' },
  {
    name: 'nocompressExtensions',
    kind: 'words',
    help: 'compress all files except those with these name extensions',
  },
  {
    name: 'minSavedBlocks',
    kind: 'number',
    help: 'store a cluster uncompressed unless compression saves this many blocks',
  },
  {
    name: 'releaseSavedBlocks',
    kind: 'flag',
    help: 'count the blocks that compression saves as free; Linux then cannot write to those files',
  },
];

export interface CompressionPlan {
  /** For files that bring no setting of their own. */
  compression?: Compression;
  minSavedBlocks: number;
  /** Whether a file of this name is to be compressed. Absent if the user gave no list. */
  selects?(name: ByteString): boolean;
}

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

function algorithmIn({ compression = [] }: CompressionOptions): string | undefined {
  const names = compression.filter((name) => name !== 'none');
  if (names.length > 1 || names.some((name) => !ALGORITHMS.includes(name)))
    throw usage(`F2FS takes one compression of ${ALGORITHMS.toSorted().join(', ')}, or none`);
  return names[0];
}

function logClusterSizeIn({ clusterSize }: CompressionOptions, blockSize: number): number {
  if (clusterSize === undefined) return CLUSTER_LOG.least;
  const log = Math.log2(clusterSize / blockSize);
  if (isPowerOfTwo(clusterSize) && isClusterLog(log)) return log;
  const least = sizeArgument(blockSize << CLUSTER_LOG.least);
  const most = sizeArgument(blockSize << CLUSTER_LOG.most);
  throw usage(`--cluster-size must be a power of two from ${least} to ${most}`);
}

/** As in sload.f2fs, case counts, and the empty extension is that of a name without a dot. As in Linux, `*` is any. */
function matcherOf(extensions: readonly string[]): (name: ByteString) => boolean {
  if (extensions.includes('*')) return () => true;
  const endings = extensions.map((each) => fromText(`.${bareExtension(each)}`));
  return (name) => endings.some((ending) => (name.includes('.') ? name.endsWith(ending) : ending === '.'));
}

function selectorIn(options: CompressionOptions): CompressionPlan['selects'] {
  const { compressExtensions, nocompressExtensions } = options;
  if (compressExtensions && nocompressExtensions)
    throw usage('--compress-extensions cannot be combined with --nocompress-extensions');
  if (compressExtensions) return matcherOf(compressExtensions);
  if (!nocompressExtensions) return undefined;
  const isListed = matcherOf(nocompressExtensions);
  return (name) => !isListed(name);
}

/** `given` are those of the options that the user chose, and not `--like`. */
export function planCompression(
  options: CompressionOptions,
  given: FormatOptions,
  blockSize: number,
): CompressionPlan {
  const algorithm = algorithmIn(options);
  const { minSavedBlocks = 1, releaseSavedBlocks } = options;
  if (!algorithm) {
    const idle = COMPRESSION_OPTIONS.find(({ name }) => given[name] !== undefined && given[name] !== false);
    if (idle) throw usage(`${flagOf(idle.name)} needs --compression`);
    return { minSavedBlocks };
  }
  const logClusterSize = logClusterSizeIn(options, blockSize);
  const mostSaved = 2 ** logClusterSize - 1;
  if (minSavedBlocks < 1 || minSavedBlocks > mostSaved)
    throw usage(`--min-saved-blocks must be from 1 to ${mostSaved}, one less than a cluster has`);
  const compression = {
    algorithm: ALGORITHMS.indexOf(algorithm),
    logClusterSize,
    flags: algorithm === 'zstd' ? DEFAULT_ZSTD_LEVEL << COMPRESS_LEVEL_SHIFT : 0,
    isReleased: releaseSavedBlocks,
  };
  return { compression, minSavedBlocks, selects: selectorIn(options) };
}
