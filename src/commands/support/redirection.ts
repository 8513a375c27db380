import type { Command } from 'commander';
import { devicePaths, requireSeparate } from '../../node/image/overwrite.js';

/** The arguments and options that name a file to read, in whichever command has them. */
const INPUT_NAMES = [
  'image',
  'a',
  'b',
  'script',
  'workload',
  'like',
  'source',
  'devtable',
  'fsConfig',
  'fileContexts',
];

/** Refuses standard output that the shell has pointed at an input, as in `flashfs ls IMAGE >> IMAGE`. */
export function requireSafeRedirection(command: Command): void {
  const names = command.registeredArguments.map((argument) => argument.name());
  const given = {
    ...command.opts(),
    ...Object.fromEntries(names.map((name, index) => [name, command.processedArgs[index]])),
  };
  if (command.name() === 'mkfs') {
    // Its last argument is the output, even if that is the only one.
    if (given.image === undefined) given.source = undefined;
    given.image = undefined;
  }
  const paths = INPUT_NAMES.flatMap((name) => given[name] ?? []);
  const devices = devicePaths(given).map(([, path]) => path);
  requireSeparate('-', { 'the input': [...paths, ...devices] });
}
