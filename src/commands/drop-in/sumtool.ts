import { KIB } from '../../base/numbers.js';
import type { SummarySettings } from '../../engine/mtd-utils/sumtool.js';
import { runSumtool } from '../../node/mtd-utils/repack.js';
import { EXIT } from '../support/command.js';
import { warn } from '../support/terminal.js';
import { eraseSizeOf } from './mkfs-jffs2-flags.js';
import { countValue, required } from './mtd-utils-values.js';
import { flag, switchFlag, type Tool, valueFlag, type Warn } from './tool.js';

interface Request extends SummarySettings {
  input?: string;
  output?: string;
  omitsMarkers?: boolean;
}

/** A node's header. */
const SHORTEST_MARKER = 12;

function setEraseSize(request: Request, text = '', addWarning: Warn): void {
  request.eraseSize = eraseSizeOf(text, addWarning);
}

export const sumtool: Tool<Request> = {
  name: 'sumtool',
  description: "add summaries to a JFFS2 image, with the flags of mtd-utils' tool",
  example: '-e 128KiB -n -p -i rootfs.jffs2 -o summed.jffs2',
  flags: [
    { ...valueFlag('i input FILE', 'the image to read', 'input'), isOnce: true },
    { ...valueFlag('o output FILE', 'the image to write', 'output'), isOnce: true },
    flag('e eraseblock SIZE', 'the erase size; below 4096 it counts KiB (default: 64KiB)', setEraseSize, {
      setting: ({ eraseSize }) => eraseSize,
    }),
    valueFlag(
      'c cleanmarker SIZE',
      "a clean marker's length (default: as in the input)",
      'markerSize',
      (what, text) => countValue(what, text, SHORTEST_MARKER),
    ),
    switchFlag('n no-cleanmarkers', 'no clean markers, as for NAND', { omitsMarkers: true }),
    switchFlag('l littleendian', 'the input must be little-endian', { endian: 'little' }),
    switchFlag('b bigendian', 'the input must be big-endian', { endian: 'big' }),
    switchFlag('p pad', 'fill the last erase block', { pads: true }),
    flag('v verbose', "has no effect; 'flashfs dump' lists the nodes", undefined),
    flag('V version', 'show the version', undefined, { shows: 'version' }),
    flag('h help', 'show this help', undefined, { shows: 'help' }),
  ],
  defaults: () => ({ eraseSize: 64 * KIB }),

  finish(request, operands, addWarning): void {
    if (request.omitsMarkers) request.markerSize = 0;
    for (const operand of operands)
      addWarning(`'${operand}' is ignored, as sumtool does; --pad takes no size`);
  },

  async run(request: Request): Promise<number> {
    await runSumtool(required('--input', request.input), required('--output', request.output), request, warn);
    return EXIT.done;
  },
};
