import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { denseZlib } from '../../../src/codecs/compression/zlib/portable.js';
import { jffs2 } from '../../../src/formats/jffs2/format.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { buildImage, editImage } from '../../../src/node/index.js';
import { buildOn } from '../../../src/vfs/contract/format.js';
import { buildBytes, bytesOf, inspect, saved } from '../../support/images.js';
import { dir, expectEntries, file, noise, sha256 } from '../../support/trees.js';

const K = 1024;
const END_MARKER = Buffer.from('deadc0de', 'hex');
const tree = dir({ f: file(noise(40 * K)) });

async function rebuilt(bytes, source = bytes) {
  const output = saved(Buffer.alloc(0));
  const { findings } = await buildImage(output, { like: saved(bytes), source: saved(source) });
  return { bytes: readFileSync(output), findings };
}

it.each([
  { cleanMarkerSize: 0, padTo: 0 },
  { cleanMarkerSize: 0, size: 128 * K },
  { cleanMarkerSize: 32, size: 128 * K },
  { nodeSize: 8 * K },
  { nodeSize: K },
  { endMarker: true },
  { endMarker: true, size: 128 * K },
  { endMarker: true, eraseSize: 64 * K },
  { endMarker: true, size: 128 * K, pageSize: 512, oobSize: 16 },
])('--like gives the same bytes for an image built with %j', async (options) => {
  const bytes = buildBytes('jffs2', tree, { eraseSize: 16 * K, ...options });
  expect((await rebuilt(bytes)).bytes.equals(bytes)).toBe(true);
});

it('--like warns of the first xattr', async () => {
  const labelled = dir({ f: { ...file('x'), xattrs: new Map([['user.k', Buffer.from('v')]]) } });
  const { findings } = await rebuilt(buildBytes('jffs2', tree), buildBytes('jffs2', labelled));
  expect(findings).toMatchObject([{ code: 'first-xattr' }]);
});

it('packs tightly what just misses its size', async () => {
  // With two letters, the longest match is one of very many, and only the densest deflate tries them all.
  const random = new Random(1);
  const code = Buffer.from(random.bytes(100_000).map((byte) => byte & 1));
  const store = new Overlay();
  const layout = { eraseSize: 4 * K, padTo: 0 };
  buildOn(
    new Medium(store),
    jffs2.build(dir({ code: file(code) }), layout, { zlib: denseZlib, report() {} }),
  );
  const original = bytesOf(store);
  expect(buildBytes('jffs2', dir({ code: file(code) }), layout).length).toBeGreaterThan(original.length);
  const { bytes } = await rebuilt(original);
  expect(bytes).toHaveLength(original.length);
  expectEntries((await inspect(bytes)).entries, (await inspect(original)).entries);
});

describe('an edit keeps the end marker after the last block', () => {
  async function put(bytes, content) {
    const path = saved(bytes);
    await editImage(path, (image) => image.writeFile('/new', content));
    const { entries, errors } = await inspect(path);
    expect([entries[1].sha256, errors]).toEqual([sha256(content), []]);
    const after = readFileSync(path);
    return { markerAt: after.indexOf(END_MARKER), size: after.length };
  }
  const built = (options) => buildBytes('jffs2', tree, { eraseSize: 16 * K, endMarker: true, ...options });

  it('where it is, if there is room', async () => {
    expect(await put(built(), noise(K, 2))).toEqual({ markerAt: 48 * K, size: 48 * K + 4 });
  });

  it('further on, if there is none', async () => {
    expect(await put(built(), noise(30 * K, 2))).toEqual({ markerAt: 80 * K, size: 80 * K + 4 });
  });

  it('within the size of a padded image', async () => {
    const padded = built({ size: 128 * K });
    expect(await put(padded, noise(30 * K, 2))).toEqual({ markerAt: 80 * K, size: 128 * K });
    await expect(put(padded, noise(80 * K, 2))).rejects.toThrow(/the image is full/);
  });
});
