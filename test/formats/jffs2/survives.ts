import { expect } from 'vitest';
import { openImage, repairImage } from '../../../src/node/index.js';
import { saved } from '../../support/images.js';

export const many = (length, make) => Array.from({ length }, (_, n) => make(n)).flat();

/** Does what each command does, short of reading the files, and returns the paths that a repair leaves. */
export async function survives(bytes) {
  const image = await openImage(bytes);
  for (const use of ['info', 'check', 'history', 'map']) image[use]();
  expect([...image.dump()].length).toBeGreaterThan(0);
  const path = saved(bytes);
  await repairImage(path);
  const after = await openImage(path);
  expect(after.check()).toEqual([]);
  const paths = after.list('/', { recursive: true }).map((each) => each.path);
  after.close();
  return paths;
}
