// Cuts the power at one device operation after another, and checks what the next mount finds.
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { Faults, PowerCut } from '../../src/mtd/chip/faults.js';
import { Device, errorsOf, isShortened, LOGGED_TRIALS, snapshotOf } from '../support/device.js';
import { differences, violations, Workload } from '../support/workload.js';

const CUTS = Number(process.env.SWEEP_CUTS ?? 200);
const SEED = Number(process.env.SWEEP_SEED ?? 1);
const STEPS_PER_ROUND = 12;
/** `stride` is the distance between the operations that are cut. */
const FULL_RUN = { agingRounds: 120, stride: 1 };
const SHORT_RUN = { agingRounds: 40, stride: 8 };

/** A few steps with syncs and collections among them, and the states that a cut in each may leave. */
function planRound(device, workload, random) {
  const plan = [];
  let window = [workload.snapshot()];
  for (let index = 0; index < STEPS_PER_ROUND; index++) {
    const time = ++device.time;
    const step = workload.next(time);
    step.commit();
    window = [...window, workload.snapshot()];
    plan.push({ ...step, time, window });
    if (random.below(12) === 0)
      plan.push({ title: 'gc', time, window, run: (fs) => fs.editor.collect({ blocks: 1 }) });
    // An fsync promises one file, and a format may keep more.
    if (step.path && random.below(3) === 0) {
      plan.push({ title: 'fsync', time, window, run: (fs) => fs.fsync(step.path) });
      const synced = window.at(-1).get(step.path);
      const isOnly = (state) => state.get(step.path)?.identity === synced.identity && synced.nlink === 1;
      window = window.map((state) => (isOnly(state) ? new Map(state).set(step.path, synced) : state));
    }
    const isLast = index === STEPS_PER_ROUND - 1;
    if (isLast || random.below(3) === 0) {
      plan.push({
        title: 'sync',
        time,
        window,
        run: (fs) => (isLast ? fs.editor.close() : fs.editor.sync()),
      });
      window = window.slice(-1);
    }
  }
  return plan;
}

/** Returns the step in which the power went, if it did. */
function runPlan(device, plan) {
  let current = plan[0];
  try {
    const fs = device.edit();
    for (current of plan) {
      device.time = current.time;
      current.run(fs);
    }
    return undefined;
  } catch (error) {
    if (error instanceof PowerCut) return current;
    throw error;
  }
}

/** In this mode, the blocks of a file that was being written may show what they held before. */
const allowsStaleData = ({ options }) => options.journalMode === 'writeback';

/** Stale data goes into `stale`, if that is given, and fails the test otherwise. */
function expectSurvival(device, { window }, place, stale) {
  const volume = device.mount();
  const survived = snapshotOf(volume);
  const isStale = (text) => {
    const path = /^(.*) has a content that it never had$/.exec(text)?.[1];
    const contents = window.map((state) => state.get(path)?.content);
    return stale && path && contents.some((content) => content !== contents[0]);
  };
  const found = violations(survived, window);
  stale?.push(...found.filter(isStale));
  expect(
    found.filter((text) => !isStale(text)),
    place,
  ).toEqual([]);
  expect(errorsOf(volume), place).toEqual([]);
  return survived;
}

describe.each(LOGGED_TRIALS)('$title', (trial) => {
  it('loses no synced data, wherever the power is cut', () => {
    const device = Device.build(trial);
    const random = new Random(SEED);
    const workload = new Workload(
      trial.format.limits,
      SEED,
      Math.min(device.mount().describe().space.free * 0.4, 200_000),
    );
    const { agingRounds, stride } = isShortened(trial, 'SWEEP_CUTS') ? SHORT_RUN : FULL_RUN;
    // Aged first, so that ordinary writes have to collect garbage.
    for (let round = 0; round < agingRounds; round++) runPlan(device, planRound(device, workload, random));

    const stale = allowsStaleData(trial) ? [] : undefined;
    let [cuts, cutsInGc] = [0, 0];
    for (let round = 0; cuts * stride < CUTS || cutsInGc * stride < CUTS / 20; round++) {
      const plan = planRound(device, workload, random);
      for (let cutAt = round % stride; ; cutAt += stride) {
        const copy = device.clone();
        copy.medium.faults = new Faults({ cutAt, seed: SEED * 1e6 + cuts });
        const step = runPlan(copy, plan);
        if (!step) break;
        cuts++;
        if (step.title === 'gc') cutsInGc++;
        const place = `seed ${SEED}, round ${round}, cut ${cutAt}, in ${step.title}`;
        const survived = expectSurvival(copy, step, place, stale);

        // Recovery may be cut too. Once it is through, the tree is the same and nothing is pending.
        copy.medium.faults = new Faults({ cutAt: random.below(8), seed: cuts });
        runPlan(copy, [{ time: copy.time, run: (fs) => fs.editor.close() }]);
        copy.medium.faults = undefined;
        copy.edit().editor.close();
        const settled = copy.mount();
        expect(differences(snapshotOf(settled), survived), place).toEqual([]);
        expect([settled.pending(), errorsOf(settled)], place).toEqual([[], []]);
      }
      runPlan(device, plan);
    }
    if (stale) expect(stale).not.toEqual([]);
    if (process.env.SWEEP_CUTS)
      console.log(
        `${trial.title}: ${cuts} cuts, ${cutsInGc} of them in gc, ${stale?.length ?? 0} stale files`,
      );
  });
});
