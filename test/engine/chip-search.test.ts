// What a search of a dump costs, counted in the bytes that it reads.
import { describe, expect, it } from 'vitest';
import { readPartitions } from '../../src/engine/index.js';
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
