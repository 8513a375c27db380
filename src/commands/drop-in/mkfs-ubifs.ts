// mtd-utils' mkfs.ubifs, with the flags that OpenWrt's builds add.
import { FlashfsError } from '../../base/errors.js';
import { formatSize } from '../../base/numbers.js';
import { type MkfsUbifsJob, runMkfsUbifs } from '../../node/mtd-utils/mkfs-ubifs.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { say } from '../support/terminal.js';
import { usageError } from './getopt.js';
import { choiceValue, countValue, required, sizeValue } from './mtd-utils-values.js';
import { flag, switchFlag, type Tool, unsupportedFlag, valueFlag } from './tool.js';

/** The builder's options that the flags give as they are. */
type Layout = {
  pageSize?: number;
  lebSize?: number;
  maxLebCount?: number;
  journalSize?: number;
  favourPercent?: number;
  fanout?: number;
  spaceFixup?: boolean;
  keyHash?: string;
  logLebs?: number;
  orphanLebs?: number;
};

interface Request extends Layout, Partial<Omit<MkfsUbifsJob, 'layout'>> {
  devtables: string[];
  compressor: string;
  isVerbose?: boolean;
}

const COMPRESSORS = ['lzo', 'favor_lzo', 'zlib', 'zstd', 'none'];
const UUID_NODE_DIGITS = 12;
const ENCRYPTION = 'building an encrypted UBIFS';
const SIGNING = 'building a signed UBIFS';

/** The builder's messages name the options of `flashfs mkfs`. */
const OWN_NAMES: Readonly<Record<string, string>> = {
  '--page-size': '--min-io-size',
  '--max-leb-count': '--max-leb-cnt',
  '--journal-size': '--jrn-size',
  '--orphan-lebs': '--orph-lebs',
  '--reserved-size': '--reserved',
};

const positive = (what: string, text: string): number => countValue(what, text, 1);
const compressor = (what: string, text: string): string => choiceValue(what, text, COMPRESSORS);

function uuidNode(what: string, text: string): string {
  if (text.length >= UUID_NODE_DIGITS && /^[\da-f]+$/i.test(text)) return text.slice(0, UUID_NODE_DIGITS);
  throw usageError(`${what} is '${text}'; it must be ${UUID_NODE_DIGITS} or more hex digits`);
}

function jobOf(request: Request): MkfsUbifsJob {
  const { root, output, devtables, fileContexts, squashOwners, reserved, uuidNode, ...rest } = request;
  const { compressor, isVerbose, ...layout } = rest;
  required('--min-io-size', layout.pageSize);
  required('--leb-size', layout.lebSize);
  required('--max-leb-cnt', layout.maxLebCount);
  const compression =
    compressor === 'favor_lzo' ? { compressionMode: 'favourlzo' } : { compression: [compressor] };
  return {
    output: required('--output', output),
    layout: { ...layout, ...compression },
    root,
    devtables,
    fileContexts,
    squashOwners,
    reserved,
    uuidNode,
  };
}

function withOwnNames(error: unknown): never {
  if (!(error instanceof FlashfsError)) throw error;
  const message = error.message.replace(/--[a-z-]+/g, (name) => OWN_NAMES[name] ?? name);
  throw new FlashfsError(error.code, message, { cause: error.cause });
}

export const mkfsUbifs: Tool<Request> = {
  name: 'mkfs.ubifs',
  description: "build a UBIFS image, with the flags of mtd-utils' tool",
  operands: '[IMAGE]',
  example: '-d rootfs -m 2048 -e 126976 -c 2048 -o rootfs.ubifs',
  flags: [
    valueFlag('rd root DIR', 'the folder to copy in (default: none)', 'root'),
    valueFlag('o output FILE', 'the image', 'output'),
    valueFlag('m min-io-size SIZE', 'the page size, or 1 for NOR', 'pageSize', sizeValue),
    valueFlag('e leb-size SIZE', 'the size of a logical erase block (LEB)', 'lebSize', sizeValue),
    valueFlag('c max-leb-cnt N', 'the most LEBs that the file system can grow to', 'maxLebCount', sizeValue),
    valueFlag(
      'j jrn-size SIZE',
      "the journal's size (default: an eighth, up to 8MiB)",
      'journalSize',
      sizeValue,
    ),
    valueFlag('R reserved SIZE', 'how much file data only root may add', 'reserved', (what, text) =>
      sizeValue(what, text, 0),
    ),
    valueFlag('x compr NAME', `${COMPRESSORS.join(', ')} (default: lzo)`, 'compressor', compressor),
    valueFlag('- force-compr NAME', 'the same, in older OpenWrt', 'compressor', compressor),
    valueFlag(
      'X favor-percent N',
      'with favor_lzo, how much zlib must save (default: 20)',
      'favourPercent',
      (what, text) => countValue(what, text, 1, 99),
    ),
    valueFlag('f fanout N', 'the most branches in an index node (default: 8)', 'fanout', positive),
    switchFlag('F space-fixup', 'for flashers that program empty pages', { spaceFixup: true }),
    valueFlag('k keyhash NAME', 'the hash of names: r5 or test (default: r5)', 'keyHash', (what, text) =>
      choiceValue(what, text, ['r5', 'test']),
    ),
    valueFlag('l log-lebs N', 'LEBs for the log', 'logLebs', positive),
    valueFlag('p orph-lebs N', 'LEBs for the list of orphans (default: 1)', 'orphanLebs', positive),
    flag('D devtable FILE', 'apply a device table; several apply in order', ({ devtables }, path = '') =>
      devtables.push(path),
    ),
    switchFlag('U squash-uids', 'make root the owner of every file', { squashOwners: true }),
    valueFlag('s selinux FILE', 'label the files from this file_contexts', 'fileContexts'),
    valueFlag('- uuid-node HEX', 'with SOURCE_DATE_EPOCH, the end of the UUID', 'uuidNode', uuidNode),
    unsupportedFlag('a set-inode-attr', 'storing inode numbers in xattrs of the source folder'),
    unsupportedFlag('K key FILE', ENCRYPTION),
    unsupportedFlag('b key-descriptor HEX', ENCRYPTION),
    unsupportedFlag('P padding N', ENCRYPTION),
    unsupportedFlag('C cipher NAME', ENCRYPTION),
    unsupportedFlag('- hash-algo NAME', SIGNING),
    unsupportedFlag('- auth-key FILE', SIGNING),
    unsupportedFlag('- auth-cert FILE', SIGNING),
    flag('y yes', 'has no effect', undefined),
    flag('qQ -', 'has no effect', undefined),
    flag('g debug-level N', 'has no effect', undefined),
    switchFlag('v verbose', "show the image's size", { isVerbose: true }),
    flag('V version', 'show the version', undefined, { shows: 'version' }),
    flag('h? help', 'show this help', undefined, { shows: 'help' }),
  ],
  defaults: () => ({ devtables: [], compressor: 'lzo' }),

  finish(request, operands, warn): void {
    if (request.output === undefined && operands.length > 1)
      throw usageError(`give one image, and not ${operands.join(' and ')}; a folder needs --root=DIR`);
    request.output ??= operands.shift();
    for (const operand of operands)
      warn(`'${operand}' is ignored, as mkfs.ubifs does; a folder needs --root=DIR`);
    if (/^\/dev\/ubi\d/.test(request.output ?? ''))
      throw usageError('writing to a UBI volume is not supported; build a file, and give it to ubiupdatevol');
    if (request.favourPercent === undefined || request.compressor === 'favor_lzo') return;
    warn('--favor-percent is ignored without --compr=favor_lzo');
    request.favourPercent = undefined;
  },

  async run(request: Request): Promise<number> {
    const { size, findings } = await runMkfsUbifs(jobOf(request), onProgress).catch(withOwnNames);
    if (request.isVerbose) say(`wrote ${formatSize(size)}; 'flashfs info' shows the rest`);
    return warnOf(findings);
  },
};
