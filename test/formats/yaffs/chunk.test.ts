import { expect, it } from 'vitest';
import { Chunk } from '../../../src/formats/yaffs/structures/chunk.js';
import { ChunkMap } from '../../../src/formats/yaffs/structures/chunk-map.js';
import { newTags } from '../../../src/formats/yaffs/structures/tags.js';

it('gives back every field of the tags that a chunk has packed', () => {
  const extra = { type: 15, parent: 2 ** 28 - 1, shrink: true, shadows: false };
  const samples = [
    newTags(257, 1, 2048),
    newTags(257, 2, 2048),
    { ...newTags(2 ** 32 - 1, 2 ** 31 - 1, 2 ** 32 - 1), sequence: 2 ** 32 - 2, ecc: 'failed' },
    { ...newTags(300, 7, 512), serial: 3, deleted: true, ecc: 'corrected' },
    newTags(300, 0, 3 * 2 ** 30, extra),
    newTags(300, 0, 0, { ...extra, type: 1, shrink: false, shadows: true }),
  ];
  const chunks = samples.map((tags, page) => new Chunk(page, tags, 'bad-header'));
  for (const chunk of chunks) chunk.live = true;
  expect(chunks.map(({ tags }) => tags)).toEqual(samples);
  chunks[0].setTags(samples[3]);
  expect([chunks[0].tags, chunks[0].flaw, chunks[0].live]).toEqual([samples[3], 'bad-header', true]);
  expect(chunks[1].tags).toEqual(samples[1]);
});

it("keeps a file's chunks in order, however far apart they are", () => {
  const map = new ChunkMap();
  const indexes = [2 ** 28 - 1, 2, 64, 63, 1000, 1, 64];
  for (const index of indexes) map.set(index, new Chunk(index, newTags(257, index, 1)));
  expect([map.delete(1000), map.delete(1000), map.delete(5000)]).toEqual([true, false, false]);
  expect([...map.keys()]).toEqual([1, 2, 63, 64, 2 ** 28 - 1]);
  expect([map.size, map.get(64).page, map.has(3)]).toEqual([5, 64, false]);
});
