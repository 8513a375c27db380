import { describe, expect, it } from 'vitest';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { Device, snapshotOf } from '../../support/device.js';
import { dir, file, noise } from '../../support/trees.js';

import { aged, BLOCK } from './aged.js';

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
