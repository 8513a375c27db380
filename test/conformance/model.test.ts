// Random operations on every format, compared with a plain tree after every remount.
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { Faults } from '../../src/mtd/chip/faults.js';
import { Device, isShortened, TRIALS } from '../support/device.js';
import { exercise, SEED } from '../support/exercise.js';
import { Workload } from '../support/workload.js';

const STEPS = Number(process.env.MODEL_STEPS ?? 3000);

const roomOf = (device) => Math.min(device.mount().describe().space.free, 1 << 20);

describe.each(TRIALS)('$title', (trial) => {
  const { limits } = trial.format;
  const steps = isShortened(trial, 'MODEL_STEPS') ? STEPS / 2 : STEPS;

  it('matches the model through many rounds of garbage collection', () => {
    const device = Device.build(trial);
    const room = roomOf(device);
    expect(exercise(device, new Workload(limits, SEED, room * 0.4), steps)).toBe(0);
    expect(device.medium.bytesProgrammed).toBeGreaterThan(2 * room);
  });

  it('matches the model when it is full, and can always delete', () => {
    const device = Device.build(trial);
    const fs = device.edit();
    const workload = new Workload(limits, SEED + 1, 400_000);
    workload.fill(fs, device.time, 40_000);
    fs.editor.close();
    expect(exercise(device, workload, steps / 3)).toBeGreaterThan(0);
  });

  // A disk's controller hides its failing blocks.
  const onRawFlash = trial.format.options.some(({ name }) => name === 'eraseSize')
    ? ['programs and erases']
    : [];
  it.each(onRawFlash)('matches the model while %s fail', () => {
    const device = Device.build(trial);
    const random = new Random(SEED);
    const failed = new Set();
    const fails = (operation, block) =>
      failed.size < 3 && random.below(operation === 'erase' ? 25 : 900) === 0 && !!failed.add(block);
    device.medium.faults = new Faults({ fails });
    exercise(device, new Workload(limits, SEED + 2, roomOf(device) * 0.2), steps / 2);
    expect(failed.size).toBeGreaterThan(0);
  });
});
