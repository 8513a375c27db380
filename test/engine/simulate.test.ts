import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { BUILDABLE } from '../../src/engine/registry.js';
import { F2fsEditor } from '../../src/formats/f2fs/write/editor.js';
import { YaffsEditor } from '../../src/formats/yaffs/write/editor.js';
import { simulate } from '../../src/node/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise, prose } from '../support/trees.js';

const tree = dir({ etc: dir({ text: file(prose(9000)) }), churn: file(noise(500)) });
const smallest = (format) => buildBytes(format.name, tree, Object.values(format.trialDevices)[0]);
const nor = () => buildBytes('jffs2', tree, { size: 1 << 19, eraseSize: 1 << 14 });

// ext2 has no journal, so it does not survive a power cut.
describe.each(BUILDABLE.filter(({ name }) => name !== 'ext2'))('$name', (format) => {
  it('survives 40 power cuts in 3000 steps of churn', async () => {
    const result = await simulate(smallest(format), { workload: 'churn', steps: 3000, powerCuts: 40 });
    expect(result).toMatchObject({
      steps: 3000,
      stopped: null,
      powerCuts: { tried: 40, survived: 40, failures: [] },
    });
    expect(result.bytesProgrammed / result.bytesWritten).toBe(result.writeAmplification);
    expect(result.erases.max).toBeGreaterThan(1);
  });

  it.each(['logger', 'config'])('survives every cut of %s, also as an unpadded build', async (workload) => {
    const { powerCuts } = await simulate(buildBytes(format.name, tree), {
      workload,
      steps: 4,
      powerCuts: 'all',
    });
    expect(powerCuts.tried).toBeGreaterThan(4);
    expect(powerCuts.failures).toEqual([]);
  });
});

it('gives the same figures for the same seed, and others for another seed or policy', async () => {
  const run = (options) => simulate(nor(), { steps: 600, ...options });
  const first = await run({});
  expect(first.gcRuns).toBeGreaterThan(10);
  expect(first.wear.reduce((a, b) => a + b)).toBeGreaterThanOrEqual(first.gcRuns);
  expect(await run({})).toEqual(first);
  for (const options of [{ seed: 2 }, { policy: 'greedy' }])
    expect((await run(options)).wear).not.toEqual(first.wear);
});

it('wears blocks out until the device is full, and loses nothing', async () => {
  const nand = buildBytes('yaffs2', tree, { size: 1 << 20, eraseSize: 1 << 15 });
  const result = await simulate(nand, { wearLimit: 3, steps: 5000 });
  expect(result).toMatchObject({ stopped: expect.stringContaining('full'), powerCuts: { failures: [] } });
  expect(result.wornOutBlocks).not.toEqual([]);
  expect(result.badBlocks).toEqual(expect.arrayContaining(result.wornOutBlocks));
});

it.each([
  [
    'an fsync that does nothing',
    'f2fs',
    () => vi.spyOn(F2fsEditor.prototype, 'fsync').mockReturnValue(),
    /size|bytes|mtime/,
  ],
  [
    'a removal that does nothing',
    'yaffs2',
    () => vi.spyOn(YaffsEditor.prototype, 'remove').mockReturnValue(),
    /should not exist/,
  ],
])('catches %s, at a cut that it can repeat', async (_, type, sabotage, problem) => {
  const bytes = buildBytes(type, tree);
  const workload = (image) => {
    image.write('/etc/text', 9000, noise(9000));
    image.fsync('/etc/text');
    image.remove('/churn');
    image.sync();
    image.mkdir('/done');
  };
  const spy = sabotage();
  try {
    const [failure] = (await simulate(bytes, { workload, powerCuts: 'all' })).powerCuts.failures;
    expect(failure.problem).toMatch(problem);
    expect((await simulate(bytes, { workload, cutAt: failure.cutAt })).powerCuts.failures[0]).toEqual(
      failure,
    );
  } finally {
    spy.mockRestore();
  }
});

it('runs a script, and leaves the image as it is', () => {
  const at = scratch();
  writeFileSync(at('image'), nor());
  writeFileSync(at('script'), `put ${at('script')} /etc/new\nfsync /etc/new\nmv /etc/new /etc/text\nsync\n`);
  const { status, json } = flashfs([
    'simulate',
    at('image'),
    '--workload',
    at('script'),
    '--steps',
    3,
    '--power-cuts',
    'all',
    '--json',
  ]);
  expect([status, json().steps, json().powerCuts.survived]).toEqual([0, 3, json().powerCuts.tried]);
  expect(readFileSync(at('image')).equals(nor())).toBe(true);
});

it('says when a run is too short for its projected life to be compared', () => {
  const at = scratch();
  flashfs(['mkfs', '-t', 'jffs2', '--erase-size', '16k', '--size', '256k', scratch()(), at('image')]);
  expect(flashfs(['simulate', at('image'), '--steps', 100]).stderr).toContain('give more --steps');
});
