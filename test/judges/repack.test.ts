import { closeSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, diff, openImage } from '../../src/node/index.js';
import { scratch } from '../support/cli.js';
import { corpus, hasCorpus } from '../support/judges.js';

const images = ['jffs2', 'yaffs1', 'yaffs2', 'f2fs', 'jffs', 'ext3'].flatMap((format) =>
  corpus(format).map((image) => ({ format, ...image })),
);

async function geometryOf(path) {
  const image = await openImage(path);
  const { format, geometry, badBlocks } = image.info();
  image.close();
  return { format, geometry, badBlocks };
}

describe.skipIf(!hasCorpus)('unpacking and repacking the corpus', () => {
  it.each(images.filter(({ manifest }) => !manifest.damaged))('keeps $format/$name', async ({ bytes }) => {
    const at = scratch();
    writeFileSync(at('model'), bytes());
    const [image, fd] = [await openImage(at('model')), openSync(at('tar'), 'w')];
    const findings = image.extractTar((piece) => writeSync(fd, piece));
    // A tar has no inode flags, but the repack takes them from the model.
    expect(findings.filter(({ code }) => code !== 'flag-dropped')).toEqual([]);
    closeSync(fd);
    image.close();
    await buildImage(at('copy'), { like: at('model'), source: at('tar') });
    expect(await geometryOf(at('copy'))).toEqual(await geometryOf(at('model')));
    expect((await diff(at('model'), at('copy'))).differences).toEqual([]);
  });
});
