// Runs a workload on a device, and compares it with the plain tree after every remount.
import { expect } from 'vitest';
import { Random } from '../../src/base/random.js';
import { errorsOf, snapshotOf } from './device.js';
import { differences } from './workload.js';

export const SEED = Number(process.env.MODEL_SEED ?? 1);

/** Returns how many operations ran out of space. */
export function exercise(device, workload, steps) {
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
