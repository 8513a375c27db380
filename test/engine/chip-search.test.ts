// What a search of a dump costs, counted in the bytes that it reads.
import { describe, expect, it } from 'vitest';
import { readPartitions } from '../../src/engine/index.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { Unpacked } from '../../src/mtd/wrappers/packed/unpacked.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const MIB = 1024 * 1024;

async function surveyOf(bytes) {
  let count = 0;
  const read = (offset, length) => {
    count += length;
    return bytes.subarray(offset, offset + length);
  };
  const { partitions } = await readPartitions({ size: bytes.length, read });
  return { partitions, count };
}

describe.each([0, 0xff])('a run of the byte %i', (value) => {
  const tree = dir({ a: file(noise(5000)) });
  const ext = buildBytes('ext3', tree);

  it('is read once', async () => {
    const costOf = async (size) => (await surveyOf(Buffer.concat([ext, Buffer.alloc(size, value)]))).count;
    expect((await costOf(96 * MIB)) - (await costOf(32 * MIB))).toBeLessThan(1.5 * 64 * MIB);
  });

  it.each(['ext3', 'jffs2', 'yaffs2'])('does not hide the %s that follows it', async (type) => {
    const lead = Buffer.concat([noise(4096), Buffer.alloc(6 * MIB - 4096, value)]);
    const { partitions } = await surveyOf(Buffer.concat([lead, buildBytes(type, tree)]));
    expect(partitions).toContainEqual(expect.objectContaining({ type, offset: lead.length }));
  });
});

it.each(['jffs2', 'yaffs2'])('reads a chip of %s partitions in proportion to its size', async (type) => {
  const parts = [1, 2].map((seed) =>
    buildBytes(type, dir({ [`a${seed}`]: file(noise(300_000, seed)), b: file('b') }), { size: MIB }),
  );
  const costOf = async (length) => {
    const { partitions, count } = await surveyOf(
      Buffer.concat(Array.from({ length }, (_, n) => parts[n % 2])),
    );
    expect(partitions.map(({ size }) => size)).toEqual(Array(length).fill(parts[0].length));
    return count;
  };
  expect(await costOf(48)).toBeLessThan(2.5 * (await costOf(24)));
});

it.each([
  ['from its start', 0, /first 1 GiB is all blank/],
  ['after a little data', 1, /4 GiB plus 1100 times/],
])('refuses a small packed file that is blank %s', (_, firstByte, message) => {
  const unpacked = new Unpacked({ scratch: () => new Overlay(), fileSize: 1000 });
  const zeros = Buffer.alloc(MIB);
  unpacked.append(Buffer.alloc(MIB).fill(firstByte, 0, 1));
  expect(() => {
    while (unpacked.size < 5000 * MIB) unpacked.append(zeros);
  }).toThrow(message);
});
