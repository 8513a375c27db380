// U-Boot's environment, uImages and FITs.
import { checkImagesAround, updateChecksumsAround } from '../../../src/mtd/boot/enclosing.js';
import { findEnvironments, recognizeEnvironment } from '../../../src/mtd/boot/environment.js';
import { pairCopies } from '../../../src/mtd/boot/redundancy.js';
import { changeVariables, readVariables } from '../../../src/mtd/boot/variables.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { environment, fit, uImage } from '../../support/boot.js';
import { damaged } from './edits.js';

function environmentCase(random) {
  const text = damaged(Buffer.from('bootcmd=bootm\0a=1\0a=2\0empty=\0bare'), random).subarray(0, 500);
  const copy = () =>
    environment([Buffer.from(text).toString('latin1')], {
      size: 1024,
      flag: random.pick([undefined, 0, 255]),
    });
  const input = Buffer.concat([copy(), damaged(copy(), random)]);
  const run = () => {
    const source = memorySource(input);
    const sound = pairCopies(source, [...findEnvironments(source)]).find(
      ({ current }) => current.endian,
    )?.current;
    if (!sound) return 'none';
    const bytes = changeVariables(source.read(sound.offset, sound.size), sound, new Map([['a', 'new']]));
    if (readVariables(bytes, sound).get('a') !== 'new') throw new Error('the change is lost');
    return recognizeEnvironment(memorySource(bytes), 0)?.endian ? 'changed' : 'unrecognized';
  };
  return { input: () => input, run };
}

function imageCase(random) {
  const files = damaged(Buffer.from(`000000400000004000000000${'ab'.repeat(128)}`, 'hex'), random);
  const image = random.pick([uImage(files, 4), fit(files), uImage(fit(files))]);
  const input = random.below(4) === 0 ? image : damaged(image, random);
  const start = random.below(input.length + 1);
  const run = () => {
    const before = memorySource(input);
    updateChecksumsAround({ before, after: new Overlay(before), span: { start, end: start + 1 }, growth: 0 });
    return checkImagesAround(before, start)[0]?.code ?? 'sound';
  };
  return { input: () => input, run };
}

export const boot = () => (random) => random.pick([environmentCase, imageCase])(random);
