import { describe, expect, it } from 'vitest';
import { prepareZstd, zstd } from '../../src/codecs/compression/zstd.js';
import { prepareZstdEncoder, zstdAt } from '../../src/codecs/compression/zstd-encoder.js';
import { FAR_REPEATS, join, nodeList, noise, TEXT } from '../codecs/compression-inputs.js';
import { hasProgram, run } from '../support/cli.js';

await prepareZstd();
await prepareZstdEncoder();

describe('zstd', () => {
  it.skipIf(!hasProgram('zstd'))(
    'writes frames that zstd reads with a window no larger than the input',
    () => {
      const input = join(nodeList(900), noise(3000)).subarray(0, 4096);
      const frame = zstdAt().compress(input, input.length);
      expect(run('zstd', ['-dc', '--memory=4096'], { input: frame }).bytes).toEqual(input);
      expect(zstdAt().compress(input, frame.length - 1)).toBeUndefined();
    },
  );

  it.skipIf(!hasProgram('zstd')).each(['--fast=3', '-1', '-6', '-19'])('reads zstd %s', (level) => {
    const varied = join(
      nodeList(9000),
      noise(3000),
      noise(150_000).map((byte) => byte & 7),
      FAR_REPEATS,
    );
    for (const input of [TEXT, varied.subarray(0, 16384), varied]) {
      const { bytes } = run('zstd', [level, '-c'], { input });
      expect(input.equals(zstd.decompress(bytes, input.length))).toBe(true);
    }
  });
});
