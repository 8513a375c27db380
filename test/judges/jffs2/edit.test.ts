import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { jffs2 } from '../../../src/formats/jffs2/format.js';
import { Faults } from '../../../src/mtd/chip/faults.js';
import { flashfs, scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { editWithEveryCommand } from '../../support/every-command.js';
import { inspect, structuresOf } from '../../support/images.js';
import { corpusImage, hasCorpus, hasKernel, kernelSees } from '../../support/judges.js';
import { expectEntries, noise } from '../../support/trees.js';

function unpacked(name) {
  const at = scratch();
  const { manifest, bytes } = corpusImage('jffs2', name);
  writeFileSync(at('image'), bytes());
  return { at, image: at('image'), manifest, size: bytes().length };
}

describe.skipIf(!hasKernel || !hasCorpus)('Linux, on the corpus,', () => {
  it.each([
    ['aged-nor', []],
    ['obsolete-marks', []],
    ['aged-nand-2k-oob', ['--nand', 2048, '--oob']],
    ['aged-4k-blocks', ['--erase-size', 4096]],
  ])('mounts %s after every command and five times its size in writes', async (name, flags) => {
    const { at, image, manifest, size } = unpacked(name);
    const before = (await inspect(image)).info;
    const expected = editWithEveryCommand(at, image, manifest.entries, 5 * size, jffs2.limits);
    const { info } = await inspect(image);
    expect(info).toMatchObject({
      size,
      geometry: before.geometry,
      badBlocks: before.badBlocks,
      features: before.features,
    });
    expect(before.compression).toEqual(expect.arrayContaining(info.compression));
    expectEntries(kernelSees('jffs2', image, flags), expected);
  });

  it('mounts an image of unknown erase size that has grown and been compacted', () => {
    const { at, image, manifest } = unpacked('mkfs-default');
    const expected = editWithEveryCommand(at, image, manifest.entries, 200_000, jffs2.limits);
    expect(flashfs(['gc', '--json', image]).json().freedBytes).toBeGreaterThan(100_000);
    expectEntries(kernelSees('jffs2', image), expected);
  });

  it('mounts bit-flips silently once it is repaired', () => {
    const { image, manifest } = unpacked('bit-flips');
    expect(flashfs(['fsck', image]).status).toBe(4);
    const repair = flashfs(['fsck', '--repair', image]);
    expect([repair.status, flashfs(['fsck', '--strict', image]).status]).toEqual([1, 0]);
    expect(repair.stdout).toMatch(/\(bytes \d+-\d+.*are lost/);
    expectEntries(kernelSees('jffs2', image, ['--erase-size', 131_072]), manifest.entries);
  });

  it('mounts a NAND image silently after a power cut and our replay, and can go on writing', async () => {
    const { at, image } = unpacked('aged-nand-512-oob');
    const device = new Device(jffs2, readFileSync(image));
    const fs = device.edit();
    fs.create('/cut', { type: 'file', mode: 0o600, uid: 0, gid: 0, atime: 1, mtime: 1, ctime: 1 });
    device.medium.faults = new Faults({ cutAt: 21 });
    expect(() => fs.write('/cut', 0, noise(50_000))).toThrow(/power was cut/);
    writeFileSync(image, device.bytes);
    expect(flashfs(['replay', '--json', image]).json()).toMatchObject([{ kind: 'torn-write' }]);
    const seen = kernelSees('jffs2', image, ['--nand', 512, '--oob', '--churn', 200, '--save', at('used')]);
    expectEntries((await inspect(at('used'))).entries, seen);
    expect(seen.find(({ path }) => path === '/cut').size).toBeGreaterThan(0);
  });

  it('finds a deleted file marked obsolete, or gone where summaries forbid marks', async () => {
    for (const [name, states] of [
      ['obsolete-marks', ['obsolete']],
      ['aged-nor', []],
    ]) {
      const { image, manifest } = unpacked(name);
      const { path } = manifest.entries.find(({ type, nlink }) => type === 'file' && nlink === 1);
      const own = await structuresOf(image, { path });
      flashfs(['rm', image, path]);
      const now = (await structuresOf(image)).filter(({ offset }) =>
        own.some((node) => node.live && node.kind !== 'xattr' && node.offset === offset),
      );
      expect(new Set(now.map(({ state }) => state))).toEqual(new Set(states));
    }
  });
});
