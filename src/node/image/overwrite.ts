// Keeps an output from destroying what the same command reads. Every writer asks here before it starts.

import { dirname } from 'node:path';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { devicesIn } from '../../engine/open/mount-options.js';
import { STDIN, STDOUT } from '../descriptors.js';
import { storageAt } from '../file-identity.js';
import { finalPath, isStandardOutput } from './output.js';

/** Paths, by what a message calls them, such as `the script`. `-` is standard input. */
export type Inputs = Readonly<Record<string, string | readonly string[] | undefined>>;

/** Whether a write to `output` would reach the file that `input` names. */
export function isSameFile(output: string, input: string): boolean {
  const written = storageAt(output === '-' ? STDOUT : output);
  return written !== undefined && written === storageAt(input === '-' ? STDIN : input);
}

function isInside(output: string, folder: string): boolean {
  const wanted = folder === '-' || isStandardOutput(output) ? undefined : storageAt(folder);
  if (wanted === undefined) return false;
  try {
    for (let place = dirname(finalPath(output)); ; place = dirname(place)) {
      if (storageAt(place) === wanted) return true;
      if (place === dirname(place)) return false;
    }
  } catch {
    // Creating the output reports what is wrong with its path.
    return false;
  }
}

/** An output inside a source folder would replace a file of it, or be read into itself. */
export function requireOutside(output: string, folder: string): void {
  if (!isInside(output, folder)) return;
  const message = `${output} is inside the source folder ${folder}; write it elsewhere`;
  throw new FlashfsError('invalid', escapeControls(message));
}

/** Refuses an output that is one of the inputs, or lies in one that is a folder. */
export function requireSeparate(output: string, inputs: Inputs): void {
  for (const [role, paths = []] of Object.entries(inputs)) {
    for (const path of new Set([paths].flat())) {
      requireOutside(output, path);
      if (!isSameFile(output, path)) continue;
      const written = output === '-' ? 'standard output' : output;
      const read = path === '-' ? 'on standard input' : path;
      const message = `writing ${written} would overwrite ${role} ${read}; write to another file`;
      throw new FlashfsError('usage', escapeControls(message));
    }
  }
}

/** Refuses two outputs that are one file. It need not exist yet. */
export function requireDistinctOutputs(first: string, second: string): void {
  const placeOf = (path: string): string => {
    try {
      return isStandardOutput(path) ? '-' : finalPath(path);
    } catch {
      // Creating the output reports what is wrong with its path.
      return path;
    }
  };
  if (placeOf(first) === placeOf(second) || (second !== '-' && isSameFile(first, second)))
    throw new FlashfsError('usage', escapeControls(`${second} is named for two outputs; give each its own`));
}

/** The files that options name as further devices, such as an external journal, each with its option's name. */
export function devicePaths(options: object): [option: string, path: string][] {
  return Object.entries(devicesIn(options)).filter(
    (entry): entry is [string, string] => typeof entry[1] === 'string',
  );
}

/** The same, for `requireSeparate`. */
export function deviceInputs(options: object): Inputs {
  return Object.fromEntries(devicePaths(options).map(([option, path]) => [`the ${option}`, path]));
}
