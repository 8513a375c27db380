import { describe, expect, it } from 'vitest';
import { prepareZstd, zstd } from '../../src/codecs/compression/zstd.js';
import { expectBytes, expectCorrupt, fromHex, join, nodeList, TEXT } from './compression-inputs.js';
import { STREAMED, THREE_BLOCKS_WITH_SIZE_AND_CHECKSUM, WITH_OWN_TABLES } from './zstd-frames.js';

await prepareZstd();

describe('zstd', () => {
  it('reads what zstd writes', () => {
    expectBytes(zstd.decompress(STREAMED, TEXT.length), TEXT);
    expectBytes(zstd.decompress(WITH_OWN_TABLES, nodeList(110).length), nodeList(110));
    const long = join(TEXT, Buffer.alloc(300_000), TEXT);
    expectBytes(zstd.decompress(THREE_BLOCKS_WITH_SIZE_AND_CHECKSUM, long.length), long);
  });

  it('does not allocate the 1 GiB window that a frame claims', () => {
    expectBytes(zstd.decompress(fromHex('28b52ffd00a0', '1b000061'), 3), join('aaa'));
  });

  it('refuses truncated data', () => {
    for (let length = 0; length < STREAMED.length; length++) {
      expectCorrupt(() => zstd.decompress(STREAMED.subarray(0, length), TEXT.length));
    }
  });

  it('answers any flipped bit with the stated size or a refusal', () => {
    for (let bit = 0; bit < STREAMED.length * 8; bit++) {
      const damaged = Buffer.from(STREAMED);
      damaged[bit >> 3] ^= 1 << (bit & 7);
      let outcome;
      try {
        outcome = zstd.decompress(damaged, TEXT.length).length;
      } catch (error) {
        outcome = error.code;
      }
      expect([TEXT.length, 'corrupt']).toContain(outcome);
    }
  });

  it.each([
    ['too much output', '00001b000061', 2, 'more than its stated size'],
    ['too little output', '00001b000061', 4, 'less than its stated size'],
    ['a size out of reach', '00001b000061', 2 ** 40, 'less than its stated size'],
    ['a huge content size', 'e003000000010000001b000061', 3, 'more than its stated size'],
    ['a dictionary', '0100071b000061', 3, 'damaged'],
    ['bytes after the frame', '00001b00006100', 3, 'damaged'],
    ['98,000 matches of 64 KiB', '00584d000000ffffff5400003401', 16384, 'damaged'],
    ['a match before the start', '00584500000861015401020007', 4, 'damaged'],
    ['more literals than there are', '00584500000861015402020004', 5, 'damaged'],
    ['bits that no sequence uses', '00584500000861015401020008', 4, 'damaged'],
    ['a window of terabytes', '00ff1b000061', 3, 'damaged'],
    ['a reserved block type', '00000f000061', 1, 'damaged'],
  ])('refuses %s', (_what, hex, size, reason) => {
    expectCorrupt(() => zstd.decompress(fromHex('28b52ffd', hex), size), reason);
  });
});
