import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { buildImage } from '../../src/node/index.js';
import { END, member, pax } from '../node/tar-members.js';
import { scratch } from '../support/cli.js';

it('warns of a member that is added to a labelled archive, unless a rule labels it', async () => {
  const at = scratch();
  const label = pax({ 'SCHILY.xattr.security.selinux': 'u:r:t' });
  const members = [
    label,
    member('etc', '5'),
    label,
    member('etc/old'),
    member('etc/new'),
    member('top'),
    END,
  ];
  writeFileSync(at('tar'), Buffer.concat(members.flat()));
  writeFileSync(at('contexts'), '/.* u:r:t\n');
  const findingsWith = async (options) =>
    (await buildImage(at('image'), { type: 'jffs2', source: at('tar'), ...options })).findings;
  expect(await findingsWith({})).toMatchObject([{ code: 'label-missing', paths: ['/etc/new'] }]);
  expect(await findingsWith({ fileContexts: at('contexts') })).toEqual([]);
  expect(await findingsWith({ xattrs: false })).toEqual([]);
});
