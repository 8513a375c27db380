// The flags of mtd-utils' mkfs.jffs2, with that tool's rules for numbers and its defaults.
import { endianness } from 'node:os';
import { hex, KIB, MIB } from '../../base/numbers.js';
import type { MtdUtilsJob } from '../../node/mtd-utils/mkfs-jffs2.js';
import { overrideWarning } from '../support/repeats.js';
import { usageError } from './getopt.js';
import { leadingNumber } from './numbers.js';
import { flag, type ToolFlag, type Warn } from './tool.js';

interface CompressorChoice {
  name: string;
  priority: number;
  isEnabled: boolean;
}

export interface Request {
  job: MtdUtilsJob;
  isVerbose: boolean;
  /** Highest priority first. */
  compressors: CompressorChoice[];
  omitsMarkers: boolean;
}

const SMALLEST_BLOCK = 8 * KIB;
/** An erase size below this, without a unit, counts KiB. */
const SMALLEST_IN_BYTES = 4 * KIB;
const UNITS: ReadonlyMap<string, number> = new Map([
  ['KiB', KIB],
  ['MiB', MIB],
]);
const MODES = ['none', 'priority', 'size', 'favourlzo'];
const ACLS = ['system.posix_acl_access', 'system.posix_acl_default'];
/** lzma is known to OpenWrt's build of the tool. */
const COMPRESSORS: readonly CompressorChoice[] = [
  { name: 'lzo', priority: 80, isEnabled: false },
  { name: 'lzma', priority: 70, isEnabled: false },
  { name: 'zlib', priority: 60, isEnabled: true },
  { name: 'rtime', priority: 50, isEnabled: true },
];

/** The real tool drops a suffix without a word, and so takes `16M` for 16 bytes. Neither reading is safe. */
function byteCount(flag: string, text = '', least = 0): number {
  const read = leadingNumber(text);
  if (read?.suffix !== '')
    throw usageError(`${flag} is '${text}'; mkfs.jffs2 takes no unit here, so write it like 4096 or 0x1000`);
  if (read.number < least) throw usageError(`${flag} is ${read.number}; it must be ${least} or more`);
  return read.number;
}

/** The value of `--eraseblock`, which sumtool reads in the same way. */
export function eraseSizeOf(text: string, warn: Warn): number {
  const { number = 0, suffix = '' } = leadingNumber(text) ?? {};
  const unit = suffix === '' ? (number < SMALLEST_IN_BYTES ? KIB : 1) : UNITS.get(suffix);
  if (number === 0 || !unit)
    throw usageError(`--eraseblock is '${text}'; write it like 131072, 0x20000, 128, 128KiB or 1MiB`);
  const size = number * unit;
  if (size < SMALLEST_BLOCK)
    warn(`erase size ${hex(size)} is raised to 8 KiB, as mkfs.jffs2 does; 'flashfs mkfs' builds for 4 KiB`);
  return Math.max(size, SMALLEST_BLOCK);
}

function setEraseSize({ job }: Request, text = '', warn: Warn): void {
  job.layout.eraseSize = eraseSizeOf(text, warn);
}

function setPadding({ job }: Request, text: string | undefined): void {
  // To the tool a size of 0 means no padding, whereas to the build it means the end of the last block.
  job.layout.padTo = text === undefined ? 0 : byteCount('--pad', text) || undefined;
}

function setMode(request: Request, mode = ''): void {
  if (!MODES.includes(mode))
    throw usageError(`--compression-mode is '${mode}'; choose from ${MODES.join(', ')}`);
  request.job.layout.compressionMode = mode;
}

function compressorNamed({ compressors }: Request, name = ''): CompressorChoice {
  const found = compressors.find((each) => each.name === name);
  if (found) return found;
  throw usageError(
    `there is no compressor '${name}'; choose from ${COMPRESSORS.map((each) => each.name).join(', ')}`,
  );
}

function setPriority(request: Request, text = ''): void {
  const [, priority, name] = /^(\d+):(.+)$/.exec(text) ?? [];
  if (!name) throw usageError(`--compressor-priority is '${text}'; write it like 90:zlib`);
  const moved = Object.assign(compressorNamed(request, name), { priority: Number(priority) });
  // It goes behind the others of the same priority.
  request.compressors = [...request.compressors.filter((each) => each !== moved), moved].sort(
    (a, b) => b.priority - a.priority,
  );
}

type Apply = ToolFlag<Request>['apply'];
const setRequest =
  (values: Partial<Request>): Apply =>
  (request) =>
    Object.assign(request, values);
const setJob =
  (values: Partial<MtdUtilsJob>): Apply =>
  ({ job }) =>
    Object.assign(job, values);
const setLayout =
  (values: MtdUtilsJob['layout']): Apply =>
  ({ job }) =>
    Object.assign(job.layout, values);
const setPath =
  (key: keyof MtdUtilsJob): Apply =>
  ({ job }, path) =>
    Object.assign(job, { [key]: path });
const setSize =
  (key: string, flag: string): Apply =>
  ({ job }, text) =>
    Object.assign(job.layout, { [key]: byteCount(flag, text, 1) });
const enable =
  (isEnabled: boolean): Apply =>
  (request, name) =>
    Object.assign(compressorNamed(request, name), { isEnabled });
const addDevtable: Apply = ({ job }, path = '') => job.devtables.push(path);
const keepXattrs =
  (...prefixes: string[]): Apply =>
  ({ job }) =>
    Object.assign(job, { xattrPrefixes: [...job.xattrPrefixes, ...prefixes] });

const ONCE = { isOnce: true };
const layoutSetting =
  (key: string) =>
  ({ job }: Request): unknown =>
    job.layout[key];
const BYTE_ORDER = { setting: layoutSetting('endian') };

const listCompressors = ({ compressors }: Request): string =>
  compressors
    .map(
      ({ name, priority, isEnabled }) =>
        `${name.padStart(10)} priority:${priority} ${isEnabled ? 'enabled' : 'disabled'}`,
    )
    .join('\n');

export const FLAGS: readonly ToolFlag<Request>[] = [
  flag('rd root DIR', 'the folder to copy in (default: the current one)', setPath('root'), ONCE),
  flag('o output FILE', 'the image (default: standard output)', setPath('output'), ONCE),
  flag('p pad SIZE', 'pad to SIZE bytes, or fill the last erase block', setPadding, {
    isOptional: true,
    setting: layoutSetting('padTo'),
  }),
  flag('e eraseblock SIZE', 'the erase size; below 4096 it counts KiB (default: 64KiB)', setEraseSize, {
    setting: layoutSetting('eraseSize'),
  }),
  flag('s pagesize SIZE', "the target CPU's page size (default: 4096)", setSize('nodeSize', '--pagesize'), {
    setting: layoutSetting('nodeSize'),
  }),
  flag(
    'c cleanmarker SIZE',
    "a clean marker's length (default: 12)",
    setSize('cleanMarkerSize', '--cleanmarker'),
    { setting: layoutSetting('cleanMarkerSize') },
  ),
  flag('n no-cleanmarkers', 'no clean markers, as for NAND', setRequest({ omitsMarkers: true })),
  flag(
    'l little-endian',
    "little-endian (default: this machine's order)",
    setLayout({ endian: 'little' }),
    BYTE_ORDER,
  ),
  flag('b big-endian', 'big-endian', setLayout({ endian: 'big' }), BYTE_ORDER),
  flag('D devtable FILE', 'apply a device table; several apply in order', addDevtable),
  flag('f faketime', 'set every time to 0', setJob({ fakeTime: true })),
  flag('q squash', 'both -U and -P', setJob({ squashOwners: true, squashModes: true })),
  flag('U squash-uids', 'make root the owner of every file', setJob({ squashOwners: true })),
  flag(
    'P squash-perms',
    'clear setuid, setgid and writing by group and others',
    setJob({ squashModes: true }),
  ),
  flag('- with-xattr', 'keep all xattrs', keepXattrs('user.', 'security.', 'trusted.', ...ACLS)),
  flag('- with-selinux', 'keep the security.* xattrs', keepXattrs('security.')),
  flag('- with-posix-acl', 'keep ACLs', keepXattrs(...ACLS)),
  flag('m compression-mode MODE', `${MODES.join(', ')} (default: priority)`, setMode, {
    setting: layoutSetting('compressionMode'),
  }),
  flag('x disable-compressor NAME', 'do not use this compressor', enable(false)),
  flag('X enable-compressor NAME', 'use this compressor too', enable(true)),
  flag(
    'y compressor-priority N:NAME',
    "set a compressor's priority; the highest N is tried first",
    setPriority,
  ),
  flag('L list-compressors', 'show the compressors', undefined, { shows: listCompressors }),
  flag('t test-compression', 'decompress each node again and compare', setLayout({ testCompression: true })),
  flag(
    'i incremental FILE',
    'write only the changes, to be appended to the image FILE',
    setPath('incremental'),
    ONCE,
  ),
  flag('v verbose', 'list what the image holds', setRequest({ isVerbose: true })),
  flag('V version', 'show the version', undefined, { shows: 'version' }),
  flag('h? help', 'show this help', undefined, { shows: 'help' }),
];

export function defaults(): Request {
  const layout: MtdUtilsJob['layout'] = {
    endian: endianness() === 'BE' ? 'big' : 'little',
    eraseSize: 64 * KIB,
    compressionMode: 'priority',
  };
  return {
    job: {
      root: '.',
      output: '-',
      layout,
      devtables: [],
      fakeTime: false,
      squashOwners: false,
      squashModes: false,
      xattrPrefixes: [],
    },
    isVerbose: false,
    compressors: COMPRESSORS.map((each) => ({ ...each })),
    omitsMarkers: false,
  };
}

export function finish(request: Request, operands: string[], warn: Warn): void {
  const { layout } = request.job;
  const mode = layout.compressionMode;
  const enabled = request.compressors.filter(({ isEnabled }) => isEnabled && mode !== 'none');
  layout.compression = enabled.map(({ name }) => name);
  if (mode === 'none') layout.compressionMode = undefined;
  if (request.omitsMarkers) {
    const given = layout.cleanMarkerSize;
    if (given !== undefined) warn(overrideWarning(`--cleanmarker=${given}`, '--no-cleanmarkers'));
    layout.cleanMarkerSize = 0;
  }
  for (const operand of operands)
    warn(`'${operand}' is ignored, as mkfs.jffs2 does; a folder needs --root=DIR, and a size --pad=SIZE`);
}
