import { describe, expect, it } from 'vitest';
import { GIB, MIB } from '../../src/base/numbers.js';
import { archive, dir, file, node, pieces } from './tar-rig.js';

describe('writeTar', () => {
  it('gives the same bytes whatever the order of names and the size of chunks', () => {
    const whole = Buffer.alloc(MIB).fill('x', 5000, 5004);
    const split = pieces(MIB, [
      [5000, 'xx'],
      [5002, 'xx'],
    ]);
    expect(archive(dir({ a: file(whole), b: file('b') }))).toEqual(archive(dir({ b: file('b'), a: split })));
  });

  it('stops if a large file reads differently the second time', () => {
    let reads = 0;
    const content = () => [{ offset: reads++ * MIB, bytes: Buffer.from('x') }];
    expect(() => archive(dir({ f: node('file', { size: GIB, content }) }))).toThrow('/f changed');
  });
});
