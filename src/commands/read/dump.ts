import { jsonText } from '../../base/json.js';
import { safeName } from '../../base/names.js';
import { formatSize, hex } from '../../base/numbers.js';
import { legendOf } from '../../engine/text/structures.js';
import { openImageOrUbi } from '../../engine/whole/chip.js';
import type { DumpOptions, FileExtent, Image, OpenOptions } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { examples, type Subcommand } from '../support/command.js';
import { failureOf } from '../support/json-failure.js';
import { numberValue, openOptionsOf, withReadOptions } from '../support/options.js';
import { readOpen } from '../support/reading.js';
import { stdout } from '../support/terminal.js';
import { extentText, HEADING, structureText } from './dump-text.js';

interface Options extends OpenOptions, DumpOptions {
  path?: string;
  verbose?: boolean;
  json?: boolean;
}

function printText(image: Image, options: Options, extents?: FileExtent[]): void {
  const { format, offset, geometry } = image.info();
  const blocks = geometry.eraseSize === undefined ? '' : `, ${formatSize(geometry.eraseSize)} erase blocks`;
  stdout.line(`${format} at ${hex(offset)}, ${geometry.endian}-endian${blocks}`);
  stdout.line(stdout.colour.bold(HEADING));
  const legend = legendOf(format);
  let block: number | undefined;
  for (const structure of image.dump(options)) {
    if (structure.block !== block) stdout.line(stdout.colour.bold(`Block ${structure.block}`));
    block = structure.block;
    stdout.line(structureText(structure, legend, options.verbose === true));
  }
  if (!extents?.length) return;
  stdout.line(stdout.colour.bold(`Bytes of ${safeName(options.path ?? '')}`));
  for (const extent of extents) stdout.line(extentText(extent));
}

/** One record a line, as they come, since a large image has more than a string can hold. */
function printJson(image: Image, options: Options, extents?: FileExtent[]): void {
  const { format, offset, geometry } = image.info();
  stdout.write(jsonText({ format, offset, geometry, extents }).slice(0, -1), ',"records":[');
  let separator = '\n';
  try {
    for (const structure of image.dump(options)) {
      stdout.write(separator, jsonText(structure));
      separator = ',\n';
    }
  } catch (error) {
    // The object has been started, so the failure becomes its last key.
    if (!stdout.isClosed) stdout.line(`\n],"error":${jsonText(failureOf(error))}}`);
    throw error;
  }
  stdout.line('\n]}');
}

export const dump: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('dump')
        .description('show the structures on flash, their checksums and whether each is live')
        .argument('<image>')
        .option(
          '--path <path>',
          "show only this file's structures, and which of them supplies each byte range",
        )
        .option('--inode <n>', "only this inode's", numberValue)
        .option('--block <n>', 'show only the structures in this block', numberValue)
        .option('-v, --verbose', 'show every field, and the verdict of each checksum')
        .option('--json', 'print one JSON object')
        .addHelpText('after', examples('dump dump.bin --block 3', 'dump dump.bin --path /etc/passwd')),
    ),

  run: async (image: string, options: Options) =>
    readOpen(await openImageOrUbi(nodePlatform, image, openOptionsOf(options)), (opened) => {
      const extents = options.path === undefined ? undefined : opened.extents(options.path);
      (options.json ? printJson : printText)(opened, options, extents);
    }),
};
