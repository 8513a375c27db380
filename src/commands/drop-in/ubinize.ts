// mtd-utils' ubinize, with the -E of OpenWrt's build.
import { printable } from '../../base/names.js';
import { isPowerOfTwo, MAX_U16, MAX_U32 } from '../../base/numbers.js';
import { geometryFor, type UbinizeSettings } from '../../engine/mtd-utils/ubinize.js';
import { lebSizeOf } from '../../mtd/ubi/geometry.js';
import { VERSION } from '../../mtd/ubi/layout.js';
import { runUbinize } from '../../node/mtd-utils/repack.js';
import { EXIT } from '../support/command.js';
import { say, warn } from '../support/terminal.js';
import { usageError } from './getopt.js';
import { countValue, required, sizeValue } from './mtd-utils-values.js';
import { flag, switchFlag, type Tool, valueFlag } from './tool.js';
import { readVolumes } from './ubinize-volumes.js';

interface Request extends Partial<UbinizeSettings> {
  configuration?: string;
  output?: string;
  isVerbose?: boolean;
}

function pageSize(what: string, text: string): number {
  const size = sizeValue(what, text);
  if (!isPowerOfTwo(size)) throw usageError(`${what} is ${size}; it must be a power of two`);
  return size;
}

function requireKnownVersion(_: Request, text?: string): void {
  if (countValue('--ubi-ver', text) !== VERSION)
    throw usageError(`--ubi-ver=${text} is not supported: Linux knows only version ${VERSION}`);
}

export const ubinize: Tool<Request> = {
  name: 'ubinize',
  description: "put volumes into a UBI image, with the flags of mtd-utils' tool",
  operands: 'INI-FILE',
  example: '-o rootfs.ubi -m 2048 -p 128KiB -s 512 ubinize.cfg',
  flags: [
    valueFlag('o output FILE', 'the image', 'output'),
    valueFlag('p peb-size SIZE', 'the erase size', 'pebSize', sizeValue),
    valueFlag('m min-io-size SIZE', 'the page size, or 1 for NOR', 'minIoSize', pageSize),
    valueFlag(
      's sub-page-size SIZE',
      'the smallest part of a page that can be written separately (default: a page)',
      'subPageSize',
      pageSize,
    ),
    valueFlag(
      'O vid-hdr-offset N',
      'the offset of the VID header in an erase block (default: the next sub-page)',
      'vidOffset',
      countValue,
    ),
    valueFlag('e erase-counter N', 'the erase count of each block (default: 0)', 'eraseCount', countValue),
    flag('x ubi-ver N', `the version of UBI, which must be ${VERSION}`, requireKnownVersion),
    valueFlag(
      'Q image-seq N',
      'the image sequence number (default: derived from the volumes)',
      'imageSeq',
      (what, text) => countValue(what, text, 0, MAX_U32),
    ),
    valueFlag(
      'E eof-markers N',
      "end with N blocks that make OpenWrt's kernel erase the rest",
      'endMarkers',
      (what, text) => countValue(what, text, 0, MAX_U16),
    ),
    switchFlag('v verbose', 'show the geometry and the volumes', { isVerbose: true }),
    flag('V version', 'show the version', undefined, { shows: 'version' }),
    flag('h help', 'show this help', undefined, { shows: 'help' }),
  ],
  defaults: () => ({}),

  finish(request, operands): void {
    if (operands.length > 1) throw usageError(`give one ini file, and not ${operands.join(' and ')}`);
    request.configuration = operands[0];
  },

  async run(request: Request): Promise<number> {
    const configuration = required('the ini file', request.configuration);
    const output = required('--output', request.output);
    const settings = {
      ...request,
      pebSize: required('--peb-size', request.pebSize),
      minIoSize: required('--min-io-size', request.minIoSize),
    };
    const geometry = geometryFor(settings);
    const volumes = readVolumes(configuration, warn);
    if (request.isVerbose) {
      say(
        `LEB size ${lebSizeOf(geometry)}, VID header at ${geometry.vidOffset}, data at ${geometry.dataOffset}`,
      );
      for (const { id, name, type } of volumes) say(`volume ${id}: ${printable(name)}, ${type}`);
    }
    await runUbinize({ configuration, volumes, settings, output }, warn);
    return EXIT.done;
  },
};
