// The options `ecc` and `to` may name a file that describes a NAND page. The engine takes only the description.

import { escapeControls } from '../base/names.js';
import { readLayoutFile } from '../engine/nand/layout-file.js';
import { layoutToJson } from '../mtd/chip/description/json.js';
import { type EccChoice, isSchemeOrJson } from '../mtd/chip/ecc-choice.js';
import { readPath } from './descriptors.js';
import { existsSync } from './files.js';
import type { Inputs } from './image/overwrite.js';

const ECC_OPTIONS = ['ecc', 'to'];

/** A scheme's name wins over a file of that name. A word that is neither is left for the engine to refuse. */
function isPath(value: unknown): value is string {
  if (typeof value !== 'string' || value === 'data' || isSchemeOrJson(value)) return false;
  return /[/\\.]/.test(value) || existsSync(value);
}

function pathsIn(options: object = {}): [option: string, path: string][] {
  return Object.entries(options).filter(([name, value]) => ECC_OPTIONS.includes(name) && isPath(value));
}

/** The description files that the options name, for `requireSeparate`. */
export function eccInputs(options: object): Inputs {
  return { 'the page description': pathsIn(options).map(([, path]) => path) };
}

function readDescription(path: string): EccChoice {
  const name = escapeControls(path);
  return layoutToJson(readLayoutFile(readPath(path, name), name));
}

/** The options with each such path replaced by what its file holds. */
export function withEccFiles<Options extends object>(options: Options): Options {
  const read = pathsIn(options).map(([name, path]) => [name, readDescription(path)]);
  return { ...options, ...Object.fromEntries(read) };
}
