import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { memorySource } from '../../../src/mtd/store/source.js';
import { openImage } from '../../../src/node/index.js';
import { imageTarget } from '../image-target.js';

const sample = (name) => readFileSync(`${process.env.FUZZ_PROJECT}/samples/encrypted/${name}`);

/** Its inodes are too small for xattrs, so each encryption context ends a block of its own. */
export async function fscrypt() {
  const bytes = gunzipSync(sample('ext4-unindexed.img.gz'));
  const image = await openImage(bytes);
  const { blockSize } = image.info().geometry;
  const records = [...image.dump()].filter(({ kind }) => kind === 'inode' || kind === 'dirent');
  const xattrMagic = Buffer.from('000002ea', 'hex');
  for (let start = 0; start < bytes.length; start += blockSize) {
    if (xattrMagic.equals(bytes.subarray(start, start + xattrMagic.length)))
      records.push({ kind: 'context', offset: start + blockSize - 40, length: 40 });
  }
  const devices = [{ medium: { store: memorySource(bytes) } }];
  return imageTarget({ devices, places: () => records, options: { key: sample('a.key') } });
}
