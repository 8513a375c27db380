// Compressed files and zip archives, as the real programs write them.
import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { decodeXz } from '../../src/codecs/compression/xz/decoder.js';
import { openImageFile } from '../../src/engine/open/image-file.js';
import { portablePlatform } from '../../src/engine/platform.js';
import { openImage } from '../../src/node/index.js';
import { nodePlatform } from '../../src/node/platform.js';
import { flashfs, hasProgram, run, scratch } from '../support/cli.js';
import { buildBytes, bytesOf, flipped, saved } from '../support/images.js';
import { dir, file, noise, prose, sha256 } from '../support/trees.js';

const hasTools = ['xz', 'zstd', 'lz4', 'bzip2', 'zip'].every(hasProgram);
const IMAGE = buildBytes('jffs2', dir({ f: file(noise(30_000)) }));
const PLAIN = Buffer.concat([prose(90_000), noise(140_000), Buffer.alloc(200_000), prose(70_001, 2)]);

/** What a command line writes, given these files. */
function made(line, files) {
  const at = scratch();
  for (const [name, bytes] of Object.entries(files)) writeFileSync(at(name), bytes);
  const { status, stderr } = run('sh', ['-c', `(${line}) > out`], { cwd: at('.') });
  expect([status, stderr]).toEqual([0, '']);
  return readFileSync(at('out'));
}

const zipOf = (files, flags = '') =>
  made(`zip -q ${flags} a.zip ${Object.keys(files).join(' ')}; cat a.zip`, files);

async function unwrapped(bytes, platform = nodePlatform) {
  const opened = await openImageFile(platform, bytes);
  const result = { names: opened.wrappers.map(({ name }) => name), hash: sha256(bytesOf(opened.source)) };
  opened.close();
  return result;
}

describe.skipIf(!hasTools)('packed images', () => {
  const opcodes = Buffer.from('00ffe8e9eb4801f0f8407f9490101650a0', 'hex');
  const code = noise(150_001).map((byte, at) => opcodes[byte % (at < 30_000 ? 4 : opcodes.length)]);

  it.each([
    'x86',
    'powerpc',
    'ia64',
    'arm',
    'armthumb',
    'sparc',
    'arm64',
    'delta=dist=256',
    'x86=start=7 --delta',
  ])('undoes xz --%s', (filter) => {
    const packed = made(`xz --${filter} --lzma2=preset=0 < in`, { in: code });
    expect(sha256(decodeXz(packed, code.length))).toBe(sha256(code));
    expect(() => decodeXz(packed, code.length - 1)).toThrow('more than its stated size');
  });

  it.each([
    ['xz', 'xz -0 -C crc32 --block-size=100000 < in'],
    ['xz', 'head -c 999 in | xz -0 -C sha256; head -c 8 /dev/zero; tail -c +1000 in | xz -0'],
    ['lzma', 'xz -0 -F lzma < in'],
    ['zstd', 'zstd -qc in'],
    ['zstd', "printf 'P*M\\030\\1\\0\\0\\0x'; head -c 999 in | zstd; tail -c +1000 in | zstd"],
    ['lz4', 'lz4 -qc -B4 -BD -BX --content-size in'],
    ['lz4', 'lz4 -qc in'],
    ['lz4', 'lz4 -qlc in'],
    ['bzip2', 'head -c 999 in | bzip2; tail -c +1000 in | bzip2 -1'],
    ['gzip', 'gzip -c in'],
    ['zip', 'zip -q - in | cat'],
    ['zip', 'zip -q -0 -fz a.zip in; cat a.zip'],
    ['zip', 'zip -q -Z bzip2 a.zip in; cat a.zip'],
  ])('unpacks %s from `%s`, and refuses it cut short', async (name, line) => {
    const packed = made(line, { in: PLAIN });
    for (const platform of [nodePlatform, portablePlatform])
      expect(await unwrapped(packed, platform)).toEqual({ names: [name], hash: sha256(PLAIN) });
    await expect(unwrapped(packed.subarray(0, -5))).rejects.toThrow(`damaged ${name} file`);
  });

  it.each(['xz -0', 'xz -0 -F lzma', 'lz4 -ql'])(
    'goes on past a full window or block of %s',
    async (program) => {
      const long = Buffer.alloc(9_000_001, prose(50_003));
      expect((await unwrapped(made(`${program} < in`, { in: long }))).hash).toBe(sha256(long));
    },
  );

  it.each(['xz -0', 'zstd', 'lz4 -q', 'bzip2', 'gzip', 'zip -q'])(
    'sees a flipped bit in %s',
    async (program) => {
      const packed = made(`${program} < in | cat`, { in: IMAGE });
      await expect(openImage(flipped(packed, 9000))).rejects.toThrow(/is a damaged \w+ file/);
    },
  );

  it('nests wrappers in any order, up to a limit', async () => {
    const nested = made('bzip2 < in | gzip | lz4 -q | zstd | gzip | xz -0', { in: IMAGE });
    expect((await unwrapped(nested)).names).toEqual(['xz', 'gzip', 'zstd', 'lz4', 'gzip', 'bzip2']);
    await expect(unwrapped(gzipSync(nested))).rejects.toThrow('nested more than 6 deep');
  });

  it.each(['xz -0', 'xz -0 -F lzma', 'zstd', 'lz4 -ql', 'bzip2'])(
    'reads past a kernel in %s',
    async (program) => {
      const kernel = made(`${program} < in`, { in: prose(9000) });
      const padded = Buffer.concat([kernel], 8192);
      expect((await openImage(Buffer.concat([padded, IMAGE]))).info()).toMatchObject({
        offset: 8192,
        containers: [],
      });
    },
  );

  it('finds the one image in a zip archive, or lists the members', async () => {
    const image = await openImage(zipOf({ README: 'notes', rootfs: IMAGE }));
    expect(image.check()).toMatchObject([
      { code: 'wrapper-extras', message: expect.stringContaining('README') },
    ]);
    await expect(openImage(zipOf({ a: IMAGE, b: 'x', c: gzipSync(IMAGE) }))).rejects.toThrow(
      /2 images.*: a, c$/,
    );
    await expect(openImage(zipOf({ a: 'x', b: 'y' }))).rejects.toThrow('which holds a, b');
    await expect(openImage(zipOf({ a: IMAGE }, '-P secret'))).rejects.toThrow('a is encrypted');
  });

  it('keeps an LZ4 frame through an edit, but not the legacy format', async () => {
    const image = saved(made('lz4 -q < in', { in: buildBytes('jffs2', dir({ f: file(noise(150_000)) })) }));
    expect(flashfs(['mkdir', image, '/d']).status).toBe(0);
    const edited = await openImage(made('lz4 -qd < in', { in: readFileSync(image) }));
    expect([edited.stat('/d').type, edited.check()]).toEqual(['dir', []]);
    expect(flashfs(['mkdir', saved(made('lz4 -ql < in', { in: IMAGE })), '/d']).status).toBe(2);
  });

  it('refuses bombs', async () => {
    const claiming = zipOf({ a: IMAGE }, '-fz');
    const size = Buffer.alloc(8);
    size.writeUInt32LE(IMAGE.length);
    claiming[claiming.lastIndexOf(size) + 5] = 1;
    await expect(openImage(claiming)).rejects.toThrow('limit of 128 GiB');
    await expect(openImage(Buffer.concat(Array(1100).fill(made('xz -0 < in', { in: '' }))))).rejects.toThrow(
      'streams',
    );
    const blocks = Buffer.concat(Array(2 ** 20 + 1).fill(Buffer.from('02001000', 'hex')));
    const zeros = Buffer.concat([Buffer.from('28b52ffd0058', 'hex'), blocks, Buffer.from('010000', 'hex')]);
    await expect(openImage(zeros)).rejects.toThrow('limit of 128 GiB');
  });

  it.each([
    ['the bare image, without the xz wrapper', () => made('xz -0 < in', { in: IMAGE }), (bytes) => bytes],
    [
      'the image in gzip, without the 4 bytes after the gzip data',
      () => Buffer.concat([gzipSync(IMAGE), Buffer.from('FWx0')]),
      gunzipSync,
    ],
    [
      'the image in gzip, without the zip wrapper and the other members of the zip archive (b)',
      () => zipOf({ a: gzipSync(IMAGE), b: 'x' }),
      gunzipSync,
    ],
  ])('saves %s only to another file', async (written, make, unpack) => {
    const bytes = make();
    const image = saved(bytes);
    const output = `${image}.new`;
    for (const flags of [[], ['-o', image]]) {
      const refused = flashfs(['mkdir', image, '/d', ...flags]);
      expect([refused.status, refused.stderr]).toEqual([2, expect.stringContaining(written)]);
    }
    expect(flashfs(['mkfs', '--like', image, image, image]).status).toBe(2);
    expect(readFileSync(image).equals(bytes)).toBe(true);
    const { status, stderr } = flashfs(['mkdir', image, '/d', '-o', output]);
    expect([status, stderr]).toEqual([0, expect.stringContaining(written)]);
    expect((await openImage(unpack(readFileSync(output)))).stat('/d').type).toBe('dir');
  });
});
