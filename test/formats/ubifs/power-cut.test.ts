// Cuts the power inside the rarer work of a nearly full volume, which the conformance sweep seldom reaches.
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { Faults, PowerCut } from '../../../src/mtd/chip/faults.js';
import { Device, errorsOf, snapshotOf, TRIALS } from '../../support/device.js';
import { dir, file } from '../../support/trees.js';
import { cutInGaps, cutInside, PHASES, withOrphan } from '../../support/ubifs-cuts.js';
import { differences, violations } from '../../support/workload.js';

const CUTS_PER_PHASE = Number(process.env.SWEEP_CUTS ?? 3);
const SEED = Number(process.env.SWEEP_SEED ?? 1);
const trials = TRIALS.filter(({ format, title }) =>
  process.env.SWEEP_CUTS ? format.limits.title === 'UBIFS' : title === 'ubi on 512-byte pages',
);

function recoverWithCut(device, cutAt) {
  device.medium.faults = new Faults({ cutAt, seed: cutAt });
  try {
    device.edit().editor.close();
  } catch (error) {
    if (!(error instanceof PowerCut)) throw error;
  }
  device.medium.faults = undefined;
}

describe.each(trials)('$title', (trial) => {
  it('loses nothing to a cut inside a commit, garbage collection or wear levelling', () => {
    const random = new Random(SEED);
    const phases = Object.keys(PHASES).filter(
      (phase) => phase !== 'wear levelling' || trial.format.name === 'ubi',
    );
    const cuts = cutInside(
      Device.build(trial),
      { phases, count: CUTS_PER_PHASE, seed: SEED },
      (device, window, place) => {
        const volume = device.mount();
        const survived = snapshotOf(volume);
        expect([violations(survived, window), errorsOf(volume)], place).toEqual([[], []]);

        // Commits that are cut one after another fill the log.
        for (let round = 0; round < 3; round++) recoverWithCut(device, random.below(40));
        device.edit().editor.close();
        const settled = device.mount();
        expect(differences(snapshotOf(settled), survived), place).toEqual([]);
        expect([settled.pending(), errorsOf(settled)], place).toEqual([[], []]);
      },
    );
    expect(cuts).toEqual(Object.fromEntries(phases.map((phase) => [phase, CUTS_PER_PHASE])));
  });
});

it('can delete an orphan after any cut in its recovery', () => {
  const left = withOrphan();
  expect(left.mount().pending()).toContainEqual(expect.objectContaining({ kind: 'unlinked-inode' }));
  for (let cutAt = 0, isPending = true; isPending; cutAt++) {
    const device = left.clone();
    recoverWithCut(device, cutAt);
    expect(errorsOf(device.mount()), `cut ${cutAt}`).toEqual([]);
    isPending = device.mount().pending().length > 0;
  }
});

it('keeps the old index whole while a commit goes into its gaps', () => {
  const tree = dir(
    Object.fromEntries(Array.from({ length: 300 }, (_, index) => [`file${index}`, file('x')])),
  );
  const expectWhole = (device) => {
    const volume = device.mount();
    expect([volume.list(volume.root).length, errorsOf(volume)]).toEqual([300, []]);
  };
  let cutsInGaps = 0;
  const finished = cutInGaps(tree, (device, isInGaps) => {
    cutsInGaps += Number(isInGaps);
    device.edit().editor.close();
    expectWhole(device);
  });
  expectWhole(finished);
  expect(cutsInGaps).toBeGreaterThan(0);
});
