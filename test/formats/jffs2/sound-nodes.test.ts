import { describe, expect, it } from 'vitest';
import { MAGIC } from '../../../src/formats/jffs2/layout.js';
import { SoundNodes } from '../../../src/formats/jffs2/read/sound-nodes.js';
import { uncompressed } from '../../../src/formats/jffs2/structures/compression.js';
import { decodeHeader, decodeNode } from '../../../src/formats/jffs2/structures/decode.js';
import { encodeDirent, encodeInode } from '../../../src/formats/jffs2/structures/encode.js';
import { noise } from '../../support/trees.js';
import { FILE, resealed } from './nodes.js';

describe.each(['little', 'big'])('the kernel that verifies %s-endian nodes', (endian) => {
  const inode = (size) =>
    encodeInode(
      { ino: 2, version: 1, start: 7 },
      { ...FILE, isize: 9000 },
      uncompressed(noise(size, size + 1)),
      endian,
    ).bytes;
  const entry = () =>
    encodeDirent({ pino: 1, version: 1, ino: 2, name: 'name', dtype: 8, mctime: 5 }, endian).bytes;

  function byKernel(bytes) {
    const items = [];
    new SoundNodes(bytes, 64, endian, MAGIC).addTo(items, 0);
    return items;
  }

  function plainly(bytes) {
    const header = decodeHeader(bytes, 0, endian);
    const fits = header && header.length <= bytes.length;
    return fits ? [decodeNode(bytes.subarray(0, header.length), header, 64, endian)] : [];
  }

  it('passes sound nodes of every length', () => {
    for (const node of [entry(), inode(4096), ...Array.from({ length: 700 }, (_, size) => inode(size))]) {
      expect(byKernel(node)).toHaveLength(1);
      expect(byKernel(node)).toEqual(plainly(node));
    }
    expect(byKernel(Buffer.concat([inode(501), entry(), inode(0)]))).toHaveLength(3);
  });

  it('passes no node that has a flipped bit, or is cut short', () => {
    for (const node of [entry(), inode(900)]) {
      expect(byKernel(node.subarray(0, -1))).toEqual([]);
      for (let at = 0; at < node.length; at++) {
        const damaged = Buffer.from(node);
        damaged[at] ^= 1 << (at % 8);
        expect(byKernel(damaged)).toEqual([]);
      }
    }
  });

  it('passes a node with an odd field and right checksums only if the plain decoder does', () => {
    for (const node of [entry(), inode(20)]) {
      for (let bit = 0; bit < 8 * node.length; bit++) {
        const odd = Buffer.from(node);
        odd[bit >> 3] ^= 1 << (bit & 7);
        const items = byKernel(resealed(odd, endian));
        expect(items).toEqual(plainly(odd).slice(0, items.length));
      }
    }
  });
});
