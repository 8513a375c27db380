import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { Faults, PowerCut } from '../../../src/mtd/chip/faults.js';
import { checkUbi } from '../../../src/mtd/ubi/inspect/check.js';
import { Ubi } from '../../../src/mtd/ubi/ubi.js';
import { contentsOf, formatted, GEOMETRIES, randomBytes, workload } from '../../support/ubi-layer.js';

const OPTIONS = { wearThreshold: 2, mayGrow: true };
const SEED = Number(process.env.SWEEP_SEED ?? 0);

const stateOf = (ubi) =>
  ubi.volumes
    .map((volume) => `${volume.name} ${volume.lebCount} ${contentsOf(volume).toString('hex')}`)
    .join('\n');
const problemsOf = (ubi) =>
  checkUbi(ubi)
    .filter(({ severity, code }) => severity !== 'note' && code !== 'ubi-short')
    .map(({ code }) => code);

function isCut(medium, plan, work) {
  medium.faults = new Faults(plan);
  try {
    work();
    return false;
  } catch (error) {
    if (error instanceof PowerCut) return true;
    throw error;
  } finally {
    medium.faults = undefined;
  }
}

/** Whether the text is the start of `after` and then the rest of `before`, but for one torn byte. */
function liesBetween(before, state, after) {
  let done = 0;
  while (done < state.length && state[done] === after[done]) done++;
  return state.slice(done + 2) === before.slice(done + 2);
}

describe.each([
  ...Object.entries(GEOMETRIES).map(([name, geometry]) => [name, geometry, 13]),
  ['a short image', GEOMETRIES.nor, undefined],
])('on %s', (_, geometry, blocks) => {
  const attach = (medium) => new Ubi(medium, geometry, OPTIONS);

  it('survives a power cut at each program and erase, and another while it recovers', () => {
    const medium = formatted(geometry, blocks);
    let cuts = 0;
    for (const [index, { kind, run }] of workload(geometry).entries()) {
      const before = stateOf(attach(medium));
      const whole = medium.fork();
      run(attach(whole));
      const after = stateOf(attach(whole));
      for (let cutAt = 0; ; cutAt++) {
        const cut = medium.fork();
        if (!isCut(cut, { cutAt, seed: SEED + ++cuts }, () => run(attach(cut)))) break;
        const where = `step ${index}, cut ${cutAt}`;
        const ubi = attach(cut);
        const state = stateOf(ubi);
        const isVoid = ubi.volumes.some(({ isUpdating }) => isUpdating);
        expect(
          problemsOf(ubi).filter((code) => code !== 'ubi-unreadable-page'),
          where,
        ).toEqual(isVoid && kind === 'update' ? ['ubi-update-interrupted'] : []);
        if (kind === 'append') expect(liesBetween(before, state, after), where).toBe(true);
        else expect(isVoid || state === before || state === after, where).toBe(true);

        isCut(cut, { cutAt: cuts % 3 }, () => ubi.startWriting());
        const recovered = attach(cut);
        recovered.startWriting();
        expect(recovered.count('stale', 'torn', 'corrupt', 'foreign'), where).toBe(0);
        expect(stateOf(attach(cut)) === state, where).toBe(true);
        recovered.volume('data').change(0, randomBytes(512));
      }
      run(attach(medium));
    }
    expect(cuts).toBeGreaterThan(200);
  });

  it('loses nothing when programs and erases fail', () => {
    const run = (medium) => {
      const ubi = attach(medium);
      for (const step of workload(geometry)) step.run(ubi);
      return attach(medium);
    };
    const expected = stateOf(run(formatted(geometry, blocks && 40)));
    for (let seed = SEED; seed < SEED + 10; seed++) {
      const medium = formatted(geometry, blocks && 40);
      const random = new Random(seed);
      medium.faults = new Faults({ seed, fails: () => random.below(25) === 0 });
      const ubi = run(medium);
      expect(stateOf(ubi) === expected, `seed ${seed}`).toBe(true);
      expect(problemsOf(ubi), `seed ${seed}`).toEqual([]);
    }
  });
});
