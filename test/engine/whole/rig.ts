import { assembleChip } from '../../../src/engine/index.js';
import { environment, uImage } from '../../support/boot.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise, prose } from '../../support/trees.js';

export const KIB = 1024;
export const BLOCK = 64 * KIB;
export const TABLE = 'mtdparts=spi0.0:64k(boot),64k(env),128k(kernel),512k(rootfs),-(data)';
export const CHIP_SIZE = 1280 * KIB;

export const treeOf = (seed) =>
  dir({ text: file(prose(9000, seed)), [`only-${seed}`]: file(noise(3000, seed)) });

export async function norParts() {
  return {
    boot: noise(5000),
    env: environment(['bootdelay=1', `mtdparts=${TABLE}`]),
    kernel: uImage(noise(70_000, 2), 2),
    rootfs: await buildBytes('jffs2', treeOf(1), { eraseSize: BLOCK }),
    data: await buildBytes('jffs2', treeOf(2), { eraseSize: BLOCK }),
  };
}

export async function norChip(changes = {}) {
  const parts = { ...(await norParts()), ...changes };
  return Buffer.from((await assembleChip({ mtdparts: TABLE, size: CHIP_SIZE, parts })).bytes);
}
