// The flags of f2fs-tools' mkfs.f2fs, with the defaults of its version 1.15.
import { randomUUID } from 'node:crypto';
import { type FormatJob, formatAsF2fsTools } from '../../node/drop-in/f2fs-format.js';
import { nodePlatform } from '../../node/platform.js';
import { warnOf } from '../support/findings.js';
import { fixedTime, imagePath } from './f2fs-values.js';
import { usageError } from './getopt.js';
import { choiceValue } from './mtd-utils-values.js';
import { decimalCount } from './numbers.js';
import { flag, type Tool, type ToolFlag, unsupportedFlag, valueFlag, type Warn } from './tool.js';

interface Request {
  job: FormatJob;
  features: Set<string>;
  addedExtensions: { cold: string[]; hot: string[] };
  isForAndroid: boolean;
  /** The unit of the operand SECTORS. The superblock has the device's own sector size, which is 512 for a file. */
  sectorSize: number;
}

/** Linux takes these as prefixes, so `mp` covers mp3 and mp4. */
const COLD_EXTENSIONS =
  'mp wm og jp avi m4v m4p mkv mov webm wav m4a 3gp opus flac gif png svg webp jar deb iso gz xz zst pdf pyc ttc ttf exe apk cnt exo odex vdex so';
const HOT_EXTENSIONS = 'db vmdk vdi qcow2';
const LONGEST_EXTENSION = 7;
const CASEFOLD_FLAGS: Readonly<Record<string, string[]>> = {
  strict: ['strict'],
  nostrict: [],
  hashonly: ['no-linear-lookup'],
};
const ANDROID_FEATURES = ['encrypt', 'extra_attr', 'project_quota', 'verity'];
const ANDROID_SECTOR_SIZE = 4096;

const wordsOf = (text = ''): string[] => text.split(/[, ]/).filter((word) => word !== '');

type Apply = ToolFlag<Request>['apply'];
const setText =
  (key: string): Apply =>
  ({ job }, text) =>
    Object.assign(job.layout, { [key]: text });
const setCount =
  (key: string, name: string): Apply =>
  ({ job }, text) =>
    Object.assign(job.layout, { [key]: decimalCount(name, text) });
const setExtensions =
  (list: 'cold' | 'hot'): Apply =>
  ({ addedExtensions }, text, warn) => {
    const words = wordsOf(text);
    const long = words.filter((word) => Buffer.byteLength(word) > LONGEST_EXTENSION);
    if (long.length > 0)
      warn(`extensions of over ${LONGEST_EXTENSION} bytes are left out: ${long.join(', ')}`);
    addedExtensions[list] = words.filter((word) => !long.includes(word));
  };

function addFeatures({ features }: Request, text = ''): void {
  for (const feature of wordsOf(text)) features.add(feature);
}

function setCasefold({ job, features }: Request, text = ''): void {
  const [encoding, ...rest] = text.split(':');
  const words = wordsOf(rest.join(':'));
  if (encoding !== 'utf8' || !words.every((word) => Object.hasOwn(CASEFOLD_FLAGS, word)))
    throw usageError(`-C is '${text}'; write it like utf8, utf8:strict or utf8:hashonly`);
  job.layout.casefoldFlags = words.flatMap((word) => CASEFOLD_FLAGS[word]);
  features.add('casefold');
}

function setBlockSize({ job }: Request, text = ''): void {
  job.layout.blockSize = Number(choiceValue('-b', text, ['4096', '16384']));
}

function setOverprovision({ job }: Request, text = ''): void {
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text))
    throw usageError(`-o is '${text}'; give a percentage, like 5 or 2.5`);
  job.layout.overprovision = Number(text);
}

function setRootOwner({ job }: Request, text = ''): void {
  const [, uid, gid] = /^(\d+):(\d+)$/.exec(text) ?? [];
  if (!uid) throw usageError(`-R is '${text}'; write it like 0:0`);
  job.rootOwner = { uid: Number(uid), gid: Number(gid) };
}

function setPreset(request: Request, name = ''): void {
  if (name !== 'android') throw usageError(`-g is '${name}'; the only set of defaults is android`);
  request.isForAndroid = true;
}

function refuseHeap(_: Request, text = ''): void {
  if (decimalCount('-a', text) !== 0)
    throw usageError('-a 1 is for heap-based allocation, which flashfs does not support');
}

const FLAGS: readonly ToolFlag<Request>[] = [
  flag('f', 'overwrite a file system that is there', ({ job }) => Object.assign(job, { isForced: true })),
  flag('l - LABEL', "the volume's label", setText('label')),
  flag('U - UUID', "the volume's UUID (default: a random one)", setText('uuid')),
  flag('O - FEATURE,...', 'turn on features, such as extra_attr,compression', addFeatures),
  flag('C - utf8[:strict]', 'turn on casefolding', setCasefold),
  flag('g - android', "Android's defaults: -f -w 4096 -R 0:0, encryption, quotas and verity", setPreset),
  flag('S - BYTES', 'write an Android sparse file for a device of this size', ({ job }, text) =>
    Object.assign(job, { sparseSize: decimalCount('-S', text) }),
  ),
  flag('o - PERCENT', 'the overprovision (default: 0, which leaves files the most room)', setOverprovision),
  flag('s - COUNT', 'segments in a section (default: 1)', setCount('segmentsPerSection', '-s')),
  flag('z - COUNT', 'sections in a zone (default: 1)', setCount('sectionsPerZone', '-z')),
  flag('b - BYTES', 'the block size, 4096 or 16384 (default: 4096)', setBlockSize),
  valueFlag('w - BYTES', 'the unit of SECTORS (default: 512)', 'sectorSize', decimalCount),
  flag('e - EXT,...', 'further extensions of files that are rarely rewritten', setExtensions('cold')),
  flag('E - EXT,...', 'further extensions of files that are often rewritten', setExtensions('hot')),
  flag('R - UID:GID', "the root directory's owner (default: you)", setRootOwner),
  flag('T - SECONDS', "the root directory's time (default: now)", ({ job }, text) =>
    Object.assign(job, { time: fixedTime(text) }),
  ),
  flag('r', "no effect: the checkpoint's version follows from the UUID", undefined),
  flag('t - 0|1', 'no effect: unused blocks are always cleared', undefined),
  flag('q', 'no effect: only warnings are printed', undefined),
  flag('d - LEVEL', 'no effect, likewise', undefined),
  flag('H', 'no effect: write hints leave no trace in an image', undefined),
  flag('a - 0', 'no heap-based allocation, which is the default', refuseHeap),
  unsupportedFlag('c - DEVICE', 'volumes on several devices'),
  unsupportedFlag('i', 'the large NAT bitmap'),
  unsupportedFlag('m', 'zoned devices'),
  unsupportedFlag('Z - COUNT', 'the reserve of zoned devices'),
  flag('V', 'show the version', undefined, { shows: 'version' }),
  flag('h help', 'show this help', undefined, { shows: 'help' }),
];

function applyAndroidPreset(request: Request): void {
  Object.assign(request.job, { isForced: true, rootOwner: { uid: 0, gid: 0 } });
  request.sectorSize = ANDROID_SECTOR_SIZE;
  if (!request.features.has('ro')) addFeatures(request, ANDROID_FEATURES.join());
}

function finish(request: Request, [path, sectors, ...others]: string[], warn: Warn): void {
  const { job, features, addedExtensions } = request;
  job.path = imagePath(path);
  for (const other of others) warn(`'${other}' is ignored, as mkfs.f2fs does`);
  if (request.isForAndroid) applyAndroidPreset(request);
  if (sectors !== undefined) job.mostBytes = decimalCount('SECTORS', sectors) * request.sectorSize;
  if (features.has('project_quota') && !features.has('ro')) features.add('quota');
  const cold = new Set([...wordsOf(COLD_EXTENSIONS), ...addedExtensions.cold]);
  const hot = new Set([...wordsOf(HOT_EXTENSIONS), ...addedExtensions.hot.filter((word) => !cold.has(word))]);
  Object.assign(job.layout, { features: [...features], coldExtensions: [...cold], hotExtensions: [...hot] });
  // A reproducible build gets the UUID that follows from its settings.
  if (nodePlatform.sourceDateEpoch() === undefined) job.layout.uuid ??= randomUUID();
}

export const mkfsF2fs: Tool<Request> = {
  name: 'mkfs.f2fs',
  description: "format a file as F2FS, with the flags of f2fs-tools' tool",
  operands: 'IMAGE [SECTORS]',
  example: '-f -l rootfs rootfs.f2fs',
  flags: FLAGS,
  ownWords: {
    '--size': 'a size of',
    '--label': '-l',
    '--uuid': '-U',
    '--overprovision': '-o',
    '--segments-per-section': '-s',
    '--sections-per-zone': '-z',
    '--cold-extensions': '-e',
    '--hot-extensions': '-E',
  },
  defaults: () => ({
    job: {
      path: '',
      layout: { blockSize: 4096, overprovision: 0 },
      isForced: false,
      rootOwner: { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 },
    },
    features: new Set(),
    addedExtensions: { cold: [], hot: [] },
    isForAndroid: false,
    sectorSize: 512,
  }),
  finish,
  run: async ({ job }) => warnOf(await formatAsF2fsTools(job)),
};
