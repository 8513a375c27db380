// The flags of mtd-utils' mkfs.jffs2, with that tool's rules for numbers and its defaults.
import { endianness } from 'node:os';
import { hex, KIB, MIB } from '../../base/numbers.js';
import type { MtdUtilsJob } from '../../node/mtd-utils.js';
import { overrideWarning } from '../support/repeats.js';
import { type Flag, getopt, usageError } from './getopt.js';

export interface CompressorChoice {
  name: string;
  priority: number;
  isEnabled: boolean;
}

export interface Request {
  job: MtdUtilsJob;
  /** Asked for in place of an image. */
  show?: 'help' | 'version' | 'compressors';
  isVerbose: boolean;
  /** Highest priority first. */
  compressors: CompressorChoice[];
  warnings: string[];
}

/** What is settled only once all flags are known. */
interface Draft extends Request {
  omitsMarkers: boolean;
}

interface ToolFlag extends Flag {
  help: string;
  isOnce?: boolean;
  /** What the flag decides, if a later flag can override it. */
  setting?: string;
  apply(draft: Draft, value: string | undefined): void;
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

/** As strtol reads it: hex after `0x`, octal after `0`. */
function leadingNumber(text: string): { number: number; suffix: string } | undefined {
  const [, digits, suffix] = /^\s*\+?(0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)(.*)$/s.exec(text) ?? [];
  const number = /^0\d/.test(digits) ? Number.parseInt(digits, 8) : Number(digits);
  return Number.isSafeInteger(number) ? { number, suffix } : undefined;
}

/** The real tool drops a suffix without a word, and so takes `16M` for 16 bytes. Neither reading is safe. */
function byteCount(flag: string, text = '', least = 0): number {
  const read = leadingNumber(text);
  if (read?.suffix !== '')
    throw usageError(`${flag} is '${text}'; mkfs.jffs2 takes no unit here, so write it like 4096 or 0x1000`);
  if (read.number < least) throw usageError(`${flag} is ${read.number}; it must be ${least} or more`);
  return read.number;
}

function setEraseSize({ job, warnings }: Draft, text = ''): void {
  const { number = 0, suffix = '' } = leadingNumber(text) ?? {};
  const unit = suffix === '' ? (number < SMALLEST_IN_BYTES ? KIB : 1) : UNITS.get(suffix);
  if (number === 0 || !unit)
    throw usageError(`--eraseblock is '${text}'; write it like 131072, 0x20000, 128, 128KiB or 1MiB`);
  const size = number * unit;
  if (size < SMALLEST_BLOCK)
    warnings.push(
      `erase size ${hex(size)} is raised to 8 KiB, as mkfs.jffs2 does; 'flashfs mkfs' builds for 4 KiB`,
    );
  job.layout.eraseSize = Math.max(size, SMALLEST_BLOCK);
}

function setPadding({ job }: Draft, text: string | undefined): void {
  // To the tool a size of 0 means no padding, whereas to the build it means the end of the last block.
  job.layout.padTo = text === undefined ? 0 : byteCount('--pad', text) || undefined;
}

function setMode(draft: Draft, mode = ''): void {
  if (!MODES.includes(mode))
    throw usageError(`--compression-mode is '${mode}'; choose from ${MODES.join(', ')}`);
  draft.job.layout.compressionMode = mode;
}

function compressorNamed({ compressors }: Draft, name = ''): CompressorChoice {
  const found = compressors.find((each) => each.name === name);
  if (found) return found;
  throw usageError(
    `there is no compressor '${name}'; choose from ${COMPRESSORS.map((each) => each.name).join(', ')}`,
  );
}

function setPriority(draft: Draft, text = ''): void {
  const [, priority, name] = /^(\d+):(.+)$/.exec(text) ?? [];
  if (!name) throw usageError(`--compressor-priority is '${text}'; write it like 90:zlib`);
  const moved = Object.assign(compressorNamed(draft, name), { priority: Number(priority) });
  // It goes behind the others of the same priority.
  draft.compressors = [...draft.compressors.filter((each) => each !== moved), moved].sort(
    (a, b) => b.priority - a.priority,
  );
}

type Apply = ToolFlag['apply'];
const setDraft =
  (values: Partial<Draft>): Apply =>
  (draft) =>
    Object.assign(draft, values);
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
  (draft, name) =>
    Object.assign(compressorNamed(draft, name), { isEnabled });
const addDevtable: Apply = ({ job }, path = '') => job.devtables.push(path);
const keepXattrs =
  (...prefixes: string[]): Apply =>
  ({ job }) =>
    Object.assign(job, { xattrPrefixes: [...job.xattrPrefixes, ...prefixes] });

/** `spelling` is the letters, the long name and the value's name, such as `e eraseblock SIZE`; a dash for no letter. */
function flag(spelling: string, help: string, apply: Apply, more: Partial<ToolFlag> = {}): ToolFlag {
  const [letters, long, value] = spelling.split(' ');
  return { letters: letters.replace('-', ''), long, value, help, apply, ...more };
}

const ONCE = { isOnce: true };
const BYTE_ORDER = { setting: 'endian' };

export const FLAGS: readonly ToolFlag[] = [
  flag('rd root DIR', 'the folder to copy in (default: the current one)', setPath('root'), ONCE),
  flag('o output FILE', 'the image (default: standard output)', setPath('output'), ONCE),
  flag('p pad SIZE', 'pad to SIZE bytes, or fill the last erase block', setPadding, {
    isOptional: true,
    setting: 'padTo',
  }),
  flag('e eraseblock SIZE', 'the erase size; below 4096 it counts KiB (default: 64KiB)', setEraseSize, {
    setting: 'eraseSize',
  }),
  flag('s pagesize SIZE', "the target CPU's page size (default: 4096)", setSize('nodeSize', '--pagesize'), {
    setting: 'nodeSize',
  }),
  flag(
    'c cleanmarker SIZE',
    "a clean marker's length (default: 12)",
    setSize('cleanMarkerSize', '--cleanmarker'),
    { setting: 'cleanMarkerSize' },
  ),
  flag('n no-cleanmarkers', 'no clean markers, as for NAND', setDraft({ omitsMarkers: true })),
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
  flag('U squash-uids', 'give every file to root', setJob({ squashOwners: true })),
  flag(
    'P squash-perms',
    'clear setuid, setgid and writing by group and others',
    setJob({ squashModes: true }),
  ),
  flag('- with-xattr', 'keep all xattrs', keepXattrs('user.', 'security.', 'trusted.', ...ACLS)),
  flag('- with-selinux', 'keep the security.* xattrs', keepXattrs('security.')),
  flag('- with-posix-acl', 'keep ACLs', keepXattrs(...ACLS)),
  flag('m compression-mode MODE', `${MODES.join(', ')} (default: priority)`, setMode, {
    setting: 'compressionMode',
  }),
  flag('x disable-compressor NAME', 'do not use this compressor', enable(false)),
  flag('X enable-compressor NAME', 'use this compressor too', enable(true)),
  flag('y compressor-priority N:NAME', 'the highest N is tried first', setPriority),
  flag('L list-compressors', 'show the compressors', setDraft({ show: 'compressors' })),
  flag('t test-compression', 'decompress each node again and compare', setLayout({ testCompression: true })),
  flag('i incremental FILE', 'write a tail to append to the image FILE', setPath('incremental'), ONCE),
  flag('v verbose', 'list what the image holds', setDraft({ isVerbose: true })),
  flag('V version', 'show the version', setDraft({ show: 'version' })),
  flag('h? help', 'show this help', setDraft({ show: 'help' })),
];

function defaults(): Draft {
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
    warnings: [],
    omitsMarkers: false,
  };
}

export function parseFlags(args: readonly string[]): Request {
  const { flags, operands } = getopt(args, FLAGS);
  const draft = defaults();
  const seen = new Set<ToolFlag>();
  const spellings = new Map<string, string>();
  for (const { flag, value } of flags) {
    if (flag.isOnce && seen.has(flag)) throw usageError(`--${flag.long} is given twice`);
    seen.add(flag);
    const before = { ...draft.job.layout };
    flag.apply(draft, value);
    if (draft.show) break;
    const { setting } = flag;
    if (setting === undefined) continue;
    const spelling = `--${flag.long}${value === undefined ? '' : `=${value}`}`;
    const earlier = spellings.get(setting);
    if (earlier && before[setting] !== draft.job.layout[setting])
      draft.warnings.push(overrideWarning(earlier, spelling));
    spellings.set(setting, spelling);
  }
  const { omitsMarkers, ...request } = draft;
  const { layout } = request.job;
  const mode = layout.compressionMode;
  const enabled = request.compressors.filter(({ isEnabled }) => isEnabled && mode !== 'none');
  layout.compression = enabled.map(({ name }) => name);
  if (mode === 'none') layout.compressionMode = undefined;
  const markerFlag = spellings.get('cleanMarkerSize');
  if (omitsMarkers && markerFlag) request.warnings.push(overrideWarning(markerFlag, '--no-cleanmarkers'));
  if (omitsMarkers) layout.cleanMarkerSize = 0;
  for (const operand of operands)
    request.warnings.push(
      `'${operand}' is ignored, as mkfs.jffs2 does; a folder needs --root=DIR, and a size --pad=SIZE`,
    );
  return request;
}
