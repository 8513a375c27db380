import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { aged } from '../../formats/f2fs/aged.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { hasKernel, kernelSees } from '../../support/judges.js';
import { sha256 } from '../../support/trees.js';

describe('a nearly full volume', () => {
  it.skipIf(!hasKernel || !hasProgram('fsck.f2fs'))(
    'is accepted by fsck.f2fs, and Linux goes on writing to it',
    () => {
      const { device, content } = aged();
      const path = scratch()('image');
      writeFileSync(path, device.bytes);
      expect(run('fsck.f2fs', ['-f', '--dry-run', path], { input: '' })).toMatchObject({
        status: 0,
        stdout: expect.not.stringMatching(/\[Fail\]/),
      });
      expect(kernelSees('f2fs', path, ['--churn', 40])).toContainEqual(
        expect.objectContaining({ path: '/f', sha256: sha256(content) }),
      );
    },
  );
});
