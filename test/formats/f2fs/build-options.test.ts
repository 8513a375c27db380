import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, editImage, openImage } from '../../../src/node/index.js';
import { flashfs, scratch } from '../../support/cli.js';
import { noise, prose } from '../../support/trees.js';

const KIB = 1024;
const MIB = KIB * KIB;
const NAMES = ['half.bin', 'lib.so', 'plain', 'text.txt'];

/** Each 16 KiB of `half.bin` compresses to three blocks. */
function withSource() {
  const at = scratch();
  mkdirSync(at('tree'));
  for (const name of NAMES) writeFileSync(at('tree', name), prose(128 * KIB));
  writeFileSync(at('tree/half.bin'), Buffer.concat([noise(9 * KIB), prose(7 * KIB)]));
  return at;
}

/** For each file that starts with a compressed cluster, the algorithm and the cluster's size in KiB. */
async function clustersIn(path) {
  const image = await openImage(path);
  try {
    expect(image.check().filter(({ severity }) => severity !== 'note')).toEqual([]);
    const firsts = image.list('/').map(({ path }) => [path.slice(1), image.extents(path)[0]]);
    const clusters = firsts.filter(([, first]) => first.kind === 'cluster');
    return Object.fromEntries(
      clusters.map(([name, first]) => [name, `${first.fields.compression} ${first.end / KIB}`]),
    );
  } finally {
    image.close();
  }
}

async function infoOf(path) {
  const image = await openImage(path);
  try {
    return image.info();
  } finally {
    image.close();
  }
}

describe('building F2FS', () => {
  it('stores hot and cold extensions without the dot, as Linux matches them', async () => {
    const image = scratch()('image');
    await buildImage(image, { type: 'f2fs', coldExtensions: ['.mp3', '*.ogg'], hotExtensions: ['.sqlite3'] });
    expect(readFileSync(image).includes('mp3\0\0\0\0\0ogg\0\0\0\0\0sqlite3\0')).toBe(true);
  });

  it('chooses a size with the whole reserve for large sections', async () => {
    const { findings } = await buildImage(scratch()('image'), { type: 'f2fs', segmentsPerSection: 3 });
    expect(findings).toEqual([]);
  });

  it.each([
    [{}, NAMES],
    [{ compressExtensions: ['so', '.txt'] }, ['lib.so', 'text.txt']],
    [{ compressExtensions: ['*.so'] }, ['lib.so']],
    [{ compressExtensions: ['*'] }, NAMES],
    [{ nocompressExtensions: ['so', ''] }, ['half.bin', 'text.txt']],
    [{ minSavedBlocks: 2 }, ['lib.so', 'plain', 'text.txt']],
  ])('with %j compresses %j', async (options, names) => {
    const at = withSource();
    await buildImage(at('image'), { type: 'f2fs', source: at('tree'), compression: ['lz4'], ...options });
    expect(Object.keys(await clustersIn(at('image')))).toEqual(names);
  });

  it('takes compression from --like, for old files and new, unless an option replaces it', async () => {
    const at = withSource();
    const options = { clusterSize: 64 * KIB, compressExtensions: ['so'], releaseSavedBlocks: true };
    await buildImage(at('model'), { type: 'f2fs', source: at('tree'), compression: ['zstd'], ...options });
    writeFileSync(at('tree/new'), prose(128 * KIB));
    await buildImage(at('same'), { like: at('model'), source: at('tree') });
    expect(await clustersIn(at('same'))).toEqual({ 'lib.so': 'zstd 64', new: 'zstd 64' });
    expect((await infoOf(at('same'))).mkfs).toContain('--cluster-size 64K --release-saved-blocks');
    await buildImage(at('other'), { like: at('model'), source: at('model'), clusterSize: 32 * KIB });
    expect(await clustersIn(at('other'))).toEqual({ 'lib.so': 'zstd 32' });
    await buildImage(at('none'), { like: at('model'), source: at('model'), compression: ['none'] });
    expect(await clustersIn(at('none'))).toEqual({});
  });

  it('gives an image whose zstd files an edit compresses again', async () => {
    const at = withSource();
    await buildImage(at('image'), { type: 'f2fs', source: at('tree'), compression: ['zstd'] });
    // A process of its own, which has not loaded the encoder for a build.
    expect(flashfs(['put', at('image'), at('tree/text.txt'), '/lib.so']).stderr).toBe('');
    await editImage(at('image'), (image) => image.writeFile('/plain', prose(64 * KIB, 2)));
    expect(await clustersIn(at('image'))).toMatchObject({ 'lib.so': 'zstd 16', plain: 'zstd 16' });
  });

  it('takes the overprovision in percent, in place of that of --like', async () => {
    const at = scratch();
    await buildImage(at('model'), { type: 'f2fs', size: 512 * MIB, overprovision: 12.5 });
    await buildImage(at('same'), { like: at('model') });
    await buildImage(at('other'), { like: at('model'), overprovision: 50 });
    expect((await infoOf(at('same'))).segments).toMatchObject({ reserved: 24, overprovision: 52 });
    expect((await infoOf(at('other'))).segments).toMatchObject({ reserved: 12, overprovision: 130 });
  });

  const lz4 = { compression: ['lz4'] };
  it.each([
    [{ clusterSize: 64 * KIB }, '--cluster-size needs --compression'],
    [{ ...lz4, clusterSize: 8 * KIB }, 'a power of two from 16K to 1M'],
    [{ ...lz4, clusterSize: 48 * KIB }, 'a power of two'],
    [{ ...lz4, minSavedBlocks: 4 }, 'from 1 to 3'],
    [{ ...lz4, compressExtensions: ['a'], nocompressExtensions: ['b'] }, 'cannot be combined with'],
    [{ overprovision: 0.001 }, 'from 0.01 to 99'],
    [{ overprovision: 5, overprovisionSegments: 20 }, 'cannot be combined with'],
    [{ overprovision: 1, size: 64 * MIB }, 'it needs --size'],
  ])('refuses %j', async (options, message) => {
    await expect(buildImage(scratch()('image'), { type: 'f2fs', ...options })).rejects.toThrow(message);
  });

  it('writes a block map that leads to the bytes, and never over an input or the image', async () => {
    const at = withSource();
    writeFileSync(at('tree/small'), 'inline');
    const options = { type: 'f2fs', source: at('tree') };
    await buildImage(at('image'), { ...options, blockMap: at('map') });
    const lines = readFileSync(at('map'), 'utf8').trimEnd().split('\n');
    const image = readFileSync(at('image'));
    expect(lines.map((line) => line.split(' ')[0])).toEqual(NAMES.map((name) => `/${name}`));
    for (const line of lines) {
      const [path, first, last] = line.split(/[ -]/);
      expect(image.subarray(first * 4096, last * 4096 + 4096).equals(readFileSync(at('tree', path)))).toBe(
        true,
      );
    }

    const refusalOf = (more) => expect(buildImage(at('new'), { ...options, ...more })).rejects;
    await refusalOf({ blockMap: at('new') }).toThrow('two outputs');
    await refusalOf({ blockMap: at('tree/plain') }).toThrow('inside the source folder');
    await refusalOf({ blockMap: at('image'), like: at('image') }).toThrow('would overwrite');
    await refusalOf({ blockMap: at('other'), type: 'jffs2' }).toThrow('does not apply to jffs2');
    writeFileSync(at('tree/line\nbreak'), prose(8 * KIB));
    await refusalOf({ blockMap: at('other') }).toThrow('line break');
    expect([existsSync(at('new')), existsSync(at('other'))]).toEqual([false, false]);
  });
});
