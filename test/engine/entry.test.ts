// The entry `flashfs/engine`, and what it shares with `flashfs`.
import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import * as engine from '../../src/engine/index.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { gzip } from '../../src/mtd/wrappers/packed/compressions.js';
import { portableGzip } from '../../src/mtd/wrappers/portable-gzip.js';
import { nativeGzip } from '../../src/node/image/gzip.js';
import { editImage, openImage } from '../../src/node/index.js';
import { PROJECT, run } from '../support/cli.js';
import { noise } from '../support/trees.js';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

it('builds, edits, compares, repairs and simulates over bytes, and changes no input', async () => {
  const { bytes: empty } = await engine.buildImage({ type: 'jffs2', size: 1 << 20 });
  const before = sha256(empty);
  const { bytes, result } = await engine.editImage(empty, (image) => {
    image.writeFile('/a', 'hello');
    return image.stat('/a').size;
  });
  expect(result).toBe(5);
  expect(sha256(empty)).toBe(before);
  const { differences } = await engine.diff(empty, bytes, { ignore: ['mtime'] });
  expect(differences).toMatchObject([{ path: '/a', kind: 'added' }]);
  expect(await engine.buildImage({ type: 'yaffs2', source: bytes })).toMatchObject({ entries: 1 });
  expect(sha256((await engine.repairImage(bytes)).bytes)).toBe(sha256(bytes));
  expect((await engine.replayImage(bytes)).steps).toEqual([]);
  expect((await engine.simulate(bytes, { steps: 5 })).steps).toBe(5);
});

it('refuses a path, what is no image, and a reader that returns too little', async () => {
  await expect(engine.openImage('dump.bin')).rejects.toMatchObject({ code: 'usage' });
  await expect(engine.openImage(new ArrayBuffer(8))).rejects.toMatchObject({ code: 'usage' });
  const short = { size: 4096, read: () => new Uint8Array(1) };
  await expect(engine.openImage(short)).rejects.toMatchObject({ code: 'io' });
});

it('shares its error class and its formats with the main entry, as both are shipped', () => {
  const program = `import * as node from 'flashfs'; import * as engine from 'flashfs/engine';
    engine.registerFormat({ name: 'any', detect: ({ size }) => size, read: () => [] });
    console.log(node.FlashfsError === engine.FlashfsError, (await node.openImage(Buffer.from('x'))).format);`;
  const { stdout } = run(process.execPath, ['--input-type=module', '-e', program], { cwd: PROJECT });
  expect(stdout).toBe('true any\n');
});

it('saves the right bytes of an edit that is too large to stay in memory', async () => {
  const content = noise(24 << 20);
  const { bytes } = await engine.buildImage({ type: 'f2fs', size: 96 << 20 });
  let saved;
  const output = (image) => {
    saved = image;
  };
  await editImage(bytes, (image) => image.writeFile('/large', content), { output });
  const image = await openImage(saved);
  expect(sha256(image.readFile('/large'))).toBe(sha256(content));
  expect(image.check()).toEqual([]);
});

describe.each(Object.entries({ portableGzip, nativeGzip }))('%s', (_name, codec) => {
  const plain = Buffer.concat([noise(1_200_000), Buffer.alloc(3 << 20)]);
  const packed = gzipSync(plain, { level: 1 });
  async function unpack(...parts) {
    const context = {
      name: 'f',
      scratch: () => new Overlay(),
      gzip: codec,
      fileSize: 0,
      holdsFileSystem: () => false,
    };
    const { contents, extras } = await gzip.open(memorySource(Buffer.concat(parts)), context);
    return [sha256(contents.read(0, contents.size)), extras].join(' ').trim();
  }

  it('unpacks every member, and tells of anything but zeros after the last', async () => {
    expect(await unpack(packed, Buffer.alloc(99))).toBe(sha256(plain));
    expect(await unpack(packed, gzipSync('more'))).toBe(sha256(Buffer.concat([plain, Buffer.from('more')])));
    expect(await unpack(packed, Buffer.from('a kernel'))).toBe(
      `${sha256(plain)} the 8 bytes after the gzip data`,
    );
    expect(await unpack(packed, Buffer.from('\0\0a kernel'))).toContain('the 10 bytes after');
  });

  it('refuses a file that is cut short or fails its checksum', async () => {
    await expect(unpack(packed.subarray(0, -3))).rejects.toThrow('ends early');
    await expect(unpack(packed.subarray(0, -30))).rejects.toThrow('unexpected end of file');
    await expect(unpack(packed.subarray(0, -8), Buffer.alloc(8))).rejects.toThrow(
      'does not match its checksum',
    );
  });

  it('packs what zlib unpacks', async () => {
    const store = new Overlay();
    await codec.pack(memorySource(plain), store);
    expect(sha256(gunzipSync(store.read(0, store.size)))).toBe(sha256(plain));
  });
});
