// UBI's headers and volume table, with no file system above them.
import { FlashfsError } from '../../../src/base/errors.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { findUbi } from '../../../src/mtd/ubi/find/find.js';
import { ubiCrc } from '../../../src/mtd/ubi/headers.js';
import { checkUbi, repairUbi } from '../../../src/mtd/ubi/inspect/check.js';
import { dumpUbi } from '../../../src/mtd/ubi/inspect/dump.js';
import { Ubi } from '../../../src/mtd/ubi/ubi.js';
import { scrubUbi } from '../../../src/mtd/ubi/write/scrub.js';
import { updateVolume } from '../../../src/mtd/ubi/write/volume-operations.js';
import { formatted, GEOMETRIES, imageOf, mediumOf, randomBytes } from '../../support/ubi-layer.js';
import { mutate } from '../mutate.js';

function use(image) {
  const found = findUbi(memorySource(image));
  if (!found) return 'unrecognized';
  const medium = mediumOf(image.subarray(found.offset, found.offset + found.size));
  const ubi = new Ubi(medium, found.geometry, { mayGrow: true });
  Array.from(dumpUbi(ubi));
  const errors = repairUbi(ubi).filter(({ severity }) => severity === 'error');
  if (errors.some(({ repaired }) => !repaired)) return 'damaged';
  try {
    for (const volume of ubi.volumes) updateVolume(ubi, volume, memorySource(randomBytes(700)));
    scrubUbi(ubi);
  } catch (error) {
    if (error instanceof FlashfsError) return 'refused';
    throw error;
  }
  const left = checkUbi(new Ubi(medium, found.geometry)).find(({ severity }) => severity === 'error');
  if (left) throw new Error(`after a repair and an update: ${left.message}`);
  return errors.length > 0 ? 'repaired' : 'changed';
}

export function ubiLayer() {
  const seeds = Object.values(GEOMETRIES).flatMap((geometry) =>
    [12, undefined].map((blocks) => {
      const medium = formatted(geometry, blocks);
      const ubi = new Ubi(medium, geometry, { mayGrow: true });
      ubi.volume('data').change(1, randomBytes(512));
      return { image: imageOf(medium), records: [...dumpUbi(ubi)] };
    }),
  );
  return (random) => {
    const seed = random.pick(seeds);
    const image = Buffer.from(seed.image);
    for (let count = random.pick([1, 1, 2, 4]); count > 0; count--) {
      const { offset, length } = random.pick(seed.records);
      const bytes = mutate(image.subarray(offset, offset + length), random);
      if (random.below(4) > 0) bytes.writeUInt32BE(ubiCrc(bytes.subarray(0, -4)), length - 4);
    }
    const input = random.below(10) === 0 ? image.subarray(0, random.below(image.length)) : image;
    return { input: () => input, run: () => use(input) };
  };
}
