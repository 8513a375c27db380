import { describe, expect, it } from 'vitest';
import { Journal } from '../../../../src/formats/ext/jbd/journal.js';
import { BlockType, Superblock } from '../../../../src/formats/ext/jbd/layout.js';
import { recover } from '../../../../src/formats/ext/jbd/recover.js';
import { scanJournal } from '../../../../src/formats/ext/jbd/scan.js';
import {
  readJournalSuperblock,
  updateJournalSuperblock,
} from '../../../../src/formats/ext/jbd/superblock.js';
import { DeviceViolation } from '../../../../src/mtd/chip/faults.js';
import { WriteLog } from '../../../../src/mtd/store/write-log.js';
import { BLOCK, commit, content, FEATURE_SETS, Rig, range, verdicts } from './rig.js';

describe.each(FEATURE_SETS.map((features) => ({ features })))('with $features', ({ features }) => {
  it.each([false, true])('recovers many tags, escapes and revokes (external: %s)', (external) => {
    const rig = new Rig({ features, external });
    const journal = rig.open({ now: () => 1234 });
    commit(journal, Object.fromEntries(range(300).map((block) => [block, (block % 200) + 1])));
    commit(journal, { 299: 7 }, range(280));
    commit(journal, { 5: 8 });

    const scan = rig.scan();
    expect(scan.findings).toEqual([]);
    expect(scan.superblock.features).toEqual(
      expect.arrayContaining([...features, 'journal_incompat_revoke']),
    );
    expect(
      scan.transactions.map(({ blocks, revokes, time }) => [blocks.length, revokes.length, time]),
    ).toEqual([
      [300, 0, 1234],
      [1, 280, 1234],
      [1, 0, 1234],
    ]);
    expect(scan.transactions[0].blocks.filter((block) => block.escaped)).toHaveLength(150);
    rig.recover();
    expect([0, 5, 279, 280, 281, 299].map((block) => rig.home(block))).toEqual([0, 8, 0, 81, 82, 7]);
    expect(rig.scan()).toMatchObject({ superblock: { start: 0, checksumOk: true }, transactions: [] });
  });
});

it('logs block numbers past 2^32, given the feature', () => {
  const huge = { blockSize: BLOCK, blockCount: 2 ** 40, read: () => content(0), write() {}, flush() {} };
  expect(() => new Journal(new Rig().place, huge)).toThrow(/journal_64bit/);
  const { place } = new Rig({ features: ['journal_64bit'] });
  const journal = new Journal(place, huge);
  commit(journal, { [2 ** 36 + 1]: 1 });
  commit(journal, {}, [2 ** 36 + 1]);
  expect(scanJournal(place, huge.blockCount).transactions).toMatchObject([
    { blocks: [{ target: 2 ** 36 + 1 }] },
    { revokes: [2 ** 36 + 1] },
  ]);
});

it('wraps the log and the sequence numbers, and moves the tail rather than emptying the log', () => {
  const rig = new Rig({ logBlocks: 64 });
  updateJournalSuperblock(rig.place, { sequence: 2 ** 32 - 38 });
  const journal = rig.open();
  let wrapped = 0;
  for (const step of range(40)) {
    commit(journal, { [step]: step + 1, 100: step + 1, 101: step + 1 });
    const { transactions } = rig.scan();
    expect(transactions.length).toBeGreaterThanOrEqual(Math.min(step + 1, 5));
    if (transactions.some(({ at, commitAt = 0 }) => commitAt < at)) wrapped++;
  }
  expect(wrapped).toBeGreaterThan(0);
  expect(rig.scan().transactions.at(-1)?.sequence).toBe(2);
  rig.recover();
  expect([...range(40), 100].map((block) => rig.home(block))).toEqual([...range(40).map((n) => n + 1), 40]);
});

it('reads the newest content, and writes each block home once', () => {
  const rig = new Rig();
  const journal = rig.open();
  commit(journal, { 1: 1, 2: 2 });
  const handle = journal.start(1);
  const bytes = content(3);
  handle.write(1, bytes);
  bytes.fill(9);
  handle.stop();
  expect([1, 2, 3].map((block) => Buffer.from(journal.read(block)))).toEqual([3, 2, 0].map(content));
  expect(rig.home(2)).toBe(0);
  expect(journal.checkpoint()).toEqual({ transactions: 2, blocks: 2, freedBlocks: 7 });
  expect([rig.home(1), rig.home(2), rig.scan().superblock.start]).toEqual([3, 2, 0]);
});

it('counts credits, and commits before a handle that would not fit', () => {
  let commits = 0;
  const journal = new Rig().open({ committed: () => commits++ });
  const handle = journal.start(1);
  handle.write(1, content(1));
  handle.write(1, content(2));
  expect(() => handle.write(2, content(1))).toThrow(DeviceViolation);
  expect(() => journal.start(1)).toThrow(/still open/);
  handle.stop();
  expect(() => handle.forget(1)).toThrow(/stopped/);
  expect(() => journal.start(journal.maxCredits + 1)).toThrow(/exceeds/);
  journal.start(journal.maxCredits - 1).stop();
  expect(commits).toBe(0);
  journal.start(journal.maxCredits).stop();
  expect(commits).toBe(1);
});

it('revokes only what the log holds, and not what is logged again', () => {
  const rig = new Rig();
  const journal = rig.open();
  commit(journal, { 1: 1, 2: 1 });
  const handle = journal.start(2);
  handle.write(3, content(1));
  for (const block of [1, 2, 3, 4]) handle.forget(block);
  handle.write(2, content(5));
  handle.stop();
  journal.commit();
  expect(rig.scan().transactions[1]).toMatchObject({ blocks: [{ target: 2 }], revokes: [1] });
});

it('puts ordered data before the commit record and writeback data after it', () => {
  const rig = new Rig();
  const journal = rig.open();
  rig.target.medium.writeLog = new WriteLog();
  const handle = journal.start(1);
  handle.writeData(1, content(1), 'writeback');
  handle.writeData(2, content(1), 'ordered');
  handle.write(3, content(1));
  expect(() => handle.writeData(3, content(1), 'ordered')).toThrow(DeviceViolation);
  expect(Buffer.from(journal.read(1))).toEqual(content(1));
  handle.stop();
  journal.commit();
  const events = Array.from(rig.target.medium.writeLog.events(), (event) =>
    event === 'flush' ? event : event.offset / BLOCK,
  );
  expect(events).toEqual([2, 'flush', 600, 601, 602, 'flush', 603, 'flush', 1, 'flush']);
});

it('holds only so much writeback data', () => {
  let written = 0;
  const target = {
    blockSize: BLOCK,
    blockCount: 1e6,
    read: () => content(0),
    write: () => written++,
    flush() {},
  };
  const journal = new Journal(new Rig().place, target);
  const handle = journal.start(0);
  for (const block of range(40_000)) handle.writeData(block, content(1), 'writeback');
  expect(written).toBeGreaterThan(0);
  handle.stop();
  journal.checkpoint();
  expect(written).toBe(40_000);
});

it('replays what Linux committed before an abort, and keeps the error on record', () => {
  const rig = new Rig();
  commit(rig.open(), { 1: 1 });
  rig.editLog(0, (block) => Superblock.write(block, 'big', { errno: -5 }));
  expect(verdicts(rig.scan())).toEqual(['warning journal-aborted']);
  expect(() => rig.open()).toThrow(/must be replayed/);
  rig.recover();
  expect([rig.home(1), rig.scan().superblock.errno]).toEqual([1, -5]);
});

it('writes nothing to an empty journal, on a checkpoint or on recovery', () => {
  const rig = new Rig();
  commit(rig.open(), { 1: 1 });
  const scan = rig.scan();
  rig.recover();
  const { bytesProgrammed } = rig.target.medium;
  recover(rig.place, rig.target, scan);
  rig.recover();
  rig.open().checkpoint();
  expect(rig.target.medium.bytesProgrammed).toBe(bytesProgrammed);
});

it('ignores what follows a version 1 superblock, and upgrades it for the first revoke', () => {
  const rig = new Rig();
  rig.editLog(0, (block) =>
    Superblock.write(block, 'big', { type: BlockType.superblockV1, incompat: 0xffff }),
  );
  const journal = rig.open();
  commit(journal, { 1: 1 });
  expect(readJournalSuperblock(rig.place)).toMatchObject({ version: 1, features: [] });
  commit(journal, {}, [1]);
  expect(readJournalSuperblock(rig.place)).toMatchObject({
    version: 2,
    features: ['journal_incompat_revoke'],
  });
});
