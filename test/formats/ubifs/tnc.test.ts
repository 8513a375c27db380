import { expect, it } from 'vitest';
import { corrupt } from '../../../src/base/errors.js';
import { sum } from '../../../src/base/numbers.js';
import { Random } from '../../../src/base/random.js';
import {
  BLOCKS_AT_ONCE,
  CACHED_ZNODES,
  HIGHEST_KEY,
  LOWEST_KEY,
  Tnc,
} from '../../../src/formats/ubifs/read/tnc.js';
import { compareKeys, dataKey, dentKey } from '../../../src/formats/ubifs/structures/key.js';

/** Throws unless the rules at the top of tnc.ts hold below this znode. */
function requireSound(znode, low, high, fanout) {
  const { branches } = znode;
  const keys = [low, ...branches.map(({ key }) => key), high];
  const isSorted = keys.every((key, index) => index === 0 || compareKeys(keys[index - 1], key) <= 0);
  if (!isSorted || branches.length > fanout) throw new Error('a znode is out of order or too full');
  for (const [slot, { znode: child, key }] of znode.level > 0 ? branches.entries() : []) {
    const isLinked = child.parent === znode && child.level === znode.level - 1 && child.branches.length > 0;
    if (!isLinked || (child.isDirty && !znode.isDirty)) throw new Error('a child does not fit its parent');
    requireSound(child, key, keys[slot + 2], fanout);
  }
}

it.each([3, 8])('agrees with a sorted list through random changes, at a fanout of %i', (fanout) => {
  const random = new Random(fanout);
  const tnc = new Tnc({ sb: { fanout } });
  let leaves = [];
  const written = new Set();
  let offs = 0;
  const newPlace = () => {
    written.add(++offs);
    return { lnum: 1, offs, len: 8 };
  };

  for (let step = 0; step < 3000; step++) {
    const inum = 1 + random.below(4);
    // The test hash takes only the first four bytes, so these names collide.
    const name = random.below(2) ? `abc${random.below(3)}${random.below(20)}` : undefined;
    const key = name ? dentKey(inum, name, 'test') : dataKey(inum, random.below(40));
    const others = leaves.filter((leaf) => compareKeys(leaf.key, key) !== 0 || leaf.name !== name);
    const choice = random.below(100);
    if (choice < 65) {
      const place = newPlace();
      tnc.put(key, place, name);
      leaves = [...others, { key, name, offs: place.offs }];
    } else if (choice < 93) {
      expect(tnc.remove(key, name)).toBe(others.length < leaves.length);
      leaves = others;
    } else if (choice < 95) {
      tnc.removeInode(inum);
      leaves = leaves.filter((leaf) => leaf.key.inum !== inum);
    } else for (const znode of tnc.dirtyZnodes()) tnc.markWritten(znode, newPlace());

    leaves.sort((a, b) => compareKeys(a.key, b.key) || (a.name < b.name ? -1 : 1));
    const listed = tnc.range(LOWEST_KEY, HIGHEST_KEY);
    expect(listed.map((leaf) => leaf.offs).join()).toBe(leaves.map((leaf) => leaf.offs).join());
    expect(tnc.dirtyCount).toBe(tnc.dirtyZnodes().length);
    requireSound(tnc.root, LOWEST_KEY, HIGHEST_KEY, fanout);
  }

  // Every place that was ever written is either still in use, or was reported as obsolete once.
  const clean = tnc.allZnodes().filter(({ isDirty }) => !isDirty);
  const accounted = [...leaves, ...clean.map(({ branch }) => branch), ...tnc.takeObsolete()];
  expect(accounted.map((place) => place.offs).sort((a, b) => a - b)).toEqual([...written]);
});

const countLoaded = ({ branches }) => 1 + sum(branches, ({ znode }) => (znode ? countLoaded(znode) : 0));

it("keeps little of a large file's index while it is read, and reports damage once", () => {
  const fanout = 8;
  const levels = 4;
  const blocks = fanout ** levels;
  const lostFrom = 2 * BLOCKS_AT_ONCE;
  // A node's LEB number gives its level, and its offset the first block below it.
  const index = ({ lnum: level, offs: first }) => {
    if (level === 0 && first === lostFrom) throw corrupt('it is damaged');
    const starts = Array.from({ length: fanout }, (_, slot) => first + slot * fanout ** level);
    return {
      level,
      branches: starts.map((offs) => ({ key: dataKey(70, offs), lnum: level - 1, offs, len: 8 })),
    };
  };
  const tnc = new Tnc({ sb: { fanout, lebSize: blocks }, index }, { lnum: levels - 1, offs: 0, len: 8 });
  const read = () => {
    const damage = [];
    const leaves = [
      ...tnc.dataLeaves(dataKey(70, 0), dataKey(70, blocks), ({ low }) => damage.push(low.value)),
    ];
    expect(damage).toEqual([lostFrom]);
    return leaves;
  };

  const leaves = read();
  expect(leaves).toHaveLength(blocks - fanout);
  expect(countLoaded(tnc.root)).toBe(1);
  expect(leaves).toEqual(tnc.range(LOWEST_KEY, HIGHEST_KEY, () => undefined));

  const held = tnc.allZnodes(() => undefined);
  expect(read()).toEqual(leaves);
  expect(countLoaded(tnc.root)).toBe(held.length);
});

/** A binary tree of entries. A node's LEB number gives its level, and its offset the first entry below it. */
function entryIndex(levels, hashAt, offsOf = (offs) => offs) {
  const index = ({ lnum: level, offs: first }) => ({
    level,
    branches: [first, first + 2 ** level].map((offs) => ({
      key: { ...dentKey(70, 'name', 'r5'), value: hashAt(offs) },
      lnum: level - 1,
      offs: offsOf(offs),
      len: 8,
    })),
  });
  return new Tnc({ sb: { fanout: 2, lebSize: 2 ** levels }, index }, { lnum: levels - 1, offs: 0, len: 8 });
}

it('keeps a bounded part of a large index, and all its changes', () => {
  const levels = Math.log2(CACHED_ZNODES) + 2;
  const tnc = entryIndex(levels, (offs) => offs);
  const keys = [...tnc.allLeaves()].map(({ key }) => key);
  expect(keys.map(({ value }) => value)).toEqual(Array.from({ length: 2 ** levels }, (_, n) => n));
  expect(countLoaded(tnc.root)).toBeLessThan(CACHED_ZNODES + 2 * levels);

  tnc.remove(keys[5]);
  expect(keys.filter((key) => !tnc.lookup(key))).toEqual([keys[5]]);
  expect(countLoaded(tnc.root)).toBeLessThan(1.1 * CACHED_ZNODES);
});

it('finds an index node with two parents, even after the cache has filled', () => {
  const levels = Math.log2(CACHED_ZNODES) + 2;
  // The last four entries have one hash, and the last two are reached through the node of the two before.
  const shared = 2 ** levels - 4;
  const tnc = entryIndex(
    levels,
    (offs) => Math.min(offs, shared),
    (offs) => Math.min(offs, shared),
  );
  expect(() => tnc.allLeaves()).toThrow('does not belong where its parent puts it');
});
