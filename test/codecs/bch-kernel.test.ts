import { expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { BchDivider } from '../../src/codecs/ecc/bch-divider.js';
import { divideInKernel } from '../../src/codecs/ecc/bch-kernel.js';

it('can run here', () => {
  expect(divideInKernel(new Int32Array(1024 * 5), new Int32Array(6), new Uint8Array(8))).toBe(true);
});

it.each(['msb', 'lsb'])(
  'gives the remainders of the plain loop, %s first, as dividers take turns',
  (order) => {
    const random = new Random(1);
    const generatorOf = (degree) =>
      BigInt(`0b1${Array.from({ length: degree }, () => random.below(2)).join('')}`);
    const dividers = [129, 208, 256, 336, 896].map((degree) => new BchDivider(generatorOf(degree), order));
    const message = random.bytes(1100);
    const remainders = () =>
      dividers.flatMap((divider) =>
        [0, 31, 4096, 8301].map((bits) => [...divider.remainder(message, 3, bits)]),
      );
    // A divider starts with the plain loop, and goes over to the kernel.
    const plain = remainders();
    for (let round = 0; round < 20; round++) expect(remainders()).toEqual(plain);
  },
);
