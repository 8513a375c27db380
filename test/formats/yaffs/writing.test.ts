// What builds and edits write, for chips of which the image tells little.

import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { writeCheckpoint } from '../../../src/formats/yaffs/checkpoint/write.js';
import { SEQUENCE, TAGS } from '../../../src/formats/yaffs/layout.js';
import { mount } from '../../../src/formats/yaffs/read/mount.js';
import { deviceOf } from '../../../src/formats/yaffs/structures/chip.js';
import { planGeometry } from '../../../src/formats/yaffs/write/build/plan.js';
import { Pool } from '../../../src/formats/yaffs/write/pool.js';
import { attachDevice } from '../../../src/mtd/chip/device.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { buildImage, editImage, openImage, repairImage } from '../../../src/node/index.js';
import { scratch } from '../../support/cli.js';
import { buildBytes, bytesOf, inspect, saved } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, sha256 } from '../../support/trees.js';
import { asMkyaffs2image } from './mkyaffs2image.js';

const K = 1024;
const PAGE = 2048;
const STRIDE = PAGE + 64;
const tree = dir({ a: file(noise(300 * K)), b: file('b') });

function sequencesOf(bytes) {
  const sequences = new Set();
  for (let at = PAGE; at < bytes.length; at += STRIDE)
    sequences.add(bytes.readUInt32LE(at + TAGS.offsetOf('sequence')));
  sequences.delete(0xffff_ffff);
  return [...sequences];
}

async function codesOfBuild(options) {
  const { findings } = await buildImage(scratch()('image'), { type: 'yaffs2', ...options });
  return findings.map(({ code }) => code);
}

describe('without a block size', () => {
  it.each([{}, { size: 4096 * K }])('a build with %j and its edits suit every chip', async (options) => {
    const path = saved(buildBytes('yaffs2', tree, options));
    for (const pages of [32, 128])
      expectEntries((await inspect(path, { eraseSize: pages * PAGE })).entries, manifestOf(tree));
    await editImage(path, (image) => {
      image.writeFile('/c', noise(200 * K));
      image.remove('/b');
    });
    // The deletion record needs a higher number, which starts where a block does on every chip.
    expect(sequencesOf(readFileSync(path))).toEqual([SEQUENCE.lowest, SEQUENCE.lowest + SEQUENCE.toolStep]);
    for (const pages of [32, 256]) {
      const { entries, errors } = await inspect(path, { eraseSize: pages * PAGE });
      expect(errors).toEqual([]);
      expect(entries.map((entry) => entry.path)).toEqual(['/a', '/c']);
    }
    const { info, findings } = await inspect(path);
    expect(findings).toEqual([]);
    expect(info.eraseSizeSource).toBe('assumed');
    expect(info.mkfs).not.toContain('--erase-size');
  });

  it('edits append to our own build, and keep its history', async () => {
    const built = buildBytes('yaffs2', tree);
    const path = saved(built);
    await editImage(path, (image) => image.writeFile('/c', 'first'));
    await editImage(path, (image) => image.writeFile('/c', 'second'));
    await editImage(path, (image) => image.remove('/a'));
    await editImage(path, (image) => image.remove('/c'));
    expect(readFileSync(path).subarray(0, built.length).equals(built)).toBe(true);
    const image = await openImage(path);
    const versions = [...image.history()].map((version) => [version.path, version.sha256]);
    image.close();
    for (const [name, content] of [
      ['/a', noise(300 * K)],
      ['/c', 'first'],
      ['/c', 'second'],
    ])
      expect(versions).toContainEqual([name, sha256(Buffer.from(content))]);
  });

  it("mkyaffs2image's image is appended to by a new file, and rewritten by each deletion", async () => {
    const built = asMkyaffs2image(buildBytes('yaffs2', tree));
    const path = saved(built);
    const codes = [];
    const options = { onFinding: ({ code }) => codes.push(code) };
    await editImage(path, (image) => image.writeFile('/c', noise(200 * K)), options);
    expect(readFileSync(path).subarray(0, built.length).equals(built)).toBe(true);
    expect(codes).toEqual([]);
    for (const name of ['/a', '/b']) await editImage(path, (image) => image.remove(name), options);
    expect(codes).toEqual(['image-rewritten', 'image-rewritten']);
    expect(await inspect(path)).toMatchObject({ entries: [{ path: '/c' }], findings: [] });
  });

  it('a deletion rewrites the tree if no block is left that starts on every chip', async () => {
    const path = saved(buildBytes('yaffs2', dir({ a: file(noise(520 * K)) }), { size: 1024 * K }));
    const codes = [];
    await editImage(path, (image) => image.remove('/a'), { onFinding: ({ code }) => codes.push(code) });
    expect(codes).toEqual(['image-rewritten']);
    expect(sequencesOf(readFileSync(path))).toEqual([SEQUENCE.lowest]);
  });

  it('summaries are written with a warning, and do not turn the guess into a fact', async () => {
    expect(await codesOfBuild({ summary: true })).toEqual(['erase-size-assumed']);
    const path = saved(buildBytes('yaffs2', tree, { summary: true }));
    await editImage(path, (image) => image.writeFile('/c', noise(200 * K)));
    expect(sequencesOf(readFileSync(path))).toEqual([SEQUENCE.lowest]);
    expect((await inspect(path)).info).toMatchObject({ eraseSizeSource: 'assumed', features: ['summaries'] });
  });

  it('a build counts bad blocks in the usual size, and says so', async () => {
    const options = { size: 4096 * K, badBlocks: [3] };
    const path = scratch()('image');
    const { findings } = await buildImage(path, { type: 'yaffs2', ...options });
    expect(findings).toMatchObject([
      { code: 'erase-size-assumed', message: expect.stringContaining('128 KiB') },
    ]);
    await editImage(path, (image) => image.writeFile('/c', noise(500 * K)));
    expect((await inspect(path)).info.badBlocks).toEqual([3]);
    const stated = buildBytes('yaffs2', tree, { ...options, eraseSize: 128 * K });
    expect(buildBytes('yaffs2', tree, options).equals(stated)).toBe(true);
  });

  it('an edit asks for it where there is a bad block or a new checkpoint', async () => {
    const bytes = buildBytes('yaffs2', tree, { size: 2048 * K, tagsOffset: 2 });
    await expect(editImage(saved(bytes), () => undefined, { checkpoint: true })).rejects.toThrow(
      '--erase-size',
    );
    bytes[256 * STRIDE + PAGE] = 0;
    const path = saved(bytes);
    const put = (image) => image.writeFile('/c', noise(300 * K));
    await expect(editImage(path, put)).rejects.toThrow('--erase-size');
    await editImage(path, put, { eraseSize: 256 * K });
    const badBlock = (image) => image.subarray(256 * STRIDE, 384 * STRIDE);
    expect(badBlock(readFileSync(path)).equals(badBlock(bytes))).toBe(true);
  });

  it('an image that is padded to smaller blocks than we assume does not grow', async () => {
    const bytes = buildBytes('yaffs2', tree, { size: 2048 * K }).subarray(0, 31 * 32 * STRIDE);
    const edit = editImage(saved(bytes), (image) => image.writeFile('/c', noise(2048 * K)));
    await expect(edit).rejects.toThrow('full');
  });
});

it.each([
  ['64 pages', {}, 64],
  ['a partition', { eraseSize: 16 * K, size: 96 * K }, 48],
])('deletes and renames in a completely full image of %s', async (_, options, pages) => {
  // Three pages are headers.
  const full = dir({ a: file(noise((pages - 3) * PAGE)), b: file('') });
  const path = saved(buildBytes('yaffs2', full, options).subarray(0, pages * STRIDE));
  await expect(editImage(path, (image) => image.mkdir('/d'))).rejects.toThrow('full');
  await editImage(path, (image) => image.move('/a', '/c'));
  await editImage(path, (image) => image.remove('/b'));
  expect(readFileSync(path).length).toBe(pages * STRIDE);
  const entries = [{ path: '/c', sha256: sha256(noise((pages - 3) * PAGE)) }];
  expect(await inspect(path)).toMatchObject({ entries, errors: [] });
});

it('shows its block size still when an edit leaves it less than a block', async () => {
  const path = saved(buildBytes('yaffs2', tree, { eraseSize: 256 * K }));
  await editImage(path, (image) => {
    image.remove('/a');
    image.gc({ scrub: true });
  });
  const { info } = await inspect(path);
  expect(info).toMatchObject({ geometry: { pagesPerBlock: 128 }, eraseSizeSource: 'sequence numbers' });
});

describe('a checkpoint', () => {
  const chip = { size: 1024 * K, eraseSize: 16 * K };

  /** As a device writes it, after `change` has altered what it holds in memory. */
  async function withCheckpoint(firstBlock, change) {
    const path = saved(buildBytes('yaffs2', dir(), chip));
    await editImage(path, (image) => image.writeFile('/f', 'abc'));
    const store = new Overlay();
    store.resize(readFileSync(path).length);
    store.write(0, readFileSync(path));
    const geometry = planGeometry(2, chip);
    const mounted = mount(attachDevice(new Medium(store), deviceOf(geometry)), geometry);
    change?.(mounted);
    const pool = new Pool(mounted, false);
    pool.restock(-1);
    writeCheckpoint(mounted, pool, { pointerBits: 64, firstBlock });
    return bytesOf(store);
  }

  it('comes with a warning, and is not carried over by --like', async () => {
    expect(await codesOfBuild({ ...chip, checkpoint: true })).toEqual(['checkpoint-positions']);
    const like = saved(await withCheckpoint(1));
    expect((await inspect(like)).info.mkfs).not.toContain('--checkpoint');
    expect(await codesOfBuild({ like })).toEqual(['setting-dropped']);
  });

  it.each([2, 9000])('is sound on a partition that starts at block %i', async (firstBlock) => {
    const bytes = await withCheckpoint(firstBlock);
    const path = saved(bytes);
    expect(await inspect(path)).toMatchObject({ info: { checkpoint: true }, findings: [] });
    await repairImage(path);
    expect(readFileSync(path).equals(bytes)).toBe(true);
    const messages = [];
    const onFinding = ({ message }) => messages.push(message);
    await editImage(path, (image) => image.mkdir('/d'), { checkpoint: true, onFinding });
    expect(messages).toEqual([expect.stringContaining(`starts at block ${firstBlock}`)]);
    expect(await inspect(path)).toMatchObject({ info: { checkpoint: true }, findings: [] });
  });

  it('gives the size of a file that ftruncate grew, which outlasts it', async () => {
    const grow = ({ objects }) => {
      [...objects.values()].find(({ header }) => header.name === 'f').header.size = 50_000;
    };
    const path = saved(await withCheckpoint(1, grow));
    const grown = { size: 50_000, sha256: sha256(Buffer.concat([Buffer.from('abc')], 50_000)) };
    expect(await inspect(path)).toMatchObject({ entries: [grown], findings: [] });
    await editImage(path, (image) => image.mkdir('/z'));
    expect(await inspect(path)).toMatchObject({ info: { checkpoint: false }, entries: [grown, {}] });
  });
});

describe('the reserve', () => {
  const eraseSize = 16 * K;

  it.each([
    [59, 5],
    [60, 8],
  ])('of %i blocks is %i, without a checkpoint too', async (blocks, reserved) => {
    const size = blocks * eraseSize;
    const path = saved(buildBytes('yaffs2', dir(), { size, eraseSize }));
    const { space, reservedSize } = (await inspect(path)).info;
    expect(reservedSize).toBe(reserved * eraseSize);
    expect(space.free).toBe(size - space.used - space.dirty - reservedSize);
    const put = (length) => editImage(path, (image) => image.writeFile('/f', noise(length)));
    await expect(put(space.free + eraseSize)).rejects.toThrow(`${reserved} erase blocks`);
    await put(space.free - eraseSize);
  });

  it('is counted by a build and by a check against a partition', async () => {
    const size = 64 * eraseSize;
    const source = saved(buildBytes('yaffs2', dir({ f: file(noise(57 * eraseSize)) })));
    expect(await codesOfBuild({ source, size, eraseSize })).toEqual(['low-reserve']);
    const image = await openImage(source);
    expect(image.check({ size, eraseSize })).toMatchObject([{ code: 'target-reserve' }]);
    image.close();
  });
});
