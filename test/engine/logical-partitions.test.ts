// Commands on the logical partitions of an Android super partition that lies in a GPT disk.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { openImage, readPartitions } from '../../src/engine/index.js';
import { flashfs } from '../support/cli.js';
import { swapped } from '../support/containers.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { XZ_SAMPLE } from '../support/squashfs.js';
import { gptDisk, superImage } from '../support/tables.js';
import { dir, file, noise } from '../support/trees.js';

const K = 1024;
const content = noise(300 * K);
const system = buildBytes('ext3', dir({ big: file(content) }), { size: 5120 * K });
const vendor = buildBytes('ext3', dir({ note: file('vendor') }), { size: 5120 * K });

/** `system` is split, and its second piece lies before its first. */
const SUPER_AT = 16 * 512;
const HEAD = 192 * K;
const AT = { tail: 64 * K, vendor: 5120 * K, head: 10240 * K };
const inner = superImage(10752 * K, [
  {
    system: [
      [HEAD, AT.head],
      [system.length - HEAD, AT.tail],
    ],
    vendor: [[vendor.length, AT.vendor]],
  },
]);
system.copy(inner, AT.head, 0, HEAD);
system.copy(inner, AT.tail, HEAD);
vendor.copy(inner, AT.vendor);
const disk = gptDisk(512, inner.length / 512);
inner.copy(disk, SUPER_AT);

describe('a split logical partition in a GPT disk', () => {
  it('is listed inside its super partition', async () => {
    const { partitions } = await readPartitions(disk);
    expect(partitions).toContainEqual(
      expect.objectContaining({ name: 'system', type: 'ext3', within: 2, offset: SUPER_AT + AT.head }),
    );
  });

  it('reports the offsets at which the disk holds its bytes', async () => {
    const image = await openImage(disk, { partition: 'system' });
    const pieces = image
      .extents('/big')
      .map(({ offset, start, end }) => disk.subarray(offset, offset + end - start));
    expect(Buffer.concat(pieces).equals(content)).toBe(true);
  });

  it('is edited, compared and simulated by the command, and nothing else changes', () => {
    const path = saved(disk);
    const run = (...args) => flashfs([...args, '--partition', 'system']);
    expect(run('put', path, saved(noise(200 * K, 2)), '/new')).toMatchObject({ status: 0 });
    const after = readFileSync(path);
    const joined = Buffer.concat([
      after.subarray(SUPER_AT + AT.head).subarray(0, HEAD),
      after.subarray(SUPER_AT + AT.tail).subarray(0, system.length - HEAD),
    ]);
    const rest = Buffer.from(after);
    system.copy(rest, SUPER_AT + AT.head, 0, HEAD);
    system.copy(rest, SUPER_AT + AT.tail, HEAD);
    expect(rest.equals(disk)).toBe(true);
    expect(run('diff', path, saved(joined))).toMatchObject({ status: 0 });
    expect(run('diff', saved(disk), path)).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('/new'),
    });
    expect(run('simulate', path, '--workload', 'logger', '--steps', '20')).toMatchObject({ status: 0 });
    expect(readFileSync(path).equals(after)).toBe(true);
  });
});

it.each([
  ['squashfs', () => XZ_SAMPLE.bytes()],
  ['f2fs', () => buildBytes('f2fs', dir({ a: file(noise(9000)) }))],
])('reads %s with swapped words', async (_, make) => {
  const bytes = make();
  const { entries } = await inspect(bytes);
  for (const wordSize of [2, 4])
    expect(await inspect(swapped(bytes, wordSize))).toMatchObject({ entries, errors: [] });
});
