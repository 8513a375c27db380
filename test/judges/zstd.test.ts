import { describe, expect, it } from 'vitest';
import { prepareZstd, zstd } from '../../src/codecs/compression/zstd.js';
import { FAR_REPEATS, join, nodeList, noise, TEXT } from '../codecs/compression-inputs.js';
import { hasProgram, run } from '../support/cli.js';

await prepareZstd();

describe('zstd', () => {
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
