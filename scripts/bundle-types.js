// Gathers the declarations that the two entries reach into one file, dist/bundle/modules.d.ts.
// Each of tsc's files becomes a `declare module` block there, so names that several files use cannot clash.
import { readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';

const ENTRIES = { index: 'node/index', engine: 'engine/index' };
const RELATIVE_IMPORT = /(?<=\bfrom |\bimport[ (])['"](\.[^'"]*)\.js['"]/g;
const SIDE_EFFECT_IMPORT = /^import ['"].*\n/gm;

const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
/** With the version, so that one program can hold two releases. */
const moduleName = (path) => `'${name}@${version}/${path}'`;

// The loop also visits the paths that it adds.
const reached = new Set(Object.values(ENTRIES));
const blocks = [];
for (const path of reached) {
  const body = readFileSync(`dist/${path}.d.ts`, 'utf8')
    .replace(SIDE_EFFECT_IMPORT, '')
    .replace(/^(export )?declare /gm, '$1')
    .replace(RELATIVE_IMPORT, (_, relative) => {
      const imported = posix.join(posix.dirname(path), relative);
      reached.add(imported);
      return moduleName(imported);
    });
  blocks.push(`declare module ${moduleName(path)} {\n${body}}\n`);
}

writeFileSync('dist/bundle/modules.d.ts', blocks.join('\n'));
for (const [entry, path] of Object.entries(ENTRIES)) {
  const text = `/// <reference path="./modules.d.ts" />\nexport * from ${moduleName(path)};\n`;
  writeFileSync(`dist/bundle/${entry}.d.ts`, text);
}
