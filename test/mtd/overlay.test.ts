import { expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { scratchStore } from '../../src/node/image/file-store.js';
import { noise } from '../support/trees.js';

/** Applies the same random changes to a store and to a plain buffer, and returns that. */
function exercise(store, initial, afterStep = () => undefined) {
  const random = new Random(7);
  let plain = Buffer.from(initial);
  const resize = (size) => {
    plain = Buffer.concat([plain], size);
  };
  for (let step = 0; step < 400; step++) {
    const [offset, length, kind] = [random.below(200_000), 1 + random.below(40_000), random.below(10)];
    resize(kind === 0 ? offset : Math.max(plain.length, offset + length));
    if (kind === 0) store.resize(offset);
    else if (kind < 4) store.fill(offset, length, plain.fill(kind - 1, offset, offset + length)[offset]);
    else
      store.write(
        offset,
        plain.fill(noise(101, step), offset, offset + length).subarray(offset, offset + length),
      );
    afterStep(step);
    const at = random.below(220_000);
    expect(plain.subarray(at, at + 50_000).equals(store.read(at, 50_000))).toBe(true);
  }
  return plain;
}

it('behaves as a buffer would, leaves its source alone, and lists every change', () => {
  const source = noise(150_000);
  const overlay = new Overlay(memorySource(source));
  const plain = exercise(overlay, source);
  expect(source.equals(noise(150_000))).toBe(true);
  const patched = Buffer.concat([source], overlay.size);
  for (const { start, end } of overlay.changes()) patched.set(overlay.read(start, end - start), start);
  expect(patched.equals(plain)).toBe(true);
});

it('reads nothing but what it is asked for from a huge source', () => {
  let served = 0;
  const read = (_, length) => {
    served += length;
    return Buffer.alloc(length);
  };
  const overlay = new Overlay({ size: 2 ** 36, read });
  overlay.write(2 ** 35, Uint8Array.of(9));
  expect([...overlay.read(2 ** 35 - 1, 2)]).toEqual([0, 9]);
  expect(served).toBeLessThan(65_536);
});

it('behaves the same when it spills into a file', () => {
  const { store, close } = scratchStore();
  const plain = exercise(store, [], (step) => step % 7 === 0 && store.flush());
  expect(plain.equals(store.read(0, store.size))).toBe(true);
  close();
});
