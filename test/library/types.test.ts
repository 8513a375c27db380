// The package's types: what they offer is true, and programs written for the first release still compile.
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { BUILT_IN } from '../../src/engine/registry.js';
import { PROJECT, run, scratch } from '../support/cli.js';

const textOf = (path) => readFileSync(join(PROJECT, path), 'utf8');

function offeredAs(type) {
  const [, union] = textOf('dist/bundle/modules.d.ts').match(new RegExp(`type ${type} = (.*);`));
  return Array.from(union.matchAll(/'(.*?)'/g), ([, word]) => word);
}

it('offers the name of each format', () => {
  expect(offeredAs('FormatName').sort()).toEqual(BUILT_IN.map(({ name }) => name).sort());
});

it('offers each finding code that the source spells out, and none that it lacks', () => {
  const names = readdirSync(join(PROJECT, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  const source = names.map((name) => textOf(join('src', name))).join('\n');
  const spelt = Array.from(source.matchAll(/\bcode: '([a-z-]+)',/g), ([, code]) => code);
  const offered = offeredAs('FindingCode');
  expect(spelt.filter((code) => !offered.includes(code))).toEqual([]);
  // The codes about a target or a rule are put together from that word and a name.
  const isInSource = (code) =>
    [code, code.replace(/^(target|rule)-/, '')].some((word) => source.includes(`'${word}'`));
  expect(offered.filter((code) => !isInSource(code))).toEqual([]);
});

/** A program that compiles only if each format's options have the types that the format declares. */
function optionsProgram() {
  const samples = { flag: 'true', size: '1', number: '1', decimal: '1.5', words: "['a']", numbers: '[1]' };
  const lines = BUILT_IN.flatMap(({ name: type, options }) =>
    options.flatMap(({ name, kind }) => [
      `buildImage('a', { type: '${type}', ${name}: ${samples[kind] ?? (name === 'endian' ? "'big'" : 'text')} });`,
      '// @ts-expect-error',
      `buildImage('a', { type: '${type}', ${name}: null });`,
    ]),
  );
  return ["import { buildImage } from 'flashfs';", 'declare const text: string;', ...lines].join('\n');
}

function compile(at, files, flags) {
  const common = '--noEmit --strict --module nodenext --target es2022'.split(' ');
  const tsc = join(PROJECT, 'node_modules/.bin/tsc');
  return run(tsc, [...common, ...flags, ...files], { cwd: at('.') }).stdout;
}

it('compiles old programs and new ones, with or without the types of Node', () => {
  const at = scratch();
  mkdirSync(at('node_modules'));
  symlinkSync(PROJECT, at('node_modules/flashfs'));
  for (const name of ['released', 'narrowing'])
    cpSync(join(PROJECT, `test/library/programs/${name}.mts`), at(`${name}.mts`));
  writeFileSync(at('options.mts'), optionsProgram());
  const withNode = [
    '--lib',
    'es2022',
    '--typeRoots',
    join(PROJECT, 'node_modules/@types'),
    '--types',
    'node',
  ];
  expect(compile(at, ['released.mts', 'narrowing.mts', 'options.mts'], withNode)).toBe('');
  expect(compile(at, ['released.mts'], ['--lib', 'es2022'])).toBe('');
});
