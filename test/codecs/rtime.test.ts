import { describe, it } from 'vitest';
import { rtime } from '../../src/codecs/compression/rtime.js';
import { expectBytes, expectCorrupt, fromHex, join } from './compression-inputs.js';

const INPUT = join('abcabcabcabc', Buffer.alloc(300), 'abcd');
// By jffs2_rtime_compress of Linux.
const PACKED = fromHex('610062006309000000ff002a61026400');

describe('rtime', () => {
  it('writes the same bytes as Linux', () => expectBytes(rtime.compress(INPUT, Infinity), PACKED));

  it('reads what Linux writes', () => expectBytes(rtime.decompress(PACKED, INPUT.length), INPUT));

  it('refuses half a pair', () => expectCorrupt(() => rtime.decompress(fromHex('610062'), 2), 'ends early'));
});
