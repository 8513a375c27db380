// Gathers the declarations that the two entries reach into one file, dist/bundle/modules.d.ts.
// Each of tsc's files becomes a `declare module` block there, so names that several files use cannot clash.
import { readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';

const ENTRIES = { index: 'library/node/index', engine: 'library/engine' };
const RELATIVE_IMPORT = /(?<=\bfrom |\bimport[ (])['"](\.[^'"]*)\.js['"]/g;
const SIDE_EFFECT_IMPORT = /^import ['"].*\n/gm;

const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
/** With the version, so that one program can hold two releases. */
const moduleName = (path) => `'${name}@${version}/${path}'`;

/** The codes that start the items in the manual's lists of findings. A test compares them with the source. */
function findingCodes() {
  const heads = readFileSync('docs/fsck.md', 'utf8').match(/^- `[^(:]*(?=\()/gm) ?? [];
  return [...new Set(heads.flatMap((head) => head.match(/(?<=`)[a-z][a-z\d-]*(?=`)/g) ?? []))].sort();
}

const FINDING_CODE = /(?<=export type FindingCode = )string & \{\}/;
const anyFindingCode = [...findingCodes().map((code) => `'${code}'`), '(string & {})'].join(' | ');

// The loop also visits the paths that it adds.
const reached = new Set(Object.values(ENTRIES));
const blocks = [];
for (const path of reached) {
  const body = readFileSync(`dist/${path}.d.ts`, 'utf8')
    .replace(SIDE_EFFECT_IMPORT, '')
    .replace(FINDING_CODE, anyFindingCode)
    .replace(/^(export )?declare /gm, '$1')
    .replace(RELATIVE_IMPORT, (_, relative) => {
      const imported = posix.join(posix.dirname(path), relative);
      reached.add(imported);
      return moduleName(imported);
    });
  blocks.push(`declare module ${moduleName(path)} {\n${body}}\n`);
}

// `Symbol.dispose` is not in the library of every target.
const header = '/// <reference lib="esnext.disposable" />';
writeFileSync('dist/bundle/modules.d.ts', [header, ...blocks].join('\n'));
for (const [entry, path] of Object.entries(ENTRIES)) {
  const text = `/// <reference path="./modules.d.ts" />\nexport * from ${moduleName(path)};\n`;
  writeFileSync(`dist/bundle/${entry}.d.ts`, text);
}
