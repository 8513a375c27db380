import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { BIN, PROJECT, run, scratch } from '../support/cli.js';

const INPUTS = Object.values(import.meta.glob('./inputs/*.ts', { eager: true, import: 'default' })).flatMap(
  Object.entries,
);
export const INPUT_NAMES = INPUTS.map(([name]) => name);
const MAKERS = new Map(INPUTS);

/** A folder with flashfs installed, as a reader of the manual has. */
export function readersFolder() {
  const top = scratch();
  const at = (...names) => top('work', ...names);
  for (const folder of ['work', 'bin', 'node_modules']) mkdirSync(top(folder));
  symlinkSync(BIN, top('bin/flashfs'));
  symlinkSync(PROJECT, top('node_modules/flashfs'));
  const env = { PATH: `${top('bin')}:${process.env.PATH}`, SOURCE_DATE_EPOCH: '1700000000', LC_ALL: 'C' };
  const bash = (flags, script) => run('bash', [flags, `umask 022\n${script}`], { cwd: at(), env });

  function sh(script) {
    const { status, stderr } = bash('-euxc', script);
    expect(status, stderr).toBe(0);
  }

  function need(name) {
    if (existsSync(at(name))) return at(name);
    const content = MAKERS.get(name)({ at, sh, need });
    if (content !== undefined) writeFileSync(at(name), content);
    return at(name);
  }

  /** Makes each input that the code names. */
  function provideFor(code) {
    const words = new Set(code.split(/[^\w.+/-]+/).map((word) => word.split('/')[0]));
    for (const name of INPUT_NAMES) if (words.has(name)) need(name);
  }

  return { at, sh, provideFor, bash: (script) => bash('-c', script) };
}
