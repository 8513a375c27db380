import type { Command, OptionValues } from 'commander';
import { eccInputs } from '../../node/ecc-file.js';
import { isStandardOutput } from '../../node/image/output.js';
import { devicePaths, requireSeparate } from '../../node/image/overwrite.js';
import { keyPathsOf } from './key-option.js';
import { tablePathOf } from './options.js';

/** The arguments and options that name a file to read, in whichever command has them. */
const INPUT_NAMES = [
  'image',
  'a',
  'b',
  'script',
  'workload',
  'like',
  'source',
  'rules',
  'devtable',
  'fsConfig',
  'fileContexts',
];

/** The command's options and arguments, by name. */
function valuesOf(command: Command): OptionValues {
  const names = command.registeredArguments.map((argument) => argument.name());
  return {
    ...command.opts(),
    ...Object.fromEntries(names.map((name, index) => [name, command.processedArgs[index]])),
  };
}

/** Refuses standard output that the shell has pointed at an input, as in `flashfs ls IMAGE >> IMAGE`. */
export function requireSafeRedirection(command: Command): void {
  const given = valuesOf(command);
  if (command.name() === 'mkfs') {
    // Its last argument is the output, even if that is the only one.
    if (given.image === undefined) given.source = undefined;
    given.image = undefined;
  }
  const paths = INPUT_NAMES.flatMap((name) => given[name] ?? []);
  const devices = devicePaths(given).map(([, path]) => path);
  requireSeparate('-', { 'the input': [...paths, ...devices] });
}

/** Whether the command was told to write an image or an archive to standard output. */
export function sendsImageToStdout(command: Command): boolean {
  const { output, dest, image, source } = valuesOf(command);
  const built = command.name() === 'mkfs' ? (image ?? source) : undefined;
  return [output, dest, built].some((path) => typeof path === 'string' && isStandardOutput(path));
}

/** The library gets only the bytes of a `--mtdparts`, `--ecc` or `--key` file, so it cannot keep an output away from it. */
export function requireTableKept(command: Command): void {
  const { mtdparts, key, output, html, dest, blockMap, image, source } = valuesOf(command);
  const table = tablePathOf(mtdparts);
  const built = command.name() === 'mkfs' ? (image ?? source) : undefined;
  for (const written of ['-', output, html, dest, blockMap, built])
    if (typeof written === 'string')
      requireSeparate(written, {
        'the table': table,
        'the key': keyPathsOf(key),
        ...eccInputs(command.opts()),
      });
}
