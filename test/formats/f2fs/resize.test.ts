// Resizing, and the editing of the read-only layout, which is built on it.
import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { SEGMENT } from '../../../src/formats/f2fs/layout.js';
import { buildImage, editImage, openImage, repairImage, resizeImage } from '../../../src/node/index.js';
import { scratch } from '../../support/cli.js';
import { buildBytes, bytesOf, inspect, saved } from '../../support/images.js';
import { skippedSpans } from '../../support/sparse.js';
import { gptDisk } from '../../support/tables.js';
import { dir, file, noise, prose, sha256, variedTree } from '../../support/trees.js';
import { NEW_FILE, TREE } from './crafting.js';
import { sparseDevice } from './support.js';

const MIB = 1 << 20;
const GIB = 1 << 30;

async function withImage(path, read) {
  const image = await openImage(path);
  try {
    return read(image);
  } finally {
    image.close();
  }
}

/** All that must not change with the size. */
async function identityOf(path, options = {}) {
  const { entries, problems, info } = await inspect(path, options);
  const { reserved, overprovision } = info.segments;
  return { entries, problems, uuid: info.uuid, features: info.features, reserved, overprovision };
}

it.each([
  [
    'every feature',
    { features: ['inode_checksum', 'sb_checksum', 'quota', 'project_quota'], compression: ['lz4'] },
  ],
  ['sections and a chosen reserve', { segmentsPerSection: 2, reservedSegments: 4, overprovisionSegments: 8 }],
])('grows and shrinks a volume with %s', async (_, options) => {
  const path = saved(buildBytes('f2fs', variedTree(f2fs.limits), options));
  const before = await identityOf(path);
  expect(before).toMatchObject({ problems: [], uuid: expect.any(String), reserved: expect.any(Number) });
  await resizeImage(path, 3 * GIB);
  expect(statSync(path).size).toBe(3 * GIB);
  expect(statSync(path).blocks * 512).toBeLessThan(16 * MIB);
  expect(await identityOf(path)).toEqual(before);
  const { size } = await resizeImage(path, 'min');
  expect(await identityOf(path)).toEqual(before);
  await expect(resizeImage(path, size - 4096)).rejects.toThrow(`it needs ${size / MIB}M or more`);
  expect(statSync(path).size).toBe(size);
});

it('keeps what was fsynced after the last checkpoint, and an inode number beyond the usual NAT', async () => {
  const device = sparseDevice(TREE, { size: 2 * GIB });
  const { editor, volume } = device.edit();
  volume.mounted.fs.nat.nextFree = 600_000;
  const ino = editor.create({ directory: volume.root, name: 'late' }, NEW_FILE);
  editor.write(ino, 0, noise(9000));
  editor.fsync(ino);
  expect(device.mount().pending()).not.toEqual([]);
  device.edit().editor.resize('min');
  const path = saved(bytesOf(device.medium.store));
  expect(await withImage(path, (image) => [image.check(), sha256(image.readFile('/late'))])).toEqual([
    [],
    sha256(noise(9000)),
  ]);
  expect(await withImage(path, (image) => [...image.dump({ inode: 600_000 })].length)).toBeGreaterThan(0);
});

it('leaves a pinned file where it is, or says that it had to move', async () => {
  const path = saved(buildBytes('f2fs', dir({ swap: file(noise(20_000), { flags: ['pin'] }) })));
  const placeOf = () => withImage(path, (image) => image.extents('/swap'));
  const before = { place: await placeOf(), identity: await identityOf(path) };
  const findings = [];
  const onFinding = (finding) => findings.push(finding);
  await resizeImage(path, 200 * MIB, { onFinding });
  expect([await placeOf(), findings]).toEqual([before.place, []]);
  await resizeImage(path, 8 * GIB, { onFinding });
  expect(findings).toMatchObject([{ code: 'pinned-moved', paths: ['/swap'] }]);
  expect(await identityOf(path)).toEqual(before.identity);
});

it('grows for an edit with a size, and over the padding of its file', async () => {
  const path = saved(buildBytes('f2fs', TREE));
  appendFileSync(path, Buffer.alloc(8 * MIB));
  await editImage(path, (image) => image.writeFile('/large', noise(5 * MIB)), { size: 54 * MIB });
  expect(statSync(path).size).toBe(54 * MIB);
  expect((await inspect(path)).problems).toEqual([]);
  appendFileSync(path, 'a footer');
  await expect(resizeImage(path, 60 * MIB)).rejects.toThrow('other data follows it');
});

it('stays within its partition', async () => {
  const start = 16 * 512;
  const room = 56 * MIB;
  const disk = gptDisk(512, room / 512);
  disk.set(buildBytes('f2fs', TREE), start);
  const path = saved(disk);
  const options = { partition: 'data' };
  const before = await identityOf(path, options);
  const outside = (bytes) => sha256(Buffer.concat([bytes.subarray(0, start), bytes.subarray(start + room)]));
  await expect(resizeImage(path, room + 4096, options)).rejects.toThrow('4096 bytes too large');
  for (const size of [room, 'min']) {
    const result = await resizeImage(path, size, options);
    expect((await inspect(path, options)).info.size).toBe(result.size);
    expect(await identityOf(path, options)).toEqual(before);
    expect(outside(readFileSync(path))).toBe(outside(disk));
  }
});

it('has an Android sparse file skip the space that it gains', async () => {
  const path = scratch()('image');
  await buildImage(path, { type: 'f2fs', androidSparse: true });
  await resizeImage(path, 8 * GIB);
  const skipped = skippedSpans(readFileSync(path)).reduce((all, { start, end }) => all + end - start, 0);
  expect(skipped).toBeGreaterThan(7.8 * GIB);
  expect((await inspect(path)).problems).toEqual([]);
});

describe('the read-only layout', () => {
  const tree = dir({ text: file(prose(100_000)), large: file(noise(5 * MIB)) });
  const readOnly = () => saved(buildBytes('f2fs', tree, { features: ['ro'], compression: ['lz4'] }));
  const kindsIn = (path, name) =>
    withImage(path, (image) => [...new Set(image.extents(name).map(({ kind }) => kind))]);

  it('follows its content in size, and compresses new and replaced files without holes', async () => {
    const path = readOnly();
    await resizeImage(path, 'min');
    const { info } = await inspect(path);
    await editImage(path, (image) => {
      image.writeFile('/text', Buffer.alloc(8 * MIB, 'text'));
      image.writeFile('/new', Buffer.alloc(8 * MIB, 'new'));
      image.set('/new', { length: 9 * MIB });
    });
    // A cluster of four blocks shrinks to one, so the 17 MiB add two segments.
    expect(statSync(path).size).toBe(info.size + 4 * MIB);
    expect(await kindsIn(path, '/text')).toEqual(['cluster']);
    expect(await kindsIn(path, '/new')).toEqual(['cluster']);
    await editImage(path, (image) => {
      image.remove('/large');
      image.remove('/new');
    });
    expect(statSync(path).size).toBeLessThan(info.size);
    expect(await inspect(path)).toMatchObject({
      problems: [],
      info: { features: info.features },
      entries: [{ path: '/text', sha256: sha256(Buffer.alloc(8 * MIB, 'text')) }],
    });
  });

  it('is repaired when it has lost both checkpoints', async () => {
    const path = readOnly();
    const { entries } = await inspect(path);
    const segment = SEGMENT * 4096;
    writeFileSync(path, readFileSync(path).fill(0, segment, 3 * segment));
    expect((await repairImage(path)).findings).toMatchObject([{ code: 'bad-checkpoint', repaired: true }]);
    expect(await inspect(path)).toMatchObject({ entries, problems: [] });
  });
});
