// Mistakes that a program in plain JavaScript can make. None may lose data in silence.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { editImage } from '../../src/node/index.js';
import { buildBytes, saved } from '../support/images.js';
import { dir, file } from '../support/trees.js';

const IMAGE = buildBytes('jffs2', dir({ f: file('old') }));

it.each([
  [Uint8Array.of(1, 2).buffer, [1, 2]],
  [new DataView(Uint8Array.of(1, 2, 3).buffer, 1), [2, 3]],
])('writes the bytes of %o', async (content, expected) => {
  const written = await editImage(saved(IMAGE), (image) => {
    image.writeFile('/f', content);
    return image.readFile('/f');
  });
  expect([...written]).toEqual(expected);
});

it.each([
  ['a promise as content', (image) => image.writeFile('/f', Promise.resolve('new')), {}],
  ['an owner as text', (image) => image.set('/f', { owner: '1:2' }), {}],
  ['no path', (image) => image.remove(), {}],
  ['a misspelt output', (image) => image.remove('/f'), { ouput: 'other' }],
  ['a misspelt partition', (image) => image.remove('/f'), { partitoin: 1 }],
])('refuses %s, and leaves the image alone', async (_, change, options) => {
  const path = saved(IMAGE);
  await expect(editImage(path, change, options)).rejects.toMatchObject({ code: 'usage' });
  expect(readFileSync(path).equals(IMAGE)).toBe(true);
});

it('refuses a change after the edit has ended', async () => {
  const image = await editImage(saved(IMAGE), (editable) => editable, { ownKey: 1 });
  expect(() => image.mkdir('/late')).toThrow('the edit has ended');
});
