import { expect, it } from 'vitest';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import { formatNamed } from '../../src/engine/registry.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { repairImage } from '../../src/node/index.js';
import { buildOn } from '../../src/vfs/contract/format.js';
import { buildBytes, bytesOf, inspect, saved } from '../support/images.js';
import { dir, symlink } from '../support/trees.js';

const TARGET = 'some/where/else';

/** An image with a NUL in the target. Where a checksum covers it, the writer has to store it. */
function imageWithNul(type, options) {
  const link = symlink(TARGET);
  if (!type.startsWith('jffs')) {
    const image = buildBytes(type, dir({ link }), options);
    image[image.indexOf(TARGET) + 4] = 0;
    return image;
  }
  const tree = dir({ link });
  link.target = TARGET.replace('/', '\0');
  const store = new Overlay();
  buildOn(new Medium(store), formatNamed(type).build(tree, options, { zlib, report: () => undefined }));
  return bytesOf(store);
}

it.each([
  ['f2fs', { size: 64 << 20 }],
  ['ext3', { size: 8 << 20 }],
  ['yaffs2', {}],
  ['jffs2', {}],
  ['jffs', {}],
])('reports a NUL inside the target of a symlink in %s', async (type, options) => {
  const { problems, entries } = await inspect(imageWithNul(type, options));
  expect(problems).toMatchObject([{ code: 'bad-inode', paths: ['/link'] }]);
  expect(entries.find(({ path }) => path === '/link').target).toBe('some');
});

it('repairs such a target in f2fs, and names the loss', async () => {
  const path = saved(imageWithNul('f2fs', { size: 64 << 20 }));
  expect((await repairImage(path)).findings.map(({ code }) => code)).toContain('data-lost');
  expect(await inspect(path)).toMatchObject({ problems: [], entries: [{ target: 'some' }] });
});
