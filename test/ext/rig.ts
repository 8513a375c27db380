import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { run, SAMPLE_TREE, scratch } from '../support/cli.js';
import { noise } from '../support/trees.js';

/** A small image by mke2fs with the sample tree and `/big`, and the means to tamper with it. */
export function made(flags) {
  const at = scratch();
  const image = at('image');
  const debugfs = (...commands) => run('debugfs', ['-w', '-f', '-', image], { input: commands.join('\n') });
  const mke2fs = run('mke2fs', ['-q', '-b', '1024', ...flags.split(' '), '-d', SAMPLE_TREE, image, '3M']);
  expect(mke2fs.status, mke2fs.stderr).toBe(0);
  writeFileSync(at('big'), noise(30_000));
  debugfs(`write ${at('big')} big`);
  return {
    ...{ at, image, debugfs },
    bytes: () => readFileSync(image),
    blockOf: (path, logical) => Number(run('debugfs', ['-R', `bmap ${path} ${logical}`, image]).stdout),
    e2fsckPasses: () => run('e2fsck', ['-fn', image]).status === 0,
  };
}
