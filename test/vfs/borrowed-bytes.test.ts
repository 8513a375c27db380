// Peeked bytes and chunks are only lent. Here they are spoiled as soon as the loan ends, so a stale view shows.

import { describe, expect, it } from 'vitest';
import { Copier } from '../../src/engine/edit/copier.js';
import { Creator } from '../../src/engine/edit/creator.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { mountOn } from '../../src/vfs/contract/format.js';
import { diffTrees } from '../../src/vfs/tree/diff.js';
import { volumeTree } from '../../src/vfs/tree/walk.js';
import { Device, foundIn, TRIALS } from '../support/device.js';
import { dir, file, noise, prose, symlink } from '../support/trees.js';

const SPOILED = 0xa5;

function lendingSource(bytes) {
  let lent = Buffer.alloc(0);
  const peek = (offset, length) => {
    lent.fill(SPOILED);
    lent = Buffer.from(bytes.subarray(offset, offset + length));
    return lent;
  };
  return { ...memorySource(bytes), peek };
}

function lendingFile(bytes) {
  function* content() {
    for (let offset = 0; offset < bytes.length; offset += 8192) {
      const lent = Buffer.from(bytes.subarray(offset, offset + 8192));
      yield { offset, bytes: lent };
      lent.fill(SPOILED);
    }
  }
  return file(bytes, { content });
}

const treeOf = (makeFile) =>
  dir({ a: makeFile(prose(20_000)), b: makeFile(noise(9000)), c: makeFile(noise(60)), d: symlink('a') });

describe.each(TRIALS)('$title', (trial) => {
  it('keeps no bytes past their loan', () => {
    const device = Device.build(trial, treeOf(lendingFile));
    const operations = device.edit();
    new Copier(operations, new Creator(operations), {}).copy(treeOf(lendingFile), '/copy');
    operations.editor.close();
    const source = lendingSource(device.bytes);
    const found = foundIn(trial.format, source);
    const volume = mountOn(new Medium(new Overlay(source)), found, { replay: true });
    const [tree, expected] = [volumeTree(volume), treeOf(file)];
    expected.children.set('copy', treeOf(file));
    expect(diffTrees(tree, expected, ['mtime'])).toEqual([]);
    expect(volume.check().filter(({ severity }) => severity === 'error')).toEqual([]);
  });
});
