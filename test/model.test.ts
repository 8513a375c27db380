// Random operations on every format, compared with a plain tree after every remount.
import { describe, expect, it } from 'vitest';
import { Random } from '../src/base/random.js';
import { Faults } from '../src/mtd/faults.js';
import { Device, errorsOf, snapshotOf, TRIALS } from './support/device.js';
import { differences, Workload } from './support/workload.js';

const STEPS = Number(process.env.MODEL_STEPS ?? 3000);
const SEED = Number(process.env.MODEL_SEED ?? 1);

/** Returns how many operations ran out of space. */
function exercise(device, workload, steps) {
  const random = new Random(SEED);
  let fs = device.edit();
  let refused = 0;
  for (let index = 0; index < steps; index++) {
    const step = workload.next(++device.time);
    const place = `seed ${SEED}, step ${index}: ${step.title}`;
    try {
      step.run(fs);
      step.commit();
    } catch (error) {
      if (error.code !== 'no-space' || /^remove/.test(step.title)) throw new Error(place, { cause: error });
      refused++;
      // A write may be partly done, and nothing else.
      const partial = step.path && snapshotOf(fs.volume).get(step.path);
      if (partial)
        Object.assign(workload.nodes.get(step.path), { content: partial.content, mtime: partial.mtime });
    }
    if (random.below(20) === 0) fs.editor.sync();
    if (random.below(400) === 0)
      fs.editor.collect({
        policy: random.pick(device.format.gcPolicies),
        blocks: random.pick([1, 3, undefined]),
      });
    if (random.below(150) > 0 && index < steps - 1) continue;
    expect(differences(snapshotOf(fs.volume), workload.snapshot()), place).toEqual([]);
    fs.editor.close();
    const volume = device.mount();
    expect(differences(snapshotOf(volume), workload.snapshot()), place).toEqual([]);
    expect(device.medium.faults ? errorsOf(volume) : volume.check(), place).toEqual([]);
    fs = device.edit();
  }
  return refused;
}

const roomOf = (device) => Math.min(device.mount().describe().space.free, 1 << 20);

describe.each(TRIALS)('$title', (trial) => {
  const { limits } = trial.format;

  it('matches the model through many rounds of garbage collection', () => {
    const device = Device.build(trial);
    const room = roomOf(device);
    expect(exercise(device, new Workload(limits, SEED, room * 0.4), STEPS)).toBe(0);
    expect(device.medium.bytesProgrammed).toBeGreaterThan(2 * room);
  });

  it('matches the model when it is full, and can always delete', () => {
    const device = Device.build(trial);
    const fs = device.edit();
    const workload = new Workload(limits, SEED + 1, 400_000);
    workload.fill(fs, device.time, 40_000);
    fs.editor.close();
    expect(exercise(device, workload, STEPS / 3)).toBeGreaterThan(0);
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
    exercise(device, new Workload(limits, SEED + 2, roomOf(device) * 0.2), STEPS / 2);
    expect(failed.size).toBeGreaterThan(0);
  });
});
