import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { SUPERBLOCK } from '../../../src/formats/squashfs/layout.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { imageTarget } from '../image-target.js';

const STRETCH = 64;

/** Short stretches of each table. In the uncompressed sample, no checksum keeps the damage from the parsers. */
function places({ bytes }) {
  const sb = SUPERBLOCK.read(bytes, 'little');
  const stretches = (kind, start, end) =>
    Array.from({ length: Math.ceil((end - start) / STRETCH) }, (_, index) => {
      const offset = start + index * STRETCH;
      return { kind, offset, length: Math.min(STRETCH, end - offset) };
    });
  return [
    { kind: 'superblock', offset: 0, length: SUPERBLOCK.size },
    ...stretches('data', SUPERBLOCK.size, 1024),
    ...stretches('inodes', sb.inodeTable, sb.directoryTable),
    ...stretches('directories', sb.directoryTable, sb.fragmentTable),
    ...stretches('tables', sb.fragmentTable, sb.idTable),
    ...stretches('xattrs', sb.idTable, sb.bytesUsed),
  ];
}

/** The fuzzer runs as a bundle in a temporary folder, so `run.js` tells it where the project is. */
function seed(name) {
  const bytes = gunzipSync(
    readFileSync(`${process.env.FUZZ_PROJECT}/samples/images/squashfs/mksquashfs-${name}.img.gz`),
  );
  return { bytes, medium: { store: memorySource(bytes) } };
}

export const squashfs = () =>
  imageTarget({ devices: ['uncompressed', 'uncompressed', 'xz'].map(seed), places });
