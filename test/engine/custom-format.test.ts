import { expect, it } from 'vitest';
import { buildImage, diff, editImage, openImage, registerFormat } from '../../src/node/index.js';
import { SAMPLE_TREE, scratch } from '../support/cli.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, file } from '../support/trees.js';

const imageOf = (files) => Buffer.from(`JSON${JSON.stringify(files)}\n`);
const textOf = (source) => Buffer.from(source.read(0, source.size)).toString('latin1');

const format = {
  name: 'json',
  detect: (source) => (textOf(source).startsWith('JSON') ? textOf(source).indexOf('\n') + 1 : undefined),
  read: (source) =>
    JSON.parse(textOf(source).slice(4)).map((each) => ({
      ...each,
      content: () => [Buffer.from(each.hex, 'hex')],
    })),
  build: (files) => [
    imageOf(
      [...files].map((each) => ({
        ...each,
        hex: Buffer.concat([...(each.content?.() ?? [])]).toString('hex'),
      })),
    ),
  ],
};
registerFormat(format);

it('builds a registered format, and reads the same tree back', async () => {
  const image = scratch()('image');
  await buildImage(image, { type: 'json', source: SAMPLE_TREE });
  expect(await inspect(image)).toMatchObject({ info: { format: 'json' }, findings: [] });
  expect(await diff(SAMPLE_TREE, image)).toEqual({ differences: [], findings: [] });
});

it('counts it among the file systems of a firmware file', async () => {
  const both = Buffer.concat([
    imageOf([{ path: 'ab', type: 'dir' }]),
    buildBytes('jffs2', dir({ a: file('a') })),
  ]);
  await expect(openImage(both)).rejects.toThrow(/holds 2 file systems.*0x0 \(json\)/);
});

it.each([1, 3])('gives no content of 2 bytes for a size of %i', async (size) => {
  const image = await openImage(imageOf([{ path: 'a', type: 'file', size, hex: '0102' }]));
  expect(() => image.readFile('/a')).toThrow(`does not have its size, ${size}`);
  expect(image.check()).toMatchObject([{ code: 'content-unreadable', severity: 'error' }]);
});

it('refuses a path that leaves the tree, and reports one that is there twice', async () => {
  await expect(openImage(imageOf([{ path: '../a', type: 'fifo' }]))).rejects.toThrow("holds '..'");
  const pipe = { path: 'a', type: 'fifo' };
  expect((await inspect(imageOf([pipe, pipe]))).codes).toEqual(['damaged']);
});

it('refuses edits, and a name that is taken or odd', async () => {
  await expect(editImage(saved(imageOf([])), () => undefined)).rejects.toMatchObject({ code: 'unsupported' });
  expect(() => registerFormat({ ...format, name: 'f2fs' })).toThrow('already');
  expect(() => registerFormat({ ...format, name: 'My FS' })).toThrow('lower-case');
});
