import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { rootOf } from '../../../src/formats/ubifs/structures/master.js';
import { DAMAGE, repaired, smashed } from '../../formats/ubifs/damage.js';
import { mountBytes, sample } from '../../formats/ubifs/samples.js';
import { PROJECT, run, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { hasKernel } from '../../support/judges.js';
import { expectEntries } from '../../support/trees.js';

/** Between them, these take every path through a repair. With CHURN_STEPS, all kinds of damage are tried. */
const USUAL = ['a destroyed name', 'an erased LPT'];
const { CHURN_STEPS } = process.env;

describe.skipIf(!hasKernel)('Linux, with its self-checks on', () => {
  it('mounts and goes on writing to repaired UBIFS volumes', async () => {
    const at = scratch();
    const cut = sample('linux-power-cut').bytes();
    const images = [
      ...DAMAGE.filter(({ title }) => CHURN_STEPS || USUAL.includes(title)).map(({ bytes }) => bytes),
      smashed(cut, rootOf(mountBytes(cut).mounted.master)),
    ];
    const jobs = images.map((bytes, index) => {
      writeFileSync(at(`${index}`), repaired(bytes).bytes);
      return `ubifs:${CHURN_STEPS ?? 15}:${at(`${index}`)}`;
    });
    const result = run(join(PROJECT, 'test/judges/tools/kernel-mount-each'), jobs);
    expect(result.status, result.stderr).toBe(0);
    for (const [index, { before, after }] of result.json().entries()) {
      expectEntries((await inspect(at(`${index}`))).entries, before, ['flags']);
      const { entries, problems } = await inspect(at(`${index}.saved`));
      expectEntries(entries, after, ['flags']);
      expect(problems).toEqual([]);
    }
  }, 900_000);
});
