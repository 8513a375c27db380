import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ubifs } from '../../../src/formats/ubifs/format.js';
import { COMPRESSORS, INODE, LE } from '../../../src/formats/ubifs/layout.js';
import { dataKey, hashName, inodeKey } from '../../../src/formats/ubifs/structures/key.js';
import { decodeData } from '../../../src/formats/ubifs/structures/leaves.js';
import { editImage } from '../../../src/node/index.js';
import { flashfs } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, file, noise, prose, sha256 } from '../../support/trees.js';
import { LEB_SIZE, mountBytes, PAGE_SIZE, sample, withNode } from './samples.js';

const SMALL = { pageSize: PAGE_SIZE, lebSize: LEB_SIZE };
const VOLUME = { ...SMALL, size: 64 * LEB_SIZE };
const FILE = { type: 'file', mode: 0o644, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };
const manyFiles = (count) =>
  dir(
    Object.fromEntries(
      Array.from({ length: count }, (_, index) => [`file${index}`, file(noise(900, index))]),
    ),
  );

async function edited(bytes, change, options = {}) {
  const path = saved(bytes);
  const reported = [];
  await editImage(path, change, { ...options, onFinding: ({ code }) => reported.push(code) });
  const result = await inspect(path);
  expect(result.problems).toEqual([]);
  return { ...result, reported, bytes: readFileSync(path) };
}

describe('an edit', () => {
  const original = buildBytes('ubifs', manyFiles(200), VOLUME);

  it('writes nothing if it changes nothing', async () => {
    expect((await edited(original, () => undefined)).bytes.equals(original)).toBe(true);
  });

  it('writes a few pages for a small file', async () => {
    const { bytes } = await edited(original, (image) => image.writeFile('/new', 'small'));
    let changed = 0;
    for (let at = 0; at < bytes.length; at += PAGE_SIZE)
      if (!bytes.subarray(at, at + PAGE_SIZE).equals(original.subarray(at, at + PAGE_SIZE))) changed++;
    expect(changed).toBeLessThan(30);
  });

  it('makes one data node of many small writes to a block', () => {
    const device = Device.build({ format: ubifs, options: VOLUME });
    const fs = device.edit();
    const content = noise(100_000);
    fs.create('/log', FILE);
    for (let at = 0; at < content.length; at += 20) fs.write('/log', at, content.subarray(at, at + 20));
    fs.editor.close();
    expect(device.medium.bytesProgrammed).toBeLessThan(1.5 * content.length);
  });

  it.each(['lzo', 'zlib', 'zstd'])('compresses with %s where the image does', async (name) => {
    const { bytes, entries } = await edited(sample(`mkfs-${name}`).bytes(), (image) =>
      image.writeFile('/new', prose(4096)),
    );
    const { sha256: digest } = entries.find(({ path }) => path === '/new');
    const { tnc, reader } = mountBytes(bytes).fs;
    const branch = tnc.lookup(dataKey(mountBytes(bytes).lookup(1, 'new'), 0));
    expect(digest).toBe(sha256(prose(4096)));
    expect(COMPRESSORS[reader.leaf(branch, decodeData).comprType]).toBe(name);
  });

  it('keeps names apart that share a hash', async () => {
    const names = Array.from({ length: 40 }, (_, index) => `/same${(index * 7) % 40}`);
    const empty = buildBytes('ubifs', dir(), { ...VOLUME, keyHash: 'test', fanout: 3 });
    const { entries } = await edited(empty, (image) => {
      for (const name of names) image.writeFile(name, name);
      for (const name of names.slice(20)) image.remove(name);
      image.gc();
    });
    expect(entries.map(({ path, sha256 }) => [path, sha256])).toEqual(
      names
        .slice(0, 20)
        .sort()
        .map((name) => [name, sha256(name)]),
    );
  });

  it('deletes a file with as many xattrs as it can have, and refuses one more', async () => {
    const xattrs = Object.fromEntries(Array.from({ length: 48 }, (_, index) => [`user.${index}`, 'value']));
    const { entries } = await edited(original, (image) => {
      image.set('/file0', { xattrs });
      expect(() => image.set('/file0', { xattrs: { 'user.more': '' } })).toThrow('holds at most 48');
      image.remove('/file0');
    });
    expect(entries).toHaveLength(199);
  });

  it('keeps the flag that asks Linux to fix up the free space', async () => {
    const flagged = buildBytes('ubifs', dir(), { ...VOLUME, spaceFixup: true });
    const { info } = await edited(flagged, (image) => image.mkdir('/new'));
    expect(info.features).toContain('space-fixup');
  });
});

describe('a bare image that counts on a larger volume', () => {
  const tight = buildBytes('ubifs', manyFiles(600), { ...SMALL, maxLebCount: 120 });

  it('grows by the LEBs that are written, and says so', async () => {
    const { bytes, reported } = await edited(tight, (image) => image.writeFile('/new', noise(2 * LEB_SIZE)));
    expect((bytes.length - tight.length) / LEB_SIZE).toBeLessThanOrEqual(4);
    expect(reported).toEqual(['volume-grown']);
  });

  it('reuses its garbage rather than grow without end', async () => {
    const { bytes } = await edited(tight, (image) => {
      for (let round = 0; round < 40; round++) image.writeFile('/new', noise(LEB_SIZE, round));
    });
    expect((bytes.length - tight.length) / LEB_SIZE).toBeLessThan(12);
  });

  it('grows no further than its superblock allows', async () => {
    await expect(
      edited(tight, (image) => image.writeFile('/new', noise(60 * LEB_SIZE))),
    ).rejects.toMatchObject({
      code: 'no-space',
      message: expect.stringContaining('at most 120 LEBs'),
    });
  });

  it('uses the ends of its LEBs if it cannot grow', async () => {
    const small = buildBytes('ubifs', manyFiles(3), SMALL);
    const followed = Buffer.concat([small, noise(100)]);
    const { bytes, entries } = await edited(followed, (image) => image.writeFile('/new', noise(5000)));
    expect([bytes.length, entries.at(-1).sha256]).toEqual([followed.length, sha256(noise(5000))]);
  });

  it('is given room for a simulation', () => {
    const image = saved(buildBytes('ubifs', manyFiles(3), SMALL));
    const result = flashfs(['simulate', image, '--steps', 50, '--json']);
    expect(result.json(), result.stderr).toMatchObject({ steps: 50, stopped: null });
  });

  it('takes the size that is given', async () => {
    const { bytes } = await edited(tight, (image) => image.mkdir('/new'), { size: 110 * LEB_SIZE });
    expect([bytes.length, mountBytes(bytes).mounted.storedSb.lebCnt]).toEqual([110 * LEB_SIZE, 110]);
    await expect(edited(tight, (image) => image.mkdir('/new'), { size: 20 * LEB_SIZE })).rejects.toThrow(
      'at least',
    );
  });
});

describe('scrubbing', () => {
  it('leaves no deleted content, name, name hash or xattr', async () => {
    const secrets = Array.from({ length: 30 }, (_, index) => `SECRET-${index}`);
    const tree = manyFiles(30);
    for (const name of secrets)
      tree.children.set(name, file(`${name} content`, { xattrs: { 'user.a': name } }));
    tree.children.set('cut', file('kept, and then SECRET'));
    const deleted = await edited(buildBytes('ubifs', tree, { ...VOLUME, compression: ['none'] }), (image) => {
      for (const name of secrets) image.remove(`/${name}`);
      image.set('/cut', { length: 4 });
    });
    const keys = secrets.map((name) =>
      Buffer.from(Uint32Array.of(1, (2 << 29) | hashName(name, 'r5')).buffer),
    );
    const tracesIn = (bytes) => ['SECRET', ...keys].filter((trace) => bytes.includes(trace));
    const scrubbed = await edited(deleted.bytes, (image) => image.gc({ scrub: true }));
    expect([tracesIn(deleted.bytes).length, tracesIn(scrubbed.bytes)]).toEqual([31, []]);
    expect(scrubbed.entries).toEqual(deleted.entries);
  });
});

describe('what Linux left', () => {
  it('is recovered for good, with the same tree', async () => {
    const bytes = sample('linux-power-cut').bytes();
    const before = await inspect(bytes);
    const after = await edited(bytes, () => undefined);
    expect([before.info.needsReplay, after.info.needsReplay]).toEqual([true, false]);
    expect(after.entries).toEqual(before.entries);
  });

  it('lets encrypted files be removed, and not changed', async () => {
    const bytes = sample('linux-encrypted').bytes();
    const encrypted = (await inspect(bytes)).entries.filter((entry) => entry.encrypted);
    const folder = encrypted[0].path;
    const { path } = encrypted.find(({ type }) => type === 'file');
    for (const change of [(image) => image.writeFile(path, 'x'), (image) => image.mkdir(`${folder}/new`)])
      await expect(edited(bytes, change)).rejects.toThrow('encrypted');
    const { entries } = await edited(bytes, (image) => image.remove(folder, { recursive: true }));
    expect(entries.filter((entry) => entry.path.startsWith(folder))).toEqual([]);
  });
});

it('leaves a log that survives the fix-up of free space, which keeps only its first I/O unit', async () => {
  const original = buildBytes('ubifs', dir(), { ...VOLUME, pageSize: 64, spaceFixup: true });
  const { bytes } = await edited(original, (image) => image.writeFile('/new', 'small'));
  expect(mountBytes(bytes).mounted.journal.logHead.offs).toBe(64);
});

it('asks for no fix-up while there is a journal, which Linux would lose to it', () => {
  const device = Device.build({ format: ubifs, options: { ...VOLUME, spaceFixup: true } });
  const fs = device.edit();
  fs.create('/new', FILE);
  fs.fsync('/new');
  expect(device.mount().describe().features).toEqual([]);
  fs.editor.close();
  expect(device.mount().describe().features).toEqual(['space-fixup']);
});

it('keeps a directory at its least size, though mkfs.ubifs has counted shorter names', async () => {
  const original = buildBytes('ubifs', dir({ name: file('x') }), VOLUME);
  const root = mountBytes(original).fs.tnc.lookup(inodeKey(1));
  const device = new Device(
    ubifs,
    withNode(original, root, (node) => INODE.set('size', node, LE, INODE.size + 8)),
  );
  const fs = device.edit();
  fs.editor.remove({ directory: 1, name: 'name' });
  fs.editor.close();
  expect(device.mount().check()).toEqual([]);
});

it('refuses to change an authenticated image', async () => {
  const signed = readFileSync(new URL('signed.img.gz', import.meta.url));
  await expect(edited(signed, (image) => image.mkdir('/new'))).rejects.toThrow('it is authenticated');
});
