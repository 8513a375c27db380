import { formatSize, hex } from '../../base/numbers.js';
import { openImageOrUbi } from '../../engine/whole/chip.js';
import type { DumpOptions, FileExtent, Image, OpenOptions, Structure } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { examples, type Subcommand } from '../support/command.js';
import { jsonText } from '../support/json.js';
import { numberValue, openOptionsOf, withReadOptions } from '../support/options.js';
import { readOpen } from '../support/reading.js';
import { safeName, stdout } from '../support/terminal.js';

interface Options extends OpenOptions, DumpOptions {
  path?: string;
  json?: boolean;
}

const OFFSET_DIGITS = 8;
const COLUMN = 11;

function fieldsText(fields: Structure['fields']): string {
  return Object.entries(fields)
    .filter(([name]) => !name.endsWith('Hex'))
    .map(([name, value]) => {
      const text = safeName(String(value), fields[`${name}Hex`] as string | undefined);
      return `${name}=${/^[^\s"]+$/.test(text) ? text : `"${text}"`}`;
    })
    .join(' ');
}

function structureText({
  offset,
  kind,
  length,
  state,
  live,
  fields,
  checksums,
  path,
  pathHex,
}: Structure): string {
  const { colour } = stdout;
  const verdicts = Object.entries(checksums).map(([name, ok]) =>
    ok ? `${name}:ok` : colour.red(`${name}:BAD`),
  );
  let paint = live ? colour.green : colour.dim;
  if (Object.values(checksums).includes(false)) paint = colour.red;
  return [
    hex(offset, OFFSET_DIGITS),
    kind.padEnd(COLUMN),
    paint(state.padEnd(COLUMN)),
    `length=${length}`,
    fieldsText(fields),
    verdicts.length > 0 ? `[${verdicts.join(' ')}]` : '',
    path === undefined ? '' : colour.bold(safeName(path, pathHex)),
  ]
    .filter((part) => part !== '')
    .join(' ');
}

function extentText({ start, end, kind, offset, fields = {} }: FileExtent): string {
  const source = offset === undefined ? '' : ` at ${hex(offset, OFFSET_DIGITS)} ${fieldsText(fields)}`;
  return `${`${start}-${end - 1}`.padStart(2 * COLUMN)}  ${kind}${source}`.trimEnd();
}

function printText(image: Image, options: Options, extents?: FileExtent[]): void {
  const { format, offset, geometry } = image.info();
  const blocks = geometry.eraseSize === undefined ? '' : `, ${formatSize(geometry.eraseSize)} erase blocks`;
  stdout.line(`${format} at ${hex(offset)}, ${geometry.endian}-endian${blocks}`);
  let block: number | undefined;
  for (const structure of image.dump(options)) {
    if (structure.block !== block) stdout.line(stdout.colour.bold(`Block ${structure.block}`));
    block = structure.block;
    stdout.line('  ', structureText(structure));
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
  for (const structure of image.dump(options)) {
    stdout.write(separator, jsonText(structure));
    separator = ',\n';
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
        .option('--path <path>', "only this file's, and which of them supplies each byte range")
        .option('--inode <n>', "only this inode's", numberValue)
        .option('--block <n>', 'only those in this block', numberValue)
        .option('--json', 'print one JSON object')
        .addHelpText('after', examples('dump dump.bin --block 3', 'dump dump.bin --path /etc/passwd')),
    ),

  run: async (image: string, options: Options) =>
    readOpen(await openImageOrUbi(nodePlatform, image, openOptionsOf(options)), (opened) => {
      const extents = options.path === undefined ? undefined : opened.extents(options.path);
      (options.json ? printJson : printText)(opened, options, extents);
    }),
};
