import { writeFileSync } from 'node:fs';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import { formatNamed } from '../../src/engine/registry.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { openImage } from '../../src/node/index.js';
import { buildOn } from '../../src/vfs/contract/format.js';
import { requireStorableTree } from '../../src/vfs/contract/limits.js';
import { scratch } from './cli.js';

export const bytesOf = (store) => Buffer.from(store.read(0, store.size));

/** Builds in memory, from a tree that a folder could hold only for root. */
export function buildBytes(type, tree, options = {}) {
  const format = formatNamed(type);
  const store = new Overlay();
  requireStorableTree(tree, format.limits);
  buildOn(new Medium(store), format.build(tree, options, { zlib, report: () => undefined }));
  return bytesOf(store);
}

/** All that the library says of an image. */
export async function inspect(input, options = {}) {
  const image = await openImage(input, options);
  try {
    const entries = image.list('/', { recursive: true, sha256: true });
    const findings = image.check();
    const problems = findings.filter(({ severity }) => severity !== 'note');
    const errors = findings.filter(({ severity }) => severity === 'error');
    return {
      info: image.info(),
      entries,
      findings,
      problems,
      errors,
      codes: findings.map(({ code }) => code),
    };
  } finally {
    image.close();
  }
}

export async function structuresOf(input, filter = {}) {
  const image = await openImage(input);
  try {
    return [...image.dump(filter)];
  } finally {
    image.close();
  }
}

export function flipped(bytes, offset, mask = 0x10) {
  const copy = Buffer.from(bytes);
  copy[offset] ^= mask;
  return copy;
}

/** The path of a file with these bytes, which lasts for one test. */
export function saved(bytes) {
  const path = scratch()('image');
  writeFileSync(path, bytes);
  return path;
}
