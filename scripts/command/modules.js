// The rolldown job for the command. It turns each module into a function of its own, which pack.js then packs.
// They are CommonJS, where every use of an import reads a member of the other module's exports. That is what lets
// src/commands/launch.cts put off loading a module until such a read.
import { writeFileSync } from 'node:fs';
import { posix } from 'node:path';

/** A JSON array with the source of each module's function. */
export const MODULES = 'dist/commands/modules.json';

/** The one module that is imported for what it does when loaded. */
const HAS_SIDE_EFFECTS = /dist[\\/]node[\\/]host\.js$/;

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

const lazyReExport = (_, name, value) =>
  `Object.defineProperty(exports, '${name}', { get: () => ${value} });`;

/** It requires the other modules by number, and is ASCII, which is read without decoding. */
function asFunction({ fileName, code }, numbers) {
  const numberOf = (path) => numbers.get(posix.join(posix.dirname(fileName), path));
  const body = code
    .replace(/\brequire\("(\.[^"]*\.cjs)"\)/g, (_, path) => `require(${numberOf(path)})`)
    .replace(/^(require\(\d+\));$/gm, 'loadNow($1);')
    .replace(/^exports\.([\w$]+) = (require_[\w$]+\.[\w$]+);$/gm, lazyReExport)
    .replace(/[^\t-~]/g, escaped);
  return `function (exports, require, loadNow, __filename) {'use strict';${body}\n}`;
}

const listModules = {
  name: 'list-modules',
  generateBundle(_, bundle) {
    const entry = bundle['main.cjs'];
    const others = Object.values(bundle).filter(
      (file) => file.type === 'chunk' && file.fileName !== entry.fileName,
    );
    const chunks = [entry, ...others];
    const numbers = new Map(chunks.map(({ fileName }, number) => [fileName, number]));
    writeFileSync(MODULES, JSON.stringify(chunks.map((chunk) => asFunction(chunk, numbers))));
    for (const fileName of numbers.keys()) delete bundle[fileName];
  },
};

/** Takes the job that would bundle the command into one script. */
export function asSeparateModules(job) {
  return {
    ...job,
    plugins: [...job.plugins, listModules],
    treeshake: { moduleSideEffects: (id) => HAS_SIDE_EFFECTS.test(id) },
    optimization: { inlineConst: { mode: 'all' } },
    output: { ...job.output, codeSplitting: undefined, preserveModules: true, exports: 'named' },
  };
}
