// What flashfs writes must suit the true flash, also when the image does not show what that is.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { crc32 } from '../../../src/codecs/checksums/crc32.js';
import { buildImage, editImage, repairImage } from '../../../src/node/index.js';
import { buildBytes, flipped, inspect, saved } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { data, entry } from './nodes.js';

const K = 1024;
const build = (length, options) => buildBytes('jffs2', dir({ a: file(noise(length)) }), options);
const put = (path, length, name = '/new') =>
  editImage(path, (image) => image.writeFile(name, noise(length, 7)));
const pathsOf = ({ entries }) => entries.map(({ path }) => path);

async function copyLike(path, options = {}) {
  await buildImage(`${path}.copy`, { like: path, source: path, ...options });
  return readFileSync(`${path}.copy`);
}

describe.each([
  { eraseSize: 4 * K, cleanMarkerSize: 0, size: 200 * K },
  { eraseSize: 64 * K, cleanMarkerSize: 0, size: 320 * K },
  { eraseSize: 8448, cleanMarkerSize: 0, size: 8448 * 32 },
  { eraseSize: 8448, cleanMarkerSize: 0, size: 8448 * 27 },
  { eraseSize: 8448, cleanMarkerSize: 0 },
  { eraseSize: 8448 },
  { eraseSize: 12 * K, cleanMarkerSize: 0, size: 204 * K },
  { eraseSize: 16 * K, pageSize: 512, size: 272 * K },
  { eraseSize: 64 * K, pageSize: 2 * K, size: 448 * K },
  { eraseSize: 126 * K, pageSize: 2 * K, size: 630 * K },
  { eraseSize: 128 * K, pageSize: 2 * K },
])('%j', (options) => {
  const { eraseSize, size } = options;

  it.each([3000, 7000, 10_000])('with %i bytes is edited and copied for that flash', async (length) => {
    const path = saved(build(length, options));
    const before = (await inspect(path)).info.geometry;
    await put(path, 9000, '/gone');
    await put(path, (eraseSize > 64 * K ? 130_000 : 40_000) - length);
    await editImage(path, (image) => image.remove('/gone'));
    expect((await inspect(path)).info.geometry.pageSize).toBe(before.pageSize);
    await editImage(path, (image) => image.gc());
    for (const bytes of [readFileSync(path), await copyLike(path)]) {
      const result = await inspect(bytes, { eraseSize });
      expect(result.problems).toEqual([]);
      expect(pathsOf(result)).toEqual(['/a', '/new']);
      if (size) expect(bytes.length).toBe(size);
    }
  });

  if (size)
    it('does not grow', async () => {
      await expect(put(saved(build(100, options)), size)).rejects.toMatchObject({ code: 'no-space' });
    });
});

it('keeps the length of an image that is padded to its last DataFlash block', async () => {
  const path = saved(build(15_000, { eraseSize: 8448, cleanMarkerSize: 0, padTo: 0 }));
  await expect(put(path, 9000)).rejects.toMatchObject({ code: 'no-space' });
});

it.each([7000, 15_000])('lets an unpadded build of %i bytes in large pages grow', async (length) => {
  const path = saved(build(length, { pageSize: 8 * K }));
  await put(path, 30_000);
  expect(await inspect(path, { pageSize: 8 * K })).toMatchObject({ problems: [], entries: { length: 2 } });
});

describe('zero padding', () => {
  const content = build(20_000, { eraseSize: 16 * K });
  const withZeros = (end, size = end) =>
    Buffer.concat([content, Buffer.alloc(end - content.length), Buffer.alloc(size - end, 0xff)]);

  it.each([[22 * K], [22 * K, 128 * K], [32 * K, 128 * K], [128 * K], [100_001]])(
    'up to %i is no damage, and its space can be used',
    async (end, size) => {
      const path = saved(withZeros(end, size));
      expect(await inspect(path)).toMatchObject({ problems: [], codes: ['zero-padding'] });
      await put(path, 20_000);
      const result = await inspect(path);
      expect(result.findings).toEqual([]);
      expect(pathsOf(result)).toEqual(['/a', '/new']);
      if (size || end > 22 * K) expect(readFileSync(path)).toHaveLength(size ?? end);
    },
  );

  it('does not hide zeros that start inside a node', async () => {
    expect((await inspect(withZeros(32 * K).fill(0, content.length - 100))).errors).not.toEqual([]);
  });

  it('is a warning when nodes follow it', async () => {
    const later = Buffer.concat([entry(1, 9, 'b', 9), data(9, 1, 0, noise(9), 9)]);
    const { problems } = await inspect(Buffer.concat([withZeros(22 * K), later]));
    expect(problems).toMatchObject([{ code: 'zero-padding', severity: 'warning' }]);
  });
});

it('reads the early magic, and does not write to it', async () => {
  const early = (node, covered, crcAt) => {
    const bytes = Buffer.from(node);
    bytes.writeUInt16LE(0x1984);
    bytes.writeUInt32LE(crc32(bytes.subarray(0, 8)), 8);
    bytes.writeUInt32LE(crc32(bytes.subarray(0, covered)), crcAt);
    return bytes;
  };
  const path = saved(
    Buffer.concat([early(entry(1, 2, 'f', 2), 32, 32), early(data(2, 1, 0, noise(9), 9), 60, 64)]),
  );
  expect(await inspect(path)).toMatchObject({ entries: [{ path: '/f', size: 9 }], codes: ['early-magic'] });
  await expect(put(path, 1)).rejects.toThrow(/early magic/);
});

describe('ECC in a 128-byte OOB', () => {
  const options = { pageSize: 2 * K, oobSize: 128, eraseSize: 64 * K, size: 512 * K };
  const stride = 2 * K + 128;
  /** The first and last OOB byte, after the clean marker, that any page uses. */
  function usedOob(bytes) {
    const used = [];
    for (let at = 10; at < 128; at++) {
      for (let page = 0; page < 20; page++) if (bytes[page * stride + 2 * K + at] !== 0xff) used.push(at);
    }
    return [used[0], used.at(-1)];
  }

  it.each([
    [{}, [80, 103]],
    [{ dataEccOffset: 104 }, [104, 127]],
    [{ dataEcc: 'smartmedia' }, [80, 103]],
  ])('built with %j corrects, and stays through edits and --like', async (ecc, place) => {
    const bytes = build(9000, { ...options, ...ecc });
    expect((await inspect(flipped(bytes, 1000))).codes).toEqual(['ecc-corrected']);
    const path = saved(bytes);
    const { mkfs } = (await inspect(path)).info;
    await put(path, 9000);
    for (const image of [readFileSync(path), await copyLike(path)]) {
      expect(usedOob(image)).toEqual(place);
      expect(await inspect(image)).toMatchObject({ findings: [], info: { mkfs } });
    }
  });

  it('that flashfs does not know is unverified, and never replaced in silence', async () => {
    const bytes = build(9000, { ...options, dataEcc: 'none' });
    for (let page = 0; page < 5; page++) bytes.set(noise(28, page + 1), page * stride + 2 * K + 100);
    const path = saved(flipped(bytes, 1000));
    expect((await inspect(path)).codes).toContain('ecc-unverified');
    for (const change of [() => put(path, 1), () => repairImage(path), () => copyLike(path)])
      await expect(change()).rejects.toThrow(/ecc-unverified/);
    expect(await copyLike(path, { dataEcc: 'none' })).toHaveLength(options.size);
  });

  it('between pieces of the data is unverified too', async () => {
    const bytes = build(30_000, { eraseSize: 64 * K });
    for (let at = 700; at < bytes.length - 9; at += 4164) bytes.set(noise(9, at), at);
    await expect(repairImage(saved(bytes))).rejects.toThrow(/ecc-unverified/);
  });
});
