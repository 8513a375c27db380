import { expect, it } from 'vitest';
import { Random } from '../../../../src/base/random.js';
import { recover } from '../../../../src/formats/ext/jbd/recover.js';
import { staleTransactions } from '../../../../src/formats/ext/jbd/stale.js';
import { readLogged } from '../../../../src/formats/ext/jbd/transaction.js';
import { BLOCK, commit, content, Rig, range, V1, V3 } from './rig.js';

const stale = (rig: Rig) => staleTransactions(rig.place, rig.scan());
const sequences = (rig: Rig): number[] => stale(rig).map(({ sequence }) => sequence);

it('lists checkpointed transactions across mounts, but no live one', () => {
  const rig = new Rig();
  for (const value of [1, 2]) {
    const journal = rig.open();
    commit(journal, { 1: value });
    commit(journal, { 2: value });
    journal.checkpoint();
  }
  expect(sequences(rig)).toEqual([2, 3, 5, 6]);
  commit(rig.open(), { 1: 3 });
  expect(sequences(rig)).toEqual([2, 3, 5, 6]);
});

it.each([[[]], [V1], [V3]])('gives only whole transactions from a wrapped log with %j', (features) => {
  const rig = new Rig({ features, logBlocks: 500 });
  const random = new Random(3);
  const journal = rig.open();
  const sizes = new Map<number, number>();
  let listed = 0;
  for (let sequence = 2; sequence < 40; sequence++) {
    const size = random.pick([1, 5, 20, 140]);
    sizes.set(sequence, size);
    commit(journal, Object.fromEntries(range(size).map((block) => [block, sequence])));
    journal.checkpoint();
    expect(sequences(rig)).toEqual(sequences(rig).toSorted((a, b) => a - b));
    for (const old of stale(rig)) {
      expect(old.blocks.length).toBe(sizes.get(old.sequence));
      expect(old.blocks.every((block) => content(old.sequence).equals(readLogged(rig.place, block)))).toBe(
        true,
      );
      listed++;
    }
  }
  expect(listed).toBeGreaterThan(100);
});

it.each([[[]], [V1], [V3]])('leaves out one that a lost transaction wrote over, with %j', (features) => {
  const rig = new Rig({ features, logBlocks: 64 });
  const journal = rig.open();
  for (const value of range(20)) commit(journal, { 1: value + 1, 2: value + 1 });
  journal.checkpoint();
  // A cut keeps one data block of the next transaction and loses its descriptor.
  const { head } = rig.scan().superblock;
  expect(rig.place.log.read(head + 5)[BLOCK - 1]).not.toBe(0);
  rig.place.log.write(head + 5, content(99));
  const blocks = stale(rig).flatMap((old) => old.blocks.map((block) => readLogged(rig.place, block)));
  expect(blocks.length).toBeGreaterThan(10);
  expect(blocks.some((block) => content(99).equals(block))).toBe(false);
});

it('does not take the transactions that a partial replay skipped for history', () => {
  const rig = new Rig({ features: V3 });
  const journal = rig.open();
  commit(journal, { 1: 1 });
  commit(journal, { 2: 1 }, [1]);
  const scan = rig.scan();
  recover(rig.place, rig.target, scan, scan.transactions.slice(0, 1));
  expect([rig.home(1), rig.home(2)]).toEqual([1, 0]);
  expect(rig.scan().superblock.sequence).toBe(5);
  expect(sequences(rig)).toEqual([2]);
});
