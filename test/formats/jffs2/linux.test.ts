// Odd nodes that Linux reads otherwise than a plain reading of the format suggests.
import { expect, it } from 'vitest';
import { jffs2 } from '../../../src/formats/jffs2/format.js';
import { INODE, SUMMARY, SUMMARY_RECORD } from '../../../src/formats/jffs2/layout.js';
import { encodeBare, encodeXattr } from '../../../src/formats/jffs2/structures/encode.js';
import { openImage, repairImage } from '../../../src/node/index.js';
import { Device } from '../../support/device.js';
import { buildBytes, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';
import { data, entry, imageOf, resealed, xattr, xref } from './nodes.js';

const named = entry(1, 1, 'f', 2);
const LINK = { mode: 0o120777 };
const look = (...nodes) => inspect(imageOf([named, ...nodes]));

it('gives a root without a node no times, whatever its entries say', async () => {
  const image = await openImage(imageOf([entry(1, 1, 'f', 2, { mctime: 500 }), data(2, 1, 0, '', 0)]));
  expect(image.stat('/').mtime).toBe(0);
});

it('shortens a file that was truncated inside a gap', async () => {
  const { entries, codes } = await look(data(2, 1, 0, 'ab', 2), data(2, 2, 8, 'c', 9), data(2, 3, 0, '', 4));
  expect([entries[0].sha256, codes]).toEqual([sha256('ab'), ['missing-data']]);
});

it('takes the data of a node whose mode a newer one replaces', async () => {
  const { entries, codes } = await look(data(2, 1, 0, 'ab', 2, LINK), data(2, 2, 2, 'c', 3));
  expect([entries[0].sha256, codes]).toEqual([sha256('abc'), []]);
});

it('drops a hole whose stored size is not in its length', async () => {
  const hole = data(2, 2, 0, 2, 3);
  INODE.write(hole, 'little', { csize: 2, dsize: 0 });
  const { entries, codes } = await look(data(2, 1, 0, 'abc', 3), resealed(hole));
  expect([entries[0].sha256, codes]).toEqual([sha256('abc'), ['malformed-node']]);
});

it.each([
  ['a longer old target', [data(2, 1, 0, 'longer', 6, LINK), data(2, 2, 0, 'abc', 3, LINK)]],
  ['a target that starts late', [data(2, 1, 1, 'abc', 3, LINK)]],
  ['the version 0', [data(2, 0, 0, 'abc', 3, LINK)]],
])('finds an inode unreadable for %s, and repairs it', async (_, nodes) => {
  const path = saved(imageOf([entry(1, 1, 'f', 2, { dtype: 10 }), ...nodes]));
  expect((await repairImage(path)).findings).toMatchObject([{ code: 'bad-inode', repaired: true }]);
  expect(await inspect(path)).toMatchObject({ entries: [{ target: 'abc' }], codes: [] });
});

it('cannot open a name of 255 bytes', async () => {
  const { findings } = await look(data(2, 1, 0, '', 0), entry(1, 2, 'n'.repeat(255), 2));
  expect(findings).toMatchObject([{ code: 'bad-name', severity: 'warning' }]);
});

it('finds the nodes that an overlong clean marker claims to cover', async () => {
  const image = imageOf([], [named, data(2, 1, 0, 'abc', 3)]);
  image.set(encodeBare('cleanmarker', 512, 'little').bytes.subarray(0, 12), 4096);
  expect((await inspect(image)).entries).toMatchObject([{ sha256: sha256('abc') }]);
});

const withXattrs = (...nodes) => look(data(2, 1, 0, '', 0), xref(2, 1, 2), ...nodes);

it('takes the later of two xattrs with one version', async () => {
  const { entries } = await withXattrs(xattr(1, 'user.k', 'a'), xattr(1, 'user.k', 'b'));
  expect(entries[0].xattrs).toEqual({ 'user.k': '62' });
});

it.each([
  ['a length that is not rounded up', (node) => node.writeUInt32LE(35, 4)],
  ['no NUL after its name', (node) => node.write('x', 33)],
])('drops an xattr with %s', async (_, change) => {
  const node = xattr(1, 'user.k', 'a');
  change(node);
  const { entries, errors } = await withXattrs(resealed(node));
  expect([entries[0].xattrs, errors[0].code]).toEqual([undefined, 'malformed-node']);
});

it.each([
  [1, ''],
  [1, 'a\0b'],
  [3, 'a'],
])('gives no value for the xattr prefix %i with the name %j', async (prefix, name) => {
  const node = encodeXattr(1, { prefix, name, value: Buffer.of(1, 0, 0, 0) }, 'little').bytes;
  const { entries, codes } = await withXattrs(node);
  expect([entries[0].xattrs, codes]).toEqual([undefined, ['bad-xattr']]);
});

const summarized = buildBytes('jffs2', dir({ f: file(noise(9000)) }), {
  eraseSize: 8192,
  size: 8 * 8192,
  summary: true,
});

it('needs the records of a summary in order', async () => {
  const image = Buffer.from(summarized);
  const { offset, length } = (await structuresOf(image)).find(({ kind }) => kind === 'summary');
  const records = image.subarray(offset + SUMMARY.size, offset + length);
  const [first, second] = [SUMMARY_RECORD.inode.size, SUMMARY_RECORD.dirent.size + 1];
  records.set(Buffer.concat([records.subarray(first, first + second), records.subarray(0, first)]));
  resealed(image.subarray(offset, offset + length));
  expect((await inspect(image)).codes).toEqual(['summary-mismatch']);
});

it('would lose a node of an unknown type in a block with a summary', async () => {
  const unknown = encodeBare('padding', 16, 'little').bytes;
  unknown.writeUInt16LE(0x6020, 2);
  const image = Buffer.from(summarized);
  image.set(resealed(unknown), 3 * 8192 + 12);
  const device = new Device(jffs2, image);
  const fs = device.edit();
  fs.editor.scrub();
  fs.write('/f', 0, noise(9000, 2));
  const records = [...device.mount().dump({})];
  const { block } = records.find(({ kind }) => kind === 'unknown');
  expect(records.filter((record) => record.block === block).map(({ kind }) => kind)).not.toContain('summary');
});
