import { expect, it } from 'vitest';
import { Block } from '../../../src/formats/yaffs/structures/block.js';
import { Chunk } from '../../../src/formats/yaffs/structures/chunk.js';
import { ChunkMap } from '../../../src/formats/yaffs/structures/chunk-map.js';
import { newTags } from '../../../src/formats/yaffs/structures/tags.js';
import { Yaffs2Tags } from '../../../src/formats/yaffs/structures/tags2.js';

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

function run(page, index, count) {
  const chunk = new Chunk(page, newTags(257, index, 2048));
  chunk.count = count;
  return chunk;
}

it('lists runs only while they keep one order and do not overlap', () => {
  const map = new ChunkMap();
  const offered = [run(100, 20, 5), run(50, 10, 10), run(200, 25, 2), run(0, 8, 3), run(0, 1, 2)];
  expect(offered.map((each) => map.addInOrder(each))).toEqual([true, true, false, false, true]);
  expect(map.runs().map(({ index }) => index)).toEqual([1, 10, 20]);
  expect([map.size, map.get(12).page, map.has(3), map.size]).toEqual([17, 52, false, 17]);
  expect(map.addInOrder(run(300, 40, 2))).toBe(false);
});

it('splits a run into the same chunks for its block and for its file', () => {
  const shared = run(64, 3, 4);
  shared.live = true;
  const block = new Block(1);
  const map = new ChunkMap();
  block.add(shared);
  map.addInOrder(shared);
  expect(block.chunks.map(({ page, tags, live }) => [page, tags.index, live])).toEqual([
    [64, 3, true],
    [65, 4, true],
    [66, 5, true],
    [67, 6, true],
  ]);
  expect(map.get(5)).toBe(block.chunks[2]);
  expect(block.writtenPages).toBe(4);
});

it.each(['little', 'big'])(
  'ends a run at any flipped bit of the next tags or their ECC, %s-endian',
  (endian) => {
    const tagPositions = Array.from({ length: 28 }, (_, index) => 2 + index);
    const codec = new Yaffs2Tags({ tagPositions, tagsEcc: true, tagsEndian: endian, cpuEndian: endian });
    const pageOf = (index) => {
      const page = { oob: new Uint8Array(64).fill(0xff) };
      codec.encode({ ...newTags(257, index, 2048), sequence: 0x1001 }, page);
      return page;
    };
    const first = pageOf(255);
    const next = pageOf(256);
    const follows = (page) => codec.decode(first) && codec.matchNext(page);
    expect([follows(next), follows(first), follows(pageOf(257))]).toEqual([true, false, false]);
    for (const position of tagPositions)
      for (let bit = 0; bit < 8; bit++)
        expect(follows({ oob: next.oob.with(position, next.oob[position] ^ (1 << bit)) })).toBe(false);
  },
);
