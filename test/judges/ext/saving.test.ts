import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { editImage } from '../../../src/node/index.js';
import { flashfs, hasProgram, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { skippedSpans } from '../../support/sparse.js';
import { noise, sha256 } from '../../support/trees.js';

describe.skipIf(!hasProgram('e2fsck') || !hasProgram('simg2img'))('an edited Android sparse image', () => {
  it.each(['1k', '4k'])('with %s blocks passes e2fsck when it is flashed over junk', async (blockSize) => {
    const at = scratch();
    const options = ['--size', '20M', '--block-size', blockSize, '--android-sparse'];
    expect(flashfs(['mkfs', '-t', 'ext3', ...options, SAMPLE_TREE, at('sparse')]).status).toBe(0);
    const content = Buffer.concat([noise(300_000), Buffer.alloc(50_000), noise(10)]);
    await editImage(at('sparse'), (image) => {
      image.writeFile('/new', content);
      // These blocks read as zeros before and after, but the file owns them, so they must be flashed.
      image.write('/new', 0, content.fill(0, 0, 100_000).subarray(0, 100_000));
      image.mkdir('/wide');
      for (let index = 0; index < 150; index++)
        image.symlink('x'.repeat(100), `/wide/${'n'.repeat(40)}${index}`);
      image.remove('/etc', { recursive: true });
    });

    expect(run('simg2img', [at('sparse'), at('flashed')]).status).toBe(0);
    const skipped = skippedSpans(readFileSync(at('sparse')));
    expect(skipped).not.toEqual([]);
    const descriptor = openSync(at('flashed'), 'r+');
    for (const { start, end } of skipped)
      writeSync(descriptor, Buffer.alloc(end - start, 'junk'), 0, undefined, start);
    closeSync(descriptor);

    const e2fsck = run('e2fsck', ['-fn', at('flashed')]);
    expect(e2fsck.status, e2fsck.stdout).toBe(0);
    run('debugfs', ['-R', `dump /new ${at('new')}`, at('flashed')]);
    expect(sha256(readFileSync(at('new')))).toBe(sha256(content));
  });
});
