// A short run of every fuzzing target. `run.js` does longer ones.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { PROJECT, run } from '../support/cli.js';
import { TARGETS } from './targets.js';

const CASES = 150;

it.each(Object.keys(TARGETS))('%s survives damaged input', (name) => {
  const { status, stdout, stderr } = run(process.execPath, [
    join(PROJECT, 'test/fuzz/run.js'),
    name,
    '--cases',
    CASES,
  ]);
  expect(status, stdout + stderr).toBe(0);
  // Cases that all end alike have not reached the parser.
  expect(Object.keys(JSON.parse(stdout).outcomes).length).toBeGreaterThan(1);
});
