import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { editImage } from '../../../src/node/index.js';
import { scratch } from '../../support/cli.js';
import { buildBytes, inspect } from '../../support/images.js';
import { dir, expectEntries, file, noise, prose } from '../../support/trees.js';
import { BLOCK, device, erased, node, sample, texts } from './nodes.js';

describe('detecting jffs', () => {
  const wrapped = sample('linux-wrapped');
  const fresh = buildBytes('jffs', dir({ f: file(noise(9000)) }), { size: 8 * BLOCK, eraseSize: BLOCK });

  it.each([1001, 65_536])('finds a used device at offset %i, and edits only that', async (offset) => {
    const at = scratch();
    const [before, after] = [noise(offset).fill(0, offset - 32), noise(5000, 2)];
    writeFileSync(at('firmware'), Buffer.concat([before, wrapped.bytes(), after]));
    const { info, entries, findings } = await inspect(at('firmware'));
    expect([info.offset, info.size, findings]).toEqual([offset, wrapped.bytes().length, []]);
    expectEntries(entries, wrapped.manifest.entries);
    await editImage(at('firmware'), (image) => {
      for (let round = 0; round < 20; round++) image.writeFile('/new', prose(20_000, round));
    });
    const edited = readFileSync(at('firmware'));
    expect([edited.subarray(0, offset).equals(before), edited.subarray(-5000).equals(after)]).toEqual([
      true,
      true,
    ]);
    expect((await texts(edited))['/new']).toBe(String(prose(20_000, 19)));
  });

  it('tells two partitions apart', async () => {
    await expect(inspect(Buffer.concat([fresh, fresh]))).rejects.toThrow('0x0 (jffs), 0x20000 (jffs)');
  });

  it('leaves a block of other data alone, with a warning', async () => {
    const { info, codes } = await inspect(Buffer.concat([fresh, noise(BLOCK)]));
    expect([info.size, codes]).toEqual([fresh.length, ['foreign-blocks']]);
  });

  it('changes no log whose partition may start earlier, until it is told the offset', async () => {
    const at = scratch();
    const log = device([erased(2 * BLOCK), Buffer.alloc(40), node(2, 7, { name: 'f', data: 'x' })]);
    writeFileSync(at('firmware'), Buffer.concat([noise(BLOCK), log]));
    const change = (options) => editImage(at('firmware'), (image) => image.writeFile('/g', 'y'), options);
    await expect(change()).rejects.toThrow('--offset');
    await change({ offset: BLOCK });
    expect(await texts(at('firmware'))).toEqual({ '/f': 'x', '/g': 'y' });
  });

  it('takes erased flash for an empty file system only when told to', async () => {
    await expect(inspect(erased(8 * BLOCK))).rejects.toThrow('all erased');
    expect((await inspect(erased(8 * BLOCK), { type: 'jffs' })).entries).toEqual([]);
  });

  it('is not fooled by its magic in text', async () => {
    await expect(inspect(Buffer.from('1984 4891 '.repeat(999)))).rejects.toMatchObject({
      code: 'unrecognized',
    });
  });

  it.each([
    ['jffs2', { compression: ['none'] }],
    ['yaffs2', {}],
    ['yaffs2', { inbandTags: true }],
    ['yaffs1', {}],
  ])('does not claim %s %j that stores it as a file', async (type, options) => {
    const tree = dir({ a: file(buildBytes('jffs', dir({ f: file('x') }))), b: file(fresh) });
    const { info } = await inspect(Buffer.concat([noise(131_072), buildBytes(type, tree, options)]));
    expect(info).toMatchObject({ format: type, offset: 131_072 });
  });

  it.each([
    ['yaffs1', 528],
    ['yaffs2', 2112],
  ])('wins over a stored %s image that starts on a page boundary', async (type, page) => {
    // The root, and two headers with a name each.
    const before = 60 + 64 + 64;
    const tree = dir({
      a: file(noise(page - before)),
      b: file(buildBytes(type, dir({ f: file(noise(9000)) }))),
    });
    expect((await inspect(buildBytes('jffs', tree))).info.format).toBe('jffs');
  });

  it.each([
    ['a file that was split', 20_000, { size: 64 * BLOCK }, BLOCK, 'node sizes'],
    ['its length', 10, { size: 21 * BLOCK }, BLOCK, 'assumed'],
    ['nothing', 10, {}, 65_536, 'assumed'],
  ])('takes the erase size from %s', async (_, length, options, eraseSize, eraseSizeSource) => {
    const bytes = buildBytes('jffs', dir({ f: file(noise(length)) }), { ...options, eraseSize: BLOCK });
    expect((await inspect(bytes)).info).toMatchObject({ geometry: { eraseSize }, eraseSizeSource });
  });
});
