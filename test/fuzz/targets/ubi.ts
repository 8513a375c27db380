// UBI as the commands meet it: the search, the choice of a volume, and the file system in that.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { memorySource } from '../../../src/mtd/store/source.js';
import { findUbi } from '../../../src/mtd/ubi/find/find.js';
import { ubiCrc } from '../../../src/mtd/ubi/headers.js';
import { dumpUbi } from '../../../src/mtd/ubi/inspect/dump.js';
import { Ubi } from '../../../src/mtd/ubi/ubi.js';
import { mediumOf } from '../../support/ubi-layer.js';
import { imageTarget } from '../image-target.js';

const CRC_SIZE = 4;

function places({ bytes }) {
  const { geometry } = findUbi(memorySource(bytes));
  const records = dumpUbi(new Ubi(mediumOf(bytes), geometry));
  return Array.from(records, ({ kind, offset, length }) => ({ kind, offset, length }));
}

/** Each header and record ends with the CRC of the rest. */
function reseal(store, { offset, length }) {
  const bytes = Buffer.from(store.read(offset, length));
  bytes.writeUInt32BE(ubiCrc(bytes.subarray(0, -CRC_SIZE)), length - CRC_SIZE);
  store.write(offset, bytes);
}

export function ubi() {
  const bytes = gunzipSync(readFileSync(`${process.env.FUZZ_PROJECT}/samples/images/ubi/ubinize.img.gz`));
  return imageTarget({ devices: [{ bytes, medium: { store: memorySource(bytes) } }], places, reseal });
}
