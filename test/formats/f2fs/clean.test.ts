import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { Device, snapshotOf } from '../../support/device.js';
import { hasKernel, kernelSees } from '../../support/judges.js';
import { dir, file, noise, sha256 } from '../../support/trees.js';

const BLOCK = 4096;

/** A volume that is 95% full, after random blocks were rewritten many times over. */
function aged() {
  const content = Buffer.alloc(Math.floor(0.95 * 10 * 512) * BLOCK, noise(5003));
  const device = Device.build({ format: f2fs, options: { size: 64 << 20 } }, dir({ f: file(content) }));
  const fs = device.edit();
  const random = new Random(1);
  const piece = noise(BLOCK + 999, 2);
  for (
    let step = 0;
    step < 12_000 || !fs.volume.mounted.fs.checkpoint.heads.some(({ reusing }) => reusing);
    step++
  ) {
    const [offset, bytes] = [
      random.below(content.length / BLOCK) * BLOCK,
      piece.subarray(step % 999, (step % 999) + BLOCK),
    ];
    fs.write('/f', offset, bytes);
    content.set(bytes, offset);
    if (step > 40_000) throw new Error('no log ever reused the gaps in a segment');
  }
  fs.editor.close();
  return { device, content };
}

describe('a nearly full volume', () => {
  const { device, content } = aged();

  it('keeps its data and its tables through cleaning and the reuse of gaps', () => {
    const volume = device.mount();
    expect(snapshotOf(volume).get('/f').content.equals(content)).toBe(true);
    expect(volume.check()).toEqual([]);
  });

  it.each(f2fs.gcPolicies)('keeps them through gc by %s', (policy) => {
    const copy = device.clone();
    const { editor } = copy.edit();
    expect(editor.collect({ policy, blocks: 3 })).toMatchObject({ collectedBlocks: 3 });
    const volume = copy.mount();
    expect(snapshotOf(volume).get('/f').content.equals(content)).toBe(true);
    expect(volume.check()).toEqual([]);
  });

  it.skipIf(!hasKernel || !hasProgram('fsck.f2fs'))(
    'is accepted by fsck.f2fs, and Linux goes on writing to it',
    () => {
      const path = scratch()('image');
      writeFileSync(path, device.bytes);
      expect(run('fsck.f2fs', ['-f', '--dry-run', path], { input: '' })).toMatchObject({
        status: 0,
        stdout: expect.not.stringMatching(/\[Fail\]/),
      });
      expect(kernelSees('f2fs', path, ['--churn', 40])).toContainEqual(
        expect.objectContaining({ path: '/f', sha256: sha256(content) }),
      );
    },
  );
});

it('keeps a cluster whose saved blocks were released, when rewriting it lacks one block', () => {
  const content = Buffer.alloc(4 * BLOCK, 'a');
  const fs = Device.build(
    { format: f2fs, options: { compression: ['lz4'] } },
    dir({ f: file(content) }),
  ).edit();
  const { volume, editor } = fs;
  const { checkpoint } = volume.mounted.fs;
  const ino = volume.lookup(volume.root, 'f');
  editor.truncate(ino, 0);
  volume.mounted.fs.inode(ino).mark('released', true);
  editor.write(ino, 0, content);
  checkpoint.userBlocks = checkpoint.validBlocks + 2;
  expect(() => editor.write(ino, 0, noise(4 * BLOCK))).toThrow(/the image is full/);
  expect(snapshotOf(volume).get('/f').content.equals(content)).toBe(true);
});
