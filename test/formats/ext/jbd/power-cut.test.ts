import { expect, it } from 'vitest';
import { Random } from '../../../../src/base/random.js';
import { Faults, PowerCut } from '../../../../src/mtd/chip/faults.js';
import { WriteLog } from '../../../../src/mtd/store/write-log.js';
import { BLOCK, commit, content, Rig, type RigOptions, range, V1, V3, verdicts } from './rig.js';

const BLOCKS = 14;

/** What the blocks in use must hold. */
type State = Map<number, number>;

/** Logs blocks, frees them and reuses them for ordered data. `states` gets what was last committed, and what is next. */
function work(rig: Rig, states: State[]): void {
  const random = new Random(11);
  const journal = rig.open();
  for (let step = 1; step <= 22; step++) {
    const state = new Map(states[0]);
    const handle = journal.start(4);
    for (const block of new Set(range(4).map(() => random.below(BLOCKS)))) {
      if (state.has(block) && random.below(2) === 0) {
        handle.forget(block);
        state.delete(block);
        continue;
      }
      if (!state.has(block) && random.below(2) === 0) handle.writeData(block, content(step), 'ordered');
      else handle.write(block, content(step));
      state.set(block, step);
    }
    handle.stop();
    states.push(state);
    journal.commit();
    states.shift();
    if (step === 4) journal.checkpoint();
  }
  journal.checkpoint();
}

/** Whether power went before `action` was done. Two devices lose it together. */
function cut(rig: Rig, cutAt: number, seed: number, action: () => void): boolean {
  const faults = new Faults({ cutAt, seed });
  for (const medium of rig.media) medium.faults = faults;
  let wasCut = false;
  try {
    action();
  } catch (error) {
    if (!(error instanceof PowerCut)) throw error;
    wasCut = true;
  }
  for (const medium of rig.media) {
    medium.faults = new Faults({ cutAt: 0, seed });
    expect(() => medium.flush()).toThrow(PowerCut);
    medium.faults = undefined;
  }
  return wasCut;
}

it.each<RigOptions>([{}, { features: V1 }, { features: V3 }, { features: V3, external: true }])(
  'survives a cut at any write, and more cuts in recovery: %j',
  (options) => {
    let wasCut = true;
    for (let cutAt = 0; wasCut; cutAt++) {
      for (const seed of [cutAt, cutAt + 1000]) {
        const where = `cut at ${cutAt}, seed ${seed}`;
        const rig = new Rig({ ...options, logBlocks: 36, targetBlocks: BLOCKS });
        const states: State[] = [new Map()];
        wasCut = cut(rig, cutAt, seed, () => work(rig, states));
        const expected = ['error journal-too-short', 'note journal-uncommitted'];
        expect(expected, where).toEqual(expect.arrayContaining(verdicts(rig.scan())));
        let recoveryCut = 0;
        while (cut(rig, recoveryCut, seed, () => rig.recover())) recoveryCut += 1 + (seed % 3);
        const holds = (state: State): boolean =>
          [...state].every(([block, value]) => rig.home(block) === value);
        expect(states.some(holds), where).toBe(true);
        expect(rig.scan().superblock.start, where).toBe(0);
      }
    }
  },
);

it('still owes a block its committed content while the transaction that frees it is running', () => {
  const rig = new Rig({ logBlocks: 36 });
  const journal = rig.open();
  for (const step of range(10)) {
    const handle = journal.start(1);
    handle.write(step, content(7));
    if (step === 9) handle.forget(0);
    handle.stop();
    if (step < 9) journal.commit();
  }
  expect(rig.home(0)).toBe(0);
  journal.start(journal.maxCredits - 1).stop();
  expect(rig.scan().superblock.start).toBeGreaterThan(1);
  rig.recover();
  expect(rig.home(0)).toBe(7);
});

it('makes the blocks at home durable before the new tail, and that before the log is used again', () => {
  const rig = new Rig();
  const journal = rig.open();
  commit(journal, { 1: 1 });
  rig.target.medium.writeLog = new WriteLog();
  journal.checkpoint();
  const events = Array.from(rig.target.medium.writeLog.events(), (event) =>
    event === 'flush' ? event : event.offset / BLOCK,
  );
  expect(events.slice(-4)).toEqual([1, 'flush', rig.target.blockCount, 'flush']);
});
