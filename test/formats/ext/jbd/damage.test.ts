import { expect, it } from 'vitest';
import { FlashfsError } from '../../../../src/base/errors.js';
import { Random } from '../../../../src/base/random.js';
import { crc32c } from '../../../../src/codecs/checksums/crc32c.js';
import type { ValuesOf } from '../../../../src/codecs/structs/struct.js';
import {
  BlockType,
  Header,
  MAGIC,
  RevokeHeader,
  Superblock,
} from '../../../../src/formats/ext/jbd/layout.js';
import { scanJournal } from '../../../../src/formats/ext/jbd/scan.js';
import { staleTransactions } from '../../../../src/formats/ext/jbd/stale.js';
import { BLOCK, commit, FEATURE_SETS, Rig, range, V1, V3, verdicts } from './rig.js';

// The log of `threeTransactions`, by block.
const SECOND = { revoke: 5, descriptor: 6, data: 7, commit: 8 };
const THIRD = { descriptor: 9, data: 10, commit: 11 };
const FIRST_COPY_OF_2 = 3;

function threeTransactions(features: string[], times = [1, 2, 3], logBlocks?: number): Rig {
  const rig = new Rig({ features, logBlocks });
  const journal = rig.open({ now: () => times.shift() ?? 0 });
  commit(journal, { 1: 1, 2: 1 });
  commit(journal, { 1: 2 }, [2]);
  commit(journal, { 3: 3 });
  return rig;
}

const ASYNC = [...V1, 'journal_async_commit'];

it.each<[string, string[], number, number, string[], number[]]>([
  ['data', V3, SECOND.data, 99, ['error journal-block-checksum'], [1, 0, 3]],
  ['revoked data', V3, FIRST_COPY_OF_2, 99, [], [2, 0, 3]],
  ['a descriptor', V3, SECOND.descriptor, 99, ['error journal-descriptor-checksum'], [0, 0, 0]],
  ['a revoke block', V3, SECOND.revoke, 99, ['error journal-descriptor-checksum'], [0, 0, 0]],
  ['a commit record', V3, SECOND.commit, 30, ['error journal-commit-checksum'], [1, 1, 0]],
  ["a commit block's unused end", V3, SECOND.commit, 600, ['note journal-torn-commit'], [2, 0, 3]],
  ["the last commit's magic", V3, THIRD.commit, 0, ['note journal-uncommitted'], [2, 0, 0]],
  [
    "an earlier descriptor's magic",
    [],
    SECOND.descriptor,
    0,
    ['note journal-uncommitted', 'warning journal-gap'],
    [1, 1, 0],
  ],
  ['the superblock', V3, 0, 900, ['error journal-superblock-checksum'], [2, 0, 3]],
  ['data under checksum v1', V1, THIRD.data, 99, ['error journal-commit-checksum'], [2, 0, 0]],
  ['the last asynchronous commit', ASYNC, THIRD.data, 99, ['note journal-uncommitted'], [2, 0, 0]],
  ['an earlier asynchronous commit', ASYNC, SECOND.data, 99, ['error journal-commit-checksum'], [1, 1, 0]],
  [
    'the size of a revoke block',
    [],
    SECOND.revoke,
    RevokeHeader.offsetOf('used'),
    ['error journal-revoke-count'],
    [0, 0, 0],
  ],
])('treats a flipped bit in %s as Linux does', (_, features, block, byte, findings, values) => {
  const rig = threeTransactions(features);
  rig.flipLogBit(block, byte);
  expect(verdicts(rig.scan())).toEqual(findings);
  rig.recover();
  expect([1, 2, 3].map((target) => rig.home(target))).toEqual(values);
  expect(rig.scan().superblock.sequence).toBeGreaterThan(4);
});

it('points at the damage and names the sound transactions that it costs', () => {
  const rig = threeTransactions(V3);
  rig.flipLogBit(THIRD.descriptor, 99);
  expect(rig.scan()).toMatchObject({
    findings: [{ offset: THIRD.descriptor * BLOCK }],
    abandoned: [{ sequence: 2 }, { sequence: 3 }],
  });
});

it('takes a wrong checksum for stale data if the commit is older than the one before', () => {
  const rig = threeTransactions(V3, [5, 6, 1]);
  rig.flipLogBit(THIRD.descriptor, 99);
  expect(verdicts(rig.scan())).toEqual(['note journal-uncommitted']);
  expect(rig.scan().transactions).toHaveLength(2);
});

it('reports a block past the end of the device', () => {
  expect(verdicts(scanJournal(threeTransactions([]).place, 3))).toEqual(['error journal-block-range']);
});

it('stops in a log that never ends', () => {
  const rig = threeTransactions([]);
  for (const block of range(rig.place.log.blockCount).slice(1)) {
    rig.editLog(block, (bytes) =>
      Header.write(bytes.fill(0), 'big', { magic: MAGIC, type: BlockType.revoke, sequence: 2 }),
    );
  }
  expect(verdicts(rig.scan())).toEqual(['error journal-overrun']);
});

it('refuses a log of more revokes than memory should hold', () => {
  const rig = new Rig({ logBlocks: 4300 });
  commit(rig.open(), { 1: 1 });
  const block = new Uint8Array(BLOCK);
  Header.write(block, 'big', { magic: MAGIC, type: BlockType.revoke, sequence: 2 });
  RevokeHeader.set('used', block, 'big', BLOCK);
  for (const at of range(4200)) rig.place.log.write(1 + at, block);
  expect(() => rig.scan()).toThrow(/revokes over 1048576 blocks/);
});

it.each<[Partial<ValuesOf<typeof Superblock>>, RegExp]>([
  [{ magic: 0 }, /no magic/],
  [{ type: 9 }, /unknown type/],
  [{ blockSize: 4096 }, /blocks of 4096/],
  [{ length: 2 ** 32 - 1 }, /claims/],
  [{ first: 0 }, /puts the log/],
  [{ incompat: 0x20, fastCommitLength: 5000 }, /puts the log/],
  [{ start: 5000 }, /starts outside/],
  [{ incompat: 0x18 }, /two kinds/],
  [{ incompat: 0x10 }, /checksum type/],
  [{ incompat: 0x80 }, /FEATURE_I7/],
  [{ roCompat: 1 }, /FEATURE_R0/],
])('refuses a superblock with %j', (fields, message) => {
  const rig = new Rig();
  rig.editLog(0, (block) => Superblock.write(block, 'big', fields));
  expect(() => rig.scan()).toThrow(message);
});

/** A head record, and a tail record that fills the block. */
function fastCommit(sequence: number): Buffer {
  const block = Buffer.alloc(BLOCK);
  for (const [index, half] of [9, 8, 0, 0, sequence, 0, 8, BLOCK - 16, sequence].entries())
    block.writeUInt16LE(half, index * 2);
  block.writeUInt32LE(crc32c(block.subarray(0, 20), 0), 20);
  return block;
}

it('counts the fast commits of the next transaction only', () => {
  const rig = threeTransactions(['journal_fast_commit'], [], 1400);
  const area = 1400 - 255;
  rig.place.log.write(area, fastCommit(4));
  expect(rig.scan()).toMatchObject({ fastCommitBlocks: 0, findings: [] });
  rig.place.log.write(area, fastCommit(5));
  expect(rig.scan()).toMatchObject({ fastCommitBlocks: 1, findings: [] });
  rig.flipLogBit(area, 20);
  expect(rig.scan()).toMatchObject({
    fastCommitBlocks: 0,
    findings: [{ code: 'journal-fast-commit-broken' }],
  });
});

it('recovers or refuses a randomly damaged journal, and never crashes', () => {
  for (const seed of range(1000)) {
    const random = new Random(seed);
    const rig = threeTransactions(random.pick(FEATURE_SETS), [], 40);
    for (const _ of range(4)) {
      rig.editLog(random.below(THIRD.commit + 1), (bytes) =>
        bytes.writeUInt8(random.pick([0, 1, 2, 5, 0xff, random.below(256)]), random.below(96)),
      );
    }
    try {
      staleTransactions(rig.place, rig.scan());
    } catch (error) {
      expect(error, `seed ${seed}`).toBeInstanceOf(FlashfsError);
      continue;
    }
    rig.recover();
    expect(rig.scan().superblock.start, `seed ${seed}`).toBe(0);
  }
});
