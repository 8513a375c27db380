import { expect, it } from 'vitest';
import { openImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { hasProgram, run } from '../../support/cli.js';
import { flipped, structuresOf } from '../../support/images.js';

it.skipIf(!hasProgram('e2fsck')).each([
  ['plain', 3],
  ['hashed', 150],
])('reports a %s directory whose damaged entry leads to another file', async (_, count) => {
  const { image, debugfs, bytes } = made('-t ext4');
  debugfs('mkdir d', 'cd d', ...Array.from({ length: count }, (_, n) => `write /dev/null name-${n}`));
  run('e2fsck', ['-fyD', image]);
  const records = await structuresOf(bytes(), { path: '/d' });
  const { offset } = records.find((record) => JSON.stringify(record).includes('"name-1"'));
  for (const [input, codes] of [
    [bytes(), []],
    [flipped(bytes(), offset, 1), ['bad-checksum']],
  ]) {
    const opened = await openImage(input);
    opened.readFile('/d/name-1');
    expect(opened.findings().map(({ code }) => code)).toEqual(codes);
    opened.close();
  }
});
