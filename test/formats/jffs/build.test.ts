import { linkSync, mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { jffs } from '../../../src/formats/jffs/format.js';
import { buildImage, editImage } from '../../../src/node/index.js';
import { volumeTree } from '../../../src/vfs/tree/walk.js';
import { scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { buildBytes, inspect } from '../../support/images.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';
import { BLOCK, sample, texts } from './nodes.js';

describe('building jffs', () => {
  it('gives the very bytes that mkfs.jffs does', () => {
    const theirs = sample('mkfs-big-endian').bytes();
    const tree = volumeTree(new Device(jffs, theirs).mount());
    expect(buildBytes('jffs', tree, { endian: 'big', eraseSize: BLOCK }).equals(theirs)).toBe(true);
  });

  it('turns hard links into copies with a warning, in mkfs and in put', async () => {
    const at = scratch();
    mkdirSync(at('tree'));
    writeFileSync(at('tree/a'), 'shared');
    linkSync(at('tree/a'), at('tree/b'));
    const { findings } = await buildImage(at('image'), { type: 'jffs', source: at('tree') });
    await editImage(at('image'), (image) => image.put(at('tree'), '/'), {
      onFinding: (each) => findings.push(each),
    });
    expect(findings.map(({ code, paths }) => [code, ...paths])).toEqual([
      ['link-copied', '/b'],
      ['link-copied', '/tree/b'],
    ]);
    expect(await texts(at('image'))).toEqual({
      '/a': 'shared',
      '/b': 'shared',
      '/tree/a': 'shared',
      '/tree/b': 'shared',
    });
  });

  it('stores no holes, and keeps the size of a file that ends in one', async () => {
    const bytes = buildBytes('jffs', dir({ sparse: file('x', { size: 3_000_000 }) }));
    expect(bytes.length).toBeLessThan(40_000);
    expect((await inspect(bytes)).entries[0].sha256).toBe(
      sha256(Buffer.concat([Buffer.from('x')], 3_000_000)),
    );
  });

  it('wants a free block, and warns of less than the reserve', async () => {
    const tree = dir({ big: file(noise(60_000)) });
    expect(() => buildBytes('jffs', tree, { size: 4 * BLOCK, eraseSize: BLOCK })).toThrow('needs --size 80K');
    const { findings } = await buildImage(scratch()('image'), {
      type: 'jffs',
      size: 4 * BLOCK,
      eraseSize: BLOCK,
    });
    expect(findings.map(({ code }) => code)).toEqual(['low-reserve']);
  });

  it('refuses an erase size that is no power of two', () => {
    expect(() => buildBytes('jffs', dir(), { eraseSize: 3 * BLOCK })).toThrow('a power of two');
  });
});
