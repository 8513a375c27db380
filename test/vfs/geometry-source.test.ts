import { expect, it } from 'vitest';
import { FORMATS } from '../../src/engine/registry.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { openImage } from '../../src/node/index.js';
import { Device } from '../support/device.js';
import { buildBytes } from '../support/images.js';
import { dir, file } from '../support/trees.js';

const tree = dir({ note: file('hello') });
const NOR = { size: 1 << 20, eraseSize: 1 << 16 };

it.each([
  ['jffs2', {}, {}, { eraseSize: 'assumed' }],
  ['jffs2', NOR, {}, { eraseSize: 'inferred' }],
  ['jffs2', NOR, { eraseSize: 1 << 16 }, { eraseSize: 'given' }],
  ['yaffs2', {}, { pageSize: 2048 }, { pageSize: 'given', oobSize: 'inferred', pagesPerBlock: 'assumed' }],
  ['yaffs1', {}, {}, { eraseSize: 'stored' }],
  ['ext3', { size: 8 << 20 }, {}, { blockSize: 'stored' }],
])(
  'says how the geometry of %s built with %j and opened with %j is known',
  (name, options, hints, expected) => {
    const format = FORMATS.find((each) => each.name === name);
    const bytes = buildBytes(name, tree, options);
    const found = format.find(memorySource(bytes), { hints, before: 1, named: true, atStart: true });
    const { geometry, geometrySources } = new Device(format, bytes, found).mount().describe();
    expect(geometrySources).toMatchObject(expected);
    expect(Object.keys(geometrySources)).toEqual(Object.keys(geometry));
  },
);

it('leaves the sources out of what `info` returns', async () => {
  const image = await openImage(buildBytes('jffs2', tree, NOR));
  expect(image.info()).not.toHaveProperty('geometrySources');
});
