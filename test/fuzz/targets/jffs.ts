import { jffs as format } from '../../../src/formats/jffs/format.js';
import { HEADER } from '../../../src/formats/jffs/layout.js';
import { byteSum, headerSum } from '../../../src/formats/jffs/structures/checksum.js';
import { nodeLength } from '../../../src/formats/jffs/structures/items.js';
import { noise } from '../../support/trees.js';
import { imageTarget, usedDevice } from '../image-target.js';

const K = 1024;

function reseal(store, { offset }, device) {
  const { endian } = device.options;
  const header = Buffer.from(store.read(offset, HEADER.size));
  if (header.length < HEADER.size) return;
  const { nsize, dsize } = HEADER.read(header, endian);
  const sumOf = (at, length) =>
    byteSum(store.read(Math.min(offset + at, store.size), Math.min(length, 64 * K)));
  HEADER.write(header, endian, {
    nchksum: sumOf(HEADER.size, nsize),
    dchksum: sumOf(nodeLength(nsize, 0), dsize),
  });
  HEADER.set('chksum', header, endian, headerSum(header));
  store.write(offset, header);
}

function seed(options, rewrites = 0) {
  const device = usedDevice({ format, options });
  const fs = device.edit();
  for (let count = 0; count < rewrites; count++) fs.write('/a/text', 500 * (count % 7), noise(3000, count));
  fs.rename('/moved', '/link');
  return Object.assign(device, { options });
}

/** Deletions, renames and truncations are few, and would seldom be picked among the data. */
const places = (device) =>
  [...device.mount().dump({})].map((record) => ({
    ...record,
    kind: `${record.state} ${record.fields.mode}`,
  }));

export const jffs = () =>
  imageTarget({
    devices: [
      seed({ endian: 'little', eraseSize: 4 * K }),
      seed({ endian: 'big', eraseSize: 16 * K, size: 144 * K }),
      // Its log has wrapped.
      seed({ endian: 'little', eraseSize: 8 * K, size: 88 * K }, 30),
    ],
    reseal,
    places,
  });
