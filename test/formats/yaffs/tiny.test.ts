// Images of a few pages with split tags, where parts of headers and files can pass for tags in one piece.
import { expect, it } from 'vitest';
import { buildBytes, inspect } from '../../support/images.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';

const BY_SECTOR = '8:8,24:8,40:8,56:8';
const ONE_GAP = '1:15,17:15';

function imageWith(contents, pageSize, oobSize, tagsLayout) {
  const files = contents.map((content, index) => [`f${index}`, file(content)]);
  const options = { pageSize, oobSize, tagsLayout, tagsEcc: 'on' };
  return buildBytes('yaffs2', dir(Object.fromEntries(files)), options);
}

it.each([
  [2048, 64, BY_SECTOR, ['hello\n']],
  [2048, 64, ONE_GAP, [noise(2048), noise(700), '', '']],
  [2048, 128, BY_SECTOR, [noise(3000)]],
  [2048, 128, ONE_GAP, []],
  [4096, 128, ONE_GAP, ['']],
  [8192, 256, BY_SECTOR, [noise(3000)]],
])('reads pages of %i+%i bytes with tags at %s', async (pageSize, oobSize, tagsLayout, contents) => {
  const { info, entries, codes } = await inspect(imageWith(contents, pageSize, oobSize, tagsLayout));
  expect(info.geometry).toMatchObject({ pageSize, oobSize });
  expect(entries.map((entry) => entry.sha256)).toEqual(contents.map((content) => sha256(content)));
  expect(codes).toEqual([]);
});

it('refuses tags that are split in no known way, and guesses no interleaving for them', async () => {
  const bytes = imageWith([noise(3000)], 4096, 128, '4:4,20:4,32:30');
  await expect(inspect(bytes)).rejects.toThrow('no file system found');
});
