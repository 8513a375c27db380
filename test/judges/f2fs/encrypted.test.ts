import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { MasterKey } from '../../../src/formats/shared/fscrypt/master-key.js';
import { ALL_KEYS, editEveryFolder, rawKey, unpacked } from '../../formats/fscrypt/samples.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { hasKernel, kernelSeesEach } from '../../support/judges.js';
import { expectEntries } from '../../support/trees.js';

const addKey = (version, name, descriptor = '-') =>
  `fsctl key . ${version} ${rawKey(name).toString('hex')} ${descriptor}`;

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
    const [, descriptor] = new MasterKey(rawKey('a')).names[0].split(' ');
    const script = [
      addKey(1, 'a', descriptor),
      addKey(1, 'b', '0123456789abcdef'),
      ...['a', 'c', 'd'].map((name) => addKey(2, name)),
      'test -f v2-lblk64-folded/NEW/äDDED',
    ].join('; ');
    const [tree] = kernelSeesEach(at, [{ type: 'f2fs', path, script }]);
    expectEntries(entries, tree);
  },
);
