import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { ALL_KEYS, addAllKeys, editEveryFolder, unpacked } from '../../formats/fscrypt/samples.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { hasKernel, kernelSeesEach } from '../../support/judges.js';
import { expectEntries } from '../../support/trees.js';

it.skipIf(!hasKernel || !hasProgram('fsck.f2fs'))(
  'has Linux read, with the keys, what we changed under each policy',
  async () => {
    const at = scratch();
    const path = at('image');
    writeFileSync(path, unpacked('f2fs.img'));
    await editEveryFolder(path);
    expect(run('fsck.f2fs', ['-f', '--dry-run', path], { input: '' })).toMatchObject({
      status: 0,
      stdout: expect.not.stringMatching(/\[Fail\]/),
    });
    const { entries } = await inspect(path, { key: ALL_KEYS });
    const script = [...addAllKeys(), 'test -f v2-lblk64-folded/NEW/äDDED'].join('; ');
    const [tree] = kernelSeesEach(at, [{ type: 'f2fs', path, script }]);
    expectEntries(entries, tree);
  },
);
