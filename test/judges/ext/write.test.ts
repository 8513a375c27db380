import { expect, it } from 'vitest';
import { editImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { hasProgram, run } from '../../support/cli.js';

it.skipIf(!hasProgram('e2fsck'))('records how it hashed names if the superblock does not say', async () => {
  const { image, debugfs, e2fsckPasses } = made('-t ext3');
  debugfs('ssv flags 0');
  await editImage(image, (edited) => {
    for (let n = 0; n < 20; n++) edited.writeFile(`/${'é'.repeat(50)}${n}`, '');
  });
  expect(run('dumpe2fs', ['-h', image]).stdout).toMatch(/flags: +signed_directory_hash/);
  expect(e2fsckPasses()).toBe(true);
});
