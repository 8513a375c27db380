import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { ChangedCopy } from '../../src/web/worker/changed-copy.js';
import { noise } from '../support/trees.js';

const ORIGINAL = noise(300_000);
const place = fc.nat(400_000);
const step = fc.tuple(fc.constantFrom('copy', 'write', 'fill', 'resize'), place, fc.nat(150_000));

it('holds what an empty store would, whatever the original has there', async () => {
  const property = fc.asyncProperty(fc.array(step, { maxLength: 8 }), async (steps) => {
    const copy = new ChangedCopy(memorySource(ORIGINAL));
    const plain = new Overlay();
    for (const store of [copy, plain])
      for (const [kind, at, length] of steps) {
        const bytes = kind === 'copy' ? ORIGINAL.subarray(at, at + length) : ORIGINAL.subarray(0, length);
        if (kind === 'resize') store.resize(at);
        else if (bytes.length === 0) continue;
        else if (kind === 'fill') store.fill(at, length, 0xff);
        else store.write(at, bytes);
      }
    const saved = Buffer.from(await copy.toBlob(new Blob([ORIGINAL])).arrayBuffer());
    expect(saved.equals(plain.read(0, plain.size))).toBe(true);
  });
  await fc.assert(property, { numRuns: 60, seed: 1 });
});
