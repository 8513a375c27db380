import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { ubifs } from '../../../src/formats/ubifs/format.js';
import { areAllFilesUntouched } from '../../../src/formats/ubifs/history/untouched.js';
import { editImage, openImage } from '../../../src/node/index.js';
import { Device } from '../../support/device.js';
import { buildBytes, saved, structuresOf } from '../../support/images.js';
import { contentOf, dir, file, noise, sha256 } from '../../support/trees.js';
import { ALL_KEYS, listingOf, unpacked } from '../fscrypt/samples.js';
import { blockOf, edited, FILE, GEOMETRY, inumOf, NOISE, SOUND, smashed } from './damage.js';
import { LEB_SIZE, mountBytes, offsetOf, sample } from './samples.js';

/** With room enough for garbage collection to erase nothing. */
const ROOMY = Buffer.concat([SOUND, Buffer.alloc(30 * LEB_SIZE, 0xff)]);

const afterEdits = (bytes, changes) => changes.reduce((image, change) => edited(image, change), bytes);

async function versionsOf(bytes, path) {
  const image = await openImage(bytes);
  const versions = image
    .history(path)
    .map(({ path, state, sha256, missing }) => ({ path, state, sha256, missing }));
  image.close();
  return versions;
}
const whole = (path, state, content) => ({ path, state, sha256: sha256(content), missing: [] });

describe('the history of UBIFS', () => {
  const patch = noise(100, 2);
  const patched = Buffer.concat([NOISE.subarray(0, 5000), patch, NOISE.subarray(5100)]);
  const overwrite = (operations) => operations.write('/etc/noise', 5000, patch);

  it('is known to be empty, without gathering the nodes, until a file is changed', () => {
    const isUntouched = (bytes) => areAllFilesUntouched(mountBytes(bytes).fs, () => true);
    const built = buildBytes('ubifs', dir({ noise: file(NOISE) }), GEOMETRY);
    expect([built, ROOMY, edited(ROOMY, overwrite)].map(isUntouched)).toEqual([true, true, false]);
  });

  it('has each content of a file, up to its deletion', async () => {
    const bytes = afterEdits(ROOMY, [
      overwrite,
      (operations) => operations.truncate('/etc/noise', 4500),
      (operations) => operations.rename('/etc/noise', '/etc/last'),
      (operations) => operations.remove('/etc/last'),
    ]);
    expect((await versionsOf(bytes)).filter(({ state }) => state !== 'current')).toEqual([
      whole('/etc/last', 'deleted', patched.subarray(0, 4500)),
      whole('/etc/noise', 'old', NOISE),
      whole('/etc/noise', 'old', patched),
    ]);
  });

  it('has a deleted file that spans LEBs and has holes', async () => {
    const data = noise(40_000, 3);
    const written = afterEdits(ROOMY, [
      (operations) => {
        operations.create('/sparse', FILE);
        operations.write('/sparse', 20_000, data);
        operations.truncate('/sparse', 90_000);
      },
    ]);
    // The next commit would erase the LEBs that only this file has used.
    const device = new Device(ubifs, written);
    const operations = device.edit();
    operations.remove('/sparse');
    operations.fsync('/');
    const { bytes } = device;
    const content = Buffer.concat([Buffer.alloc(20_000), data, Buffer.alloc(30_000)]);
    expect((await versionsOf(bytes, '/sparse')).at(-1)).toEqual(whole('/sparse', 'deleted', content));
  });

  it('marks a block that is gone as missing, and takes it neither for a hole nor from another version', async () => {
    const bytes = smashed(
      afterEdits(ROOMY, [overwrite, (operations) => operations.remove('/etc/noise')]),
      blockOf('etc/noise', 1),
    );
    const [first, last] = await versionsOf(bytes, '/etc/noise');
    expect(first).toMatchObject({ sha256: null, missing: [{ start: 4096, end: 8192 }] });
    expect(last).toEqual(whole('/etc/noise', 'deleted', patched));
  });

  it('decrypts a deleted file if it is given the key', async () => {
    const { path, sha256 } = listingOf('ubifs').find(
      ({ path, type, size, nlink }) =>
        path.startsWith('/v2') && type === 'file' && nlink === 1 && size > 0 && size < 4096,
    );
    const file = saved(unpacked('ubifs.img'));
    await editImage(file, (image) => image.remove(path), { key: ALL_KEYS });
    const deletedWith = async (key) =>
      (await openImage(readFileSync(file), { key })).history().filter(({ state }) => state === 'deleted');
    expect(await deletedWith(ALL_KEYS)).toMatchObject([{ path, sha256 }]);
    expect(await deletedWith(undefined)).toMatchObject([{ complete: false }]);
  });

  it.each([1, 2, 3, 4].slice(0, process.env.MODEL_STEPS ? 4 : 2))(
    'gives only bytes that a file had, after garbage collection (seed %i)',
    (seed) => {
      const random = new Random(seed);
      const contents = new Map();
      /** By inode, every content that it has had. */
      const had = new Map();
      const step = (operations) => {
        const path = `/file${random.below(5)}`;
        if (!contents.has(path)) operations.create(path, FILE);
        const ino = operations.volume.lookup(1, path.slice(1));
        const old = contents.get(path) ?? Buffer.alloc(0);
        const start = random.below(4) * 4096 + random.pick([0, 0, 1000]);
        const data = noise(random.pick([100, 4096, 9000]), random.below(1e9));
        const action = random.pick(['write', 'write', 'write', 'truncate', 'remove']);
        const content = Buffer.alloc(action === 'write' ? Math.max(old.length, start + data.length) : start);
        old.copy(content);
        if (action === 'remove') {
          operations.remove(path);
          return contents.delete(path);
        }
        if (action === 'write') data.copy(content, start);
        operations[action](path, start, data);
        operations.fsync(path);
        contents.set(path, content);
        had.set(ino, [...(had.get(ino) ?? []), content]);
      };

      let bytes = buildBytes('ubifs', dir(), { ...GEOMETRY, maxLebCount: 36 });
      let complete = 0;
      for (let round = 0; round < Number(process.env.MODEL_STEPS ?? 240) / 20; round++) {
        bytes = afterEdits(
          bytes,
          Array(4).fill((operations) => [1, 2, 3, 4, 5].map(() => step(operations))),
        );
        for (const version of mountBytes(bytes).history()) {
          const { ino, size, missing, serial } = version;
          const content = contentOf(version);
          const isSizeKnown = missing.at(-1)?.end !== size;
          const fits = (real) => {
            const known = Buffer.concat([real], size);
            for (const { start, end } of missing) known.fill(0, start, end);
            return known.equals(content) && (!isSizeKnown || real.length === size);
          };
          expect(had.get(ino).some(fits), `version ${ino}.${serial} in round ${round}`).toBe(true);
          complete += Number(missing.length === 0);
        }
      }
      expect(complete).toBeGreaterThan(20);
    },
  );
});

describe('a look inside UBIFS', () => {
  it('dumps every kind of node, with its state', async () => {
    const records = await structuresOf(sample('linux-power-cut').bytes());
    const seen = new Set(records.map(({ kind, state }) => `${kind} ${state}`));
    const live = [
      'superblock',
      'master',
      'commit-start',
      'reference',
      'pnode',
      'nnode',
      'ltab',
      'orphan',
      'index',
      'inode',
      'data',
      'dent',
      'xent',
    ];
    const obsolete = [
      'master superseded',
      'index superseded',
      'data unlinked',
      'dent deletion',
      'truncation deletion',
      'padding filler',
    ];
    expect([...seen]).toEqual(expect.arrayContaining([...live.map((kind) => `${kind} live`), ...obsolete]));
    expect(records.filter(({ kind, live }) => kind === 'master' && live)).toHaveLength(2);
  });

  it("dumps one inode's nodes, a damaged one among them, and maps its bytes", async () => {
    const block = blockOf('etc/noise', 1);
    const bytes = smashed(SOUND, block);
    const records = await structuresOf(bytes, { inode: inumOf('etc/noise') });
    expect(records.map(({ kind, state }) => `${kind} ${state}`).sort()).toEqual([
      'data damaged',
      'data live',
      'data live',
      'dent live',
      'inode live',
    ]);
    expect(records.find(({ state }) => state === 'damaged')).toMatchObject({
      offset: offsetOf(block),
      block: block.lnum,
      checksums: { crc: false },
    });
    expect(new Set((await structuresOf(bytes, { block: 1 })).map(({ block }) => block))).toEqual(
      new Set([1]),
    );
    expect([...mountBytes(bytes).mapFile(inumOf('etc/noise'))]).toMatchObject([
      { start: 0, end: 4096, kind: 'node', offset: offsetOf(blockOf('etc/noise', 0)) },
      { start: 4096, end: 8192, kind: 'missing' },
      { start: 8192, end: 10_000, kind: 'node' },
    ]);
  });

  it("accounts for the main area as mkfs.ubifs's master node does", () => {
    const volume = mountBytes(sample('mkfs-lzo').bytes());
    const { master, fs } = volume.mounted;
    const { blocks, stride } = volume.usage();
    const total = (share) => blocks.slice(fs.sb.mainFirst).reduce((sum, block) => sum + block[share], 0);
    expect(stride).toBe(LEB_SIZE);
    expect([total('live'), total('dirty'), total('free')]).toEqual([
      master.totalUsed + master.indexSize,
      master.totalDirty,
      master.totalFree,
    ]);
  });
});
