import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { editImage } from '../../../src/node/index.js';
import { hasProgram, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { noise, sha256 } from '../../support/trees.js';

it.skipIf(!hasProgram('mkfs.ubifs'))('reads what mkfs.ubifs encrypts, and removes from it', async () => {
  const at = scratch();
  const key = noise(64);
  writeFileSync(at('key'), key);
  const geometry = ['-m', 2048, '-e', 126976, '-c', 100];
  const encryption = ['-K', at('key'), '-b', '1122334455667788', '-C', 'AES-256-XTS'];
  const built = run('mkfs.ubifs', ['-r', SAMPLE_TREE, ...geometry, ...encryption, '-o', at('image')]);
  expect(built.status, built.stderr).toBe(0);
  const { entries, problems } = await inspect(at('image'), { key });
  expect(problems).toEqual([]);
  const files = entries.filter(({ type }) => type === 'file');
  expect(files).not.toHaveLength(0);
  for (const file of files) expect(file.sha256).toBe(sha256(readFileSync(join(SAMPLE_TREE, file.path))));

  await editImage(at('image'), (image) => image.remove('/etc', { recursive: true }), { key });
  expect((await inspect(at('image'))).problems).toEqual([]);
});
