import { expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { Disk } from '../../src/mtd/chip/disk.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { WriteLog } from '../../src/mtd/store/write-log.js';
import { noise } from '../support/trees.js';

const MIB = 1 << 20;

it('an overlay that spills holds the same bytes as a plain buffer', () => {
  const random = new Random(1);
  const data = noise(MIB);
  const expected = Buffer.alloc(40 * MIB, 7);
  const scratch = new Overlay();
  const overlay = new Overlay(memorySource(Buffer.from(expected)), () => scratch);
  for (let step = 0; step < 400; step++) {
    const length = 1 + random.below(MIB);
    const offset = random.below(expected.length - length);
    if (random.below(8) === 0) {
      overlay.fill(offset, length, step & 0xff);
      expected.fill(step & 0xff, offset, offset + length);
    } else {
      overlay.write(offset, data.subarray(0, length));
      expected.set(data.subarray(0, length), offset);
    }
  }
  expect(scratch.size).toBeGreaterThan(16 * MIB);
  expect(scratch.size).toBeLessThanOrEqual(expected.length);
  expect(expected.equals(overlay.read(0, overlay.size))).toBe(true);
  overlay.resize(MIB + 5);
  overlay.resize(expected.length);
  expect(expected.fill(0, MIB + 5).equals(overlay.peek(0, overlay.size))).toBe(true);
});

const change = (disk) => disk.commit({ changesTree: true });
const tidy = (disk) => disk.commit({ changesTree: false });

it.each([
  ['no commit is declared', [], false],
  ['one commit changes the tree', [tidy, change, tidy], true],
  ['two commits change the tree', [change, change], false],
  ['live data is overwritten', [(disk) => disk.overwriteLiveData(), change], false],
])('whether writes can be replayed in place when %s', (_, steps, isAtomic) => {
  const medium = new Medium(new Overlay());
  medium.writeLog = new WriteLog();
  const disk = new Disk(medium, 512, 8);
  disk.write(1, noise(512));
  disk.flush();
  for (const step of steps) step(disk);
  expect(medium.writeLog.isAtomic).toBe(isAtomic);
});
