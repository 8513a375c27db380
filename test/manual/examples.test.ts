// The manual's examples, run as they are written. README.md here has the rules.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { PROJECT } from '../support/cli.js';
import { PAGES, pageText } from '../support/manual.js';
import { blocksOf, matchesOutput, stepsOf, withoutTrailingSpace } from './blocks.js';
import { INPUT_NAMES, readersFolder } from './folder.js';

const SEPARATOR = '\x1e';

/** Returns the block as it should read. All steps share one shell, and each sees the status of the one before. */
function runSession(folder, code) {
  const steps = stepsOf(code);
  folder.provideFor(steps.map(({ typed }) => typed).join(''));
  const endOfStep = `status=$?; printf '${SEPARATOR}'; (exit $status)\n`;
  const script = steps.map(({ typed }) => typed.slice('$ '.length) + endOfStep).join('');
  const outputs = folder.bash(`exec 2>&1\n${script}`).stdout.split(SEPARATOR).map(withoutTrailingSpace);
  return steps
    .map(
      ({ typed, output }, index) => typed + (matchesOutput(output, outputs[index]) ? output : outputs[index]),
    )
    .join('');
}

function runProgram(folder, code) {
  folder.provideFor(code);
  writeFileSync(folder.at('example.mjs'), code);
  const { status, stdout, stderr } = folder.bash('node example.mjs');
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const promised = [...code.matchAll(/console\.log.*\/\/ (.*)/g)].map(([, line]) => `${line}\n`);
  if (promised.length > 0) expect(stdout).toBe(promised.join(''));
}

/** Returns the block's code, with the real output. */
function runBlock(folder, { language, code, fileName, isRun }) {
  if (fileName) writeFileSync(folder.at(fileName), code);
  if (!isRun) return code;
  if (language === 'console') return runSession(folder, code);
  if (language === 'js' || language === 'ts') runProgram(folder, code);
  if (language === 'sh') {
    folder.provideFor(code);
    folder.sh(code);
  }
  return code;
}

it.each(PAGES.filter((page) => blocksOf(pageText(page)).length > 0))('the examples in %s work', (page) => {
  const text = pageText(page);
  const folder = readersFolder();
  let actual = '';
  let copiedTo = 0;
  for (const block of blocksOf(text)) {
    actual += text.slice(copiedTo, block.start) + runBlock(folder, block);
    copiedTo = block.end;
  }
  actual += text.slice(copiedTo);
  if (process.env.UPDATE_MANUAL) writeFileSync(join(PROJECT, page), actual);
  expect(actual).toBe(pageText(page));
});

it('makes each input in one way', () => {
  expect(INPUT_NAMES).toEqual([...new Set(INPUT_NAMES)]);
});

it.each([
  ['a\n...\nz\n', 'a\nb\nc\nz\n', true],
  ['a ... (z)\n', 'a b c (z)\n', true],
  ['a\n', 'a\nb\n', false],
  ['a.c\n', 'abc\n', false],
  ['', 'a warning\n', false],
])('compares %j with %j', (shown, actual, isMatch) => {
  expect(matchesOutput(shown, actual)).toBe(isMatch);
});
