import { describe, expect, it } from 'vitest';
import { readQuota, rewriteQuota } from '../../src/vfs/posix/quota.js';
import { expectBytes, expectCorrupt } from '../codecs/compression-inputs.js';

const ROOT_ONLY = new Map([[0, { bytes: 4096, inodes: 1 }]]);
const FIRST_ENTRY = 5 * 1024 + 16;

function fileWith(...words) {
  const file = Buffer.from(rewriteQuota(undefined, 0, ROOT_ONLY));
  for (const [at, value] of words) file.writeUInt32LE(value, at);
  return file;
}

describe('quota files', () => {
  it('start as mkfs.f2fs makes them', () => {
    const expected = Buffer.alloc(6 * 1024);
    for (const [index, word] of [0xd9c01927, 1, 604800, 604800, 0, 6, 0, 5].entries()) {
      expected.writeUInt32LE(word, index * 4);
    }
    for (let block = 1; block < 5; block++) expected[block * 1024] = block + 1;
    expected[5 * 1024 + 8] = 1;
    expected[FIRST_ENTRY + 24] = 1;
    expected.writeUInt32LE(4096, FIRST_ENTRY + 48);
    expectBytes(rewriteQuota(undefined, 1, ROOT_ONLY), expected);
  });

  it.each([0, 1, 14, 15, 300])('hold %i ids from the whole range', (count) => {
    const usage = new Map(
      Array.from({ length: count }, (_, index) => [
        Math.imul(index, -0x01234567) >>> 0,
        { bytes: index * 2 ** 33, inodes: index },
      ]),
    );
    const file = Buffer.from(rewriteQuota(undefined, 2, usage));
    expect(readQuota(file)).toEqual(usage);
    expect(file.readUInt32LE(28) === 0).toBe(count % 14 === 0);
  });

  it('keep limits, timers and grace periods, also of an id that owns nothing', () => {
    const old = fileWith([8, 60], [12, 90]);
    for (const at of [8, 16, 32, 40, 56, 64])
      old.writeBigUInt64LE(2n ** 63n - BigInt(at + 1), FIRST_ENTRY + at);
    const emptied = rewriteQuota(old, 0, new Map());
    expect(readQuota(emptied)).toEqual(new Map([[0, { bytes: 0, inodes: 0 }]]));
    expectBytes(rewriteQuota(emptied, 0, ROOT_ONLY), old);
  });

  it('do not take the mark of an empty entry for a timer', () => {
    const emptied = rewriteQuota(fileWith(), 0, new Map());
    expect(emptied[FIRST_ENTRY + 64]).toBe(1);
    expectBytes(rewriteQuota(emptied, 0, ROOT_ONLY), fileWith());
  });

  it.each([
    ['no header', Buffer.alloc(8), 'too short'],
    ['another version', fileWith([4, 0]), 'vfsv1'],
    ['missing blocks', fileWith([20, 7]), 'shorter than'],
    ['a loop', fileWith([2048, 1]), 'twice'],
    ['a shared branch', fileWith([1028, 2]), 'twice'],
    ['a reference past the end', fileWith([4096, 6]), 'past its end'],
    ['a missing entry', fileWith([4100, 5]), 'no entry'],
  ])('are refused with %s', (_what, file, reason) => {
    expectCorrupt(() => readQuota(file), reason);
    expectCorrupt(() => rewriteQuota(file, 0, ROOT_ONLY), reason);
  });

  it('are refused in place of another kind', () => {
    expectCorrupt(() => rewriteQuota(fileWith(), 1, ROOT_ONLY), 'another kind');
  });
});
