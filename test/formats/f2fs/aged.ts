import { Random } from '../../../src/base/random.js';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { Device } from '../../support/device.js';
import { dir, file, noise } from '../../support/trees.js';

export const BLOCK = 4096;

/** A volume that is 95% full, after random blocks were rewritten many times over. */
export function aged() {
  const content = Buffer.alloc(Math.floor(0.95 * 10 * 512) * BLOCK, noise(5003));
  const device = Device.build({ format: f2fs, options: { size: 64 << 20 } }, dir({ f: file(content) }));
  const fs = device.edit();
  const random = new Random(1);
  const piece = noise(BLOCK + 999, 2);
  for (
    let step = 0;
    step < 12_000 || !fs.volume.mounted.fs.checkpoint.heads.some(({ reusing }) => reusing);
    step++
  ) {
    const [offset, bytes] = [
      random.below(content.length / BLOCK) * BLOCK,
      piece.subarray(step % 999, (step % 999) + BLOCK),
    ];
    fs.write('/f', offset, bytes);
    content.set(bytes, offset);
    if (step > 40_000) throw new Error('no log ever reused the gaps in a segment');
  }
  fs.editor.close();
  return { device, content };
}
