import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../../src/formats/f2fs/layout.js';
import { checkpointChecksum } from '../../../src/formats/f2fs/structures/checkpoint.js';
import { buildImage, editImage, openImage, repairImage } from '../../../src/node/index.js';
import { scratch } from '../../support/cli.js';
import { buildBytes, flipped, inspect, structuresOf } from '../../support/images.js';
import { dir, expectEntries, file, manifestOf, noise, prose, variedTree } from '../../support/trees.js';

const BLOCK = 4096;
// Enough data to fill a segment, whose summary then lies in the SSA.
const tree = dir({ etc: dir({ big: file(Buffer.alloc(1000 * BLOCK, noise(5001))), small: file('hello') }) });
const image = buildBytes('f2fs', tree);
const records = await structuresOf(image);
const find = (kind, test = () => true) => records.find((record) => record.kind === kind && test(record));
const big = find('inode', ({ path }) => path === '/etc/big');
const small = find('inode', ({ path }) => path === '/etc/small');
const warm = find('sit', ({ fields }) => fields.valid === 512).fields.segment;
const smallEntry = find('dentry', ({ fields }) => fields.name === 'small');
const entryAt = smallEntry.offset + 364 + 30 + smallEntry.fields.slot * 11;

function saved(bytes) {
  const path = scratch()('image');
  writeFileSync(path, bytes);
  return path;
}

function withCheckpointField(offset) {
  const { offset: start, fields } = find('checkpoint', ({ live }) => live);
  const bytes = flipped(image, start + offset, 1);
  const block = bytes.subarray(start, start + BLOCK);
  block.writeUInt32LE(checkpointChecksum(block, BLOCK - 4), BLOCK - 4);
  block.copy(bytes, start + (fields.packBlocks - 1) * BLOCK);
  return bytes;
}

describe.each([
  ['the superblock', 'bad-superblock', [], () => flipped(image, 1024 + 92)],
  ["the checkpoint's block count", 'checkpoint-mismatch', [], () => withCheckpointField(16)],
  ['the NAT entry of id 0', 'nat-mismatch', [], () => flipped(image, find('nat').offset + 7)],
  ["the meta inode's NAT entry", 'nat-mismatch', [], () => flipped(image, find('nat').offset + 2 * 9 + 7)],
  ['a SIT bitmap', 'sit-mismatch', ['/etc/big'], () => flipped(image, find('sit').offset + warm * 74 + 2)],
  [
    'an SSA owner',
    'ssa-mismatch',
    ['/etc/big'],
    () => flipped(image, find('ssa', ({ fields }) => fields.segment === warm).offset),
  ],
  ['a node footer', 'bad-node', ['/etc/big'], () => flipped(image, find('direct').offset + BLOCK - 20)],
  ['a directory hash', 'bad-hash', ['/etc/small'], () => flipped(image, entryAt)],
  ["an entry's inode", 'orphan', [], () => flipped(image, entryAt + 5)],
  ['a link count', 'link-count', ['/etc/big'], () => flipped(image, big.offset + 12)],
  ['a block count', 'block-count', ['/etc/big'], () => flipped(image, big.offset + 24)],
  ['a data address', 'bad-address', ['/etc/big'], () => flipped(image, big.offset + 363)],
])('one wrong bit in %s', (_, code, paths, damage) => {
  it(`is reported as ${code}, stops edits, and is repaired`, async () => {
    const path = saved(damage());
    const before = await inspect(path);
    expect(before.errors).toContainEqual(expect.objectContaining({ code, paths }));
    await expect(editImage(path, () => undefined)).rejects.toThrow(/fsck --repair/);
    await repairImage(path);
    const after = await inspect(path);
    expect(after.findings).toEqual([]);
    expectEntries(
      after.entries.filter((entry) => !entry.path.startsWith('/lost+found')),
      before.entries,
      ['nlink'],
    );
  });
});

const natEntryOf = (nid) => find('nat').offset + nid * 9;

it.each([
  ["a file's address", 'dangling-entry', () => flipped(image, natEntryOf(small.inode) + 5)],
  ["a file's inode number", 'dangling-entry', () => flipped(image, natEntryOf(small.inode) + 2)],
  [
    "a direct node's address",
    'bad-node',
    () => flipped(image, natEntryOf(image.readUInt32LE(find('direct').offset + BLOCK - 24)) + 8),
  ],
  [
    'all entries but the root',
    'dangling-entry',
    () => Buffer.from(image).fill(0, natEntryOf(4), natEntryOf(100)),
  ],
])('loses no file to NAT damage in %s', async (_, code, damage) => {
  const path = saved(damage());
  expect((await inspect(path)).codes).toContain(code);
  await repairImage(path);
  const { entries, findings } = await inspect(path);
  expect(findings).toEqual([]);
  expectEntries(entries, manifestOf(tree));
});

it('mends the NAT itself, and does not just cover the entry with the journal', async () => {
  const addressAt = 400 * 9 + 5;
  const path = saved(flipped(image, find('nat').offset + addressAt));
  await repairImage(path);
  const bytes = readFileSync(path);
  const { offset } = (await structuresOf(bytes)).find(({ kind }) => kind === 'nat');
  expect(bytes.readUInt32LE(offset + addressAt)).toBe(0);
});

it('verifies inode checksums', async () => {
  const bytes = buildBytes('f2fs', dir({ f: file('hello') }), { features: ['inode_checksum'] });
  const { offset } = (await structuresOf(bytes)).find(({ kind, path }) => kind === 'inode' && path === '/f');
  expect((await inspect(flipped(bytes, offset + 400))).errors).toMatchObject([
    { code: 'inode-checksum', paths: ['/f'] },
  ]);
});

it('lists an encrypted file, and refuses its content by name', async () => {
  const opened = await openImage(flipped(image, small.offset + 2, 4));
  expect(opened.list('/etc/small', { sha256: true })).toEqual([expect.objectContaining({ encrypted: true })]);
  expect(() => opened.readFile('/etc/small')).toThrow('/etc/small: it is encrypted');
});

it('reports unknown features, and refuses to edit them or to open a zoned volume', async () => {
  const withFeature = (at, mask) =>
    flipped(flipped(image, 1024 + 2180 + at, mask), BLOCK + 1024 + 2180 + at, mask);
  expect((await inspect(withFeature(3, 0x40))).codes).toEqual(['unknown-feature']);
  await expect(editImage(saved(withFeature(3, 0x40)), () => undefined)).rejects.toThrow(
    /unknown feature bits 0x40000000/,
  );
  await expect(openImage(withFeature(0, 2))).rejects.toThrow(/zoned/);
});

it.each([
  { blockSize: 16_384, compression: ['lzo'] },
  { features: ['ro'], compression: ['lz4'] },
])('builds with %j', async (options) => {
  const { entries, findings, info } = await inspect(
    buildBytes('f2fs', variedTree(LIMITS), { ...options, label: 'größe' }),
  );
  expectEntries(entries, manifestOf(variedTree(LIMITS)));
  expect([findings, info.label, info.compression]).toEqual([[], 'größe', options.compression]);
});

it('says how much larger the device must be', () => {
  const large = dir({ f: file(Buffer.alloc(5 << 20, prose(999))) });
  expect(() => buildBytes('f2fs', large, { size: 48 << 20 })).toThrow(/2097152 bytes .* needs --size 50M/);
});

it('keeps a 64 GiB image sparse, and changes it where it lies', async () => {
  const path = scratch()('image');
  await buildImage(path, { type: 'f2fs', size: 2 ** 36 });
  const { ino } = statSync(path);
  await editImage(path, (opened) => opened.writeFile('/f', noise(9000)));
  expect(statSync(path)).toMatchObject({ ino, size: 2 ** 36 });
  expect(statSync(path).blocks).toBeLessThan(4096);
  expect(await inspect(path)).toMatchObject({ entries: [{ path: '/f', size: 9000 }], findings: [] });
});
