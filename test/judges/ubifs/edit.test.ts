import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { formatNamed } from '../../../src/engine/registry.js';
import { ubifs } from '../../../src/formats/ubifs/format.js';
import { sample } from '../../formats/ubifs/samples.js';
import { PROJECT, run, scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { inspect } from '../../support/images.js';
import { hasKernel } from '../../support/judges.js';
import { expectEntries, prose } from '../../support/trees.js';
import { cutInside } from '../../support/ubifs-cuts.js';

const CHURN_STEPS = process.env.CHURN_STEPS ?? 10;
const FILE = { type: 'file', mode: 0o644, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 };

/** A UBI after cuts in garbage collection and in a commit, and then filled to the brim and scrubbed. */
function agedImages() {
  // Without OOB bytes, since Linux logs an ECC error for each torn page.
  const options = { pageSize: 512, eraseSize: 16 << 10, size: 52 << 14 };
  const device = Device.build({ format: formatNamed('ubi'), options });
  const images = [];
  const cuts = { phases: ['garbage collection', 'the index'], count: 1, seed: 1 };
  cutInside(device, cuts, ({ bytes }) => images.push(['ubi', bytes]));
  const fs = device.edit();
  fs.create('/brim', FILE);
  expect(() => {
    for (let at = 0; ; at += 4096) fs.write('/brim', at, prose(4096, at));
  }).toThrow('is full');
  fs.editor.scrub();
  fs.editor.close();
  return [...images, ['ubi', device.bytes]];
}

/** What Linux left after a power cut, recovered and edited. */
function recoveredImage() {
  const device = new Device(ubifs, sample('linux-power-cut').bytes());
  const fs = device.edit();
  fs.create('/new', FILE);
  fs.write('/new', 5000, prose(9000));
  fs.setXattr('/new', 'user.note', prose(50));
  fs.truncate('/new', 6000);
  fs.editor.close();
  return ['ubifs', device.bytes];
}

describe.skipIf(!hasKernel)('Linux, with its self-checks on', () => {
  it('recovers and goes on writing to what the editor leaves, and we read the result', async () => {
    const at = scratch();
    const jobs = [...agedImages(), recoveredImage()].map(([type, bytes], index) => {
      writeFileSync(at(`${index}`), bytes);
      return `${type}:${CHURN_STEPS}:${at(`${index}`)}`;
    });
    const result = run(join(PROJECT, 'test/judges/tools/kernel-mount-each'), jobs);
    expect(result.status, result.stderr).toBe(0);
    expect(result.json()).toHaveLength(4);
    for (const [index, { before, after }] of result.json().entries()) {
      expectEntries((await inspect(at(`${index}`))).entries, before, ['flags']);
      const { entries, problems } = await inspect(at(`${index}.saved`));
      expectEntries(entries, after, ['flags']);
      expect(problems).toEqual([]);
    }
  }, 300_000);
});
