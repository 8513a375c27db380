import { expect, it } from 'vitest';
import { editImage } from '../../src/engine/index.js';
import { XZ_SAMPLE } from '../support/squashfs.js';

it('the warning that the end of a new overlay is a guess has a place in it', async () => {
  const eraseSize = 1 << 16;
  const dump = Buffer.alloc(16 * eraseSize, 0xff);
  dump.set(XZ_SAMPLE.bytes());
  dump.writeUInt32BE(0xdeadc0de, eraseSize);
  const findings = [];
  const options = { overlay: true, endian: 'little', eraseSize, onFinding: (each) => findings.push(each) };
  await editImage(dump, (image) => image.mkdir('/new'), options);
  expect(findings.find(({ code }) => code === 'end-guessed').offset).toBeGreaterThan(eraseSize);
});
