// Checks that imports point downwards only and form no cycle. Usage: node scripts/check-imports.js [SOURCE_FOLDER]
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

const PORTABLE = ['base', 'codecs', 'mtd', 'vfs'];

/**
 * What each folder of src/ may import besides itself: other folders, and packages. Everything else is refused.
 * The first row that fits a file applies. `formats/*` is any one plugin, so no plugin sees another.
 */
const ALLOWED = {
  base: [],
  codecs: ['base', '@hpcc-js/wasm-zstd', '@noble/ciphers', '@noble/hashes', 'crc-32', 'pako', 'zstddec'],
  mtd: ['base', 'codecs', 'pako'],
  vfs: ['base', 'codecs', 'mtd'],
  'formats/shared': ['base', 'codecs', 'vfs', 'mtd/chip', 'mtd/store/source.ts', 'mtd/store/blank-space.ts'],
  'formats/*': [
    'base',
    'codecs',
    'vfs',
    'mtd/chip',
    'mtd/store/source.ts',
    'mtd/store/blank-space.ts',
    'mtd/ubi/leb-device.ts',
    'formats/shared',
  ],
  engine: [...PORTABLE, 'diff', 'formats'],
  node: [...PORTABLE, 'engine', 'node:'],
  'library/node': [...PORTABLE, 'engine', 'library', 'node', 'node:'],
  library: [...PORTABLE, 'engine'],
  // The page itself holds no format logic: it takes only types, options and words from the engine.
  'web/browser': [
    'base',
    'vfs/contract/options.ts',
    'vfs/posix/path.ts',
    'engine/exports.ts',
    'engine/text',
    'web',
    'preact',
  ],
  web: ['base', 'codecs', 'mtd/store', 'vfs', 'engine', 'diff'],
  commands: [...PORTABLE, 'engine', 'node', 'web', 'node:', 'chalk', 'cli-table3', 'commander'],
};

const IMPORT = /(?:\bfrom |\bimport\(?\s*|\brequire\()['"]([^'"\n]+)['"]/g;

const isWithin = (path, folder) => path === folder || path.startsWith(`${folder}/`);

/** The row that applies to a file, and the folder that counts as the file's own. */
function rowOf(file) {
  for (const [pattern, allowed] of Object.entries(ALLOWED)) {
    const folder = pattern.replace('*', file.split('/')[1]);
    if (file.startsWith(`${folder}/`)) return { folder, allowed };
  }
  return undefined;
}

/** An import names the `.js` file that TypeScript would write. */
function sourceOf(root, path) {
  const source = path.replace(/\.js$/, '.ts');
  return existsSync(`${root}/${source}x`) ? `${source}x` : source;
}

/** What a file imports: files by their path below the root, and packages by their name. */
function importsOf(root, file) {
  const text = readFileSync(`${root}/${file}`, 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '');
  return Array.from(text.matchAll(IMPORT), ([, name]) =>
    name.startsWith('.') ? sourceOf(root, posix.join(posix.dirname(file), name)) : name,
  );
}

function* forbiddenImports(graph) {
  for (const [file, imports] of graph) {
    const row = rowOf(file);
    if (!row) {
      yield `${file}: its folder has no row in the list of allowed imports`;
      continue;
    }
    const permits = (entry, name) => (entry === 'node:' ? name.startsWith(entry) : isWithin(name, entry));
    for (const name of imports) {
      if (![row.folder, ...row.allowed].some((entry) => permits(entry, name)))
        yield `${file}: ${row.folder} may not import ${name}`;
    }
  }
}

/** A depth-first search: an import of a file that is still on the path closes a cycle. Types count too. */
function* cycles(graph) {
  const finished = new Set();
  function* visit(file, path) {
    if (path.includes(file)) yield `import cycle: ${[...path.slice(path.indexOf(file)), file].join(' -> ')}`;
    else if (!finished.has(file)) {
      for (const name of new Set(graph.get(file))) yield* visit(name, [...path, file]);
      finished.add(file);
    }
  }
  for (const file of graph.keys()) yield* visit(file, []);
}

const root = process.argv[2] ?? 'src';
const files = readdirSync(root, { recursive: true }).filter((file) => /\.c?tsx?$/.test(file));
const graph = new Map(files.sort().map((file) => [file, importsOf(root, file)]));
const problems = [...forbiddenImports(graph), ...cycles(graph)];
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
