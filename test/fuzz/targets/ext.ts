import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { ext2, ext3, ext4 } from '../../../src/formats/ext/format.js';
import { INODE, LE } from '../../../src/formats/ext/layout.js';
import { placesOf } from '../../formats/ext/places.js';
import { Device } from '../../support/device.js';
import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

const IMAGES = [
  [ext2, 'samples/images/ext2/linux.img.gz'],
  [ext3, 'samples/images/ext3/linux-power-cut.img.gz'],
  [ext4, 'samples/images/ext4/linux-power-cut.img.gz'],
  [ext4, 'test/formats/ext/fast-commit.img.gz'],
  // mke2fs -t ext4 -b 1024 -C 4096 -g 256 -O bigalloc,meta_bg,casefold,uninit_bg,^metadata_csum,^resize_inode
  [ext4, 'test/formats/ext/clusters.img.gz'],
];

const LARGEST_FILE = 300_000;

/** The samples have a long sparse file, and reading its holes would be most of each case's time. */
function shortened(device) {
  const { store } = device.medium;
  for (const { kind, offset, length, reseal } of placesOf(device)) {
    const bytes = kind === 'file inode' && Buffer.from(store.read(offset, length));
    if (!bytes || INODE.get('size', bytes, LE) <= LARGEST_FILE) continue;
    INODE.set('size', bytes, LE, LARGEST_FILE);
    store.write(offset, bytes);
    reseal(store);
  }
  return new Device(device.format, device.bytes);
}

export function ext(project) {
  const foreign = IMAGES.map(([format, path]) =>
    shortened(new Device(format, gunzipSync(readFileSync(join(project, path))))),
  );
  const own = trialsOf('ext3').map((trial, index) => usedDevice(trial, { unmount: index === 1 }));
  return imageTarget({
    devices: [...foreign, ...own],
    places: placesOf,
    reseal: (store, place) => place.reseal(store),
  });
}
