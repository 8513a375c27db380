// Compressed files and zip archives. The seeds hold the same text, and were written by the real programs.
import { openImageFile } from '../../../src/engine/open/image-file.js';
import { portablePlatform } from '../../../src/engine/platform.js';
import { bytesOf } from '../../support/images.js';
import { damaged, requireSame } from './edits.js';
import { SEEDS } from './packed-seeds.js';

const SEED_TEXT = Buffer.from(Array.from({ length: 120 }, (_, line) => `${line % 70}\n`).join(''));

async function use(input) {
  const { source, wrappers, close } = await openImageFile(portablePlatform, input);
  try {
    if (wrappers.length === 0) return 'unrecognized';
    const isChecked = wrappers.every(({ findings = [] }) => findings.length === 0);
    if (isChecked) requireSame(bytesOf(source), SEED_TEXT, 'the unpacked text and the original');
    return wrappers[0].name;
  } finally {
    close();
  }
}

export const packed = () => (random) => {
  const whole = Buffer.from(random.pick(Object.values(SEEDS)), 'base64');
  const input = random.below(8) === 0 ? whole : damaged(whole, random);
  return { input: () => input, run: () => use(input) };
};
