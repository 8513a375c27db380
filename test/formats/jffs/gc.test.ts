import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { jffs } from '../../../src/formats/jffs/format.js';
import { Faults, PowerCut } from '../../../src/mtd/chip/faults.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { editImage } from '../../../src/node/index.js';
import { Device, snapshotOf } from '../../support/device.js';
import { exercise, SEED } from '../../support/exercise.js';
import { buildBytes, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, expectEntries, noise } from '../../support/trees.js';
import { Workload } from '../../support/workload.js';
import { BLOCK, device, node, root, sample } from './nodes.js';

function deviceOf(bytes) {
  const search = { hints: { eraseSize: BLOCK }, before: 1, named: true, atStart: true };
  return new Device(jffs, bytes, jffs.find(memorySource(bytes), search));
}

const emptyDevice = (blocks) =>
  deviceOf(buildBytes('jffs', dir(), { size: blocks * BLOCK, eraseSize: BLOCK }));

/** A file that is dead, and more than a block long. */
const DIRT = [
  ...[1, 2, 3, 4, 5].map((version) => node(9, version, { name: 'x', rsize: 8000, data: noise(8000) })),
  node(9, 6, { flags: 0x80 }),
];

describe('the jffs log', () => {
  it('matches the model through ten laps, and erases its blocks strictly in turn', () => {
    const flash = emptyDevice(16);
    const erases = [];
    flash.medium.faults = new Faults({
      fails: (operation, block) => operation === 'erase' && !erases.push(block),
    });
    expect(exercise(flash, new Workload(jffs.limits, SEED, 80_000), 3000)).toBe(0);
    expect(erases.length).toBeGreaterThanOrEqual(10 * 16);
    expect(erases).toEqual(erases.map((_, index) => index % 16));
  });

  it("leaves Linux's reserve when it is full", () => {
    const flash = emptyDevice(16);
    new Workload(jffs.limits, SEED, 0).fill(flash.edit(), flash.time, 0);
    const { free } = flash.mount().describe().space;
    expect(free).toBeGreaterThanOrEqual(4.5 * BLOCK);
    expect(free).toBeLessThan(5 * BLOCK);
  });

  it.each([
    ['a deleted file', [node(2, 2, { flags: 0x80 })], undefined],
    ['a truncated file', [node(2, 2, { name: 'f', offset: 2, rsize: 6 })], 'ab'],
    [
      'a file that was cut off inside a hole',
      [node(2, 2, { offset: 11, data: 'x' }), node(2, 3, { offset: 10, rsize: 2 })],
      'abcdefgh\0\0',
    ],
    ['a file with an insertion', [...DIRT.slice(0, 3), node(2, 2, { offset: 2, data: 'XY' })], 'abXYcdefgh'],
  ])('keeps %s as it is, wherever a collection is cut', (_, later, expected) => {
    const early = node(2, 1, { name: 'f', data: 'abcdefgh' });
    const spacer = node(3, 1, { name: 'g', data: noise(7000) });
    const bytes = device([root(), early, spacer, ...later, ...DIRT.filter((each) => !later.includes(each))]);
    let cuts = 0;
    for (let cutAt = 0, isCut = true; isCut; cutAt++) {
      for (let seed = 0; seed < 12; seed++) {
        const flash = deviceOf(bytes);
        flash.medium.faults = new Faults({ cutAt, seed });
        try {
          flash.edit().editor.collect({});
          isCut = false;
        } catch (error) {
          if (!(error instanceof PowerCut)) throw error;
          cuts++;
        }
        expect(snapshotOf(flash.mount()).get('/f')?.content.toString(), `cut ${cutAt}`).toBe(expected);
      }
    }
    expect(cuts).toBeGreaterThan(0);
  });

  it('gives up on a block that keeps failing', () => {
    const flash = deviceOf(device([root(), ...DIRT]));
    flash.medium.faults = new Faults({ fails: (operation) => operation === 'erase' });
    expect(() => flash.edit().editor.collect({})).toThrow('JFFS cannot mark a block bad');
  });
});

describe('editing a jffs file', () => {
  it.each([14, 32])('resizes a wrapped log to %i blocks, but not below what it holds', async (blocks) => {
    const { bytes, manifest } = sample('linux-wrapped');
    const path = saved(bytes());
    await expect(editImage(path, () => undefined, { size: 4 * BLOCK })).rejects.toThrow('would cut off data');
    await editImage(path, () => undefined, { size: blocks * BLOCK });
    const { info, entries, findings } = await inspect(path);
    expect([info.size, findings]).toEqual([blocks * BLOCK, []]);
    expectEntries(entries, manifest.entries);
  });

  it('grows an unpadded build, and shrinks it again by collecting', async () => {
    const { bytes, manifest } = sample('mkfs-big-endian');
    const path = saved(bytes());
    await editImage(path, (image) => image.writeFile('/big', noise(200_000)));
    expect(readFileSync(path).subarray(0, bytes().length).equals(bytes())).toBe(true);
    await editImage(path, (image) => [image.remove('/big'), image.gc()]);
    const { info, entries, findings } = await inspect(path);
    expect([info.space.dirty, info.space.free, findings]).toEqual([0, 0, []]);
    expectEntries(entries, manifest.entries);
  });

  it('writes nodes that suit any erase size while it is unknown, and no truncation without data', async () => {
    const path = saved(buildBytes('jffs', dir(), { size: 1 << 20, eraseSize: 4096 }));
    const codes = [];
    const change = (image) => [image.writeFile('/f', noise(50_000)), image.set('/f', { length: 30_000 })];
    await editImage(path, change, { onFinding: ({ code }) => codes.push(code) });
    expect([codes, (await inspect(path, { eraseSize: 4096 })).findings]).toEqual([
      ['inferred-erase-size'],
      [],
    ]);
    expect((await structuresOf(path)).at(-1).fields).toMatchObject({
      offset: 29_999,
      dsize: 1,
      rsize: 20_001,
    });
  });
});
