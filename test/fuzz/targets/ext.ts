import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { ext2, ext3, ext4 } from '../../../src/formats/ext/format.js';
import { placesOf } from '../../ext/places.js';
import { Device } from '../../support/device.js';
import { imageTarget, trialsOf, usedDevice } from '../image-target.js';

const IMAGES = [
  [ext2, 'samples/images/ext2/linux.img.gz'],
  [ext3, 'samples/images/ext3/linux-power-cut.img.gz'],
  [ext4, 'samples/images/ext4/linux-power-cut.img.gz'],
  [ext4, 'test/ext/fast-commit.img.gz'],
  // mke2fs -t ext4 -b 1024 -C 4096 -g 256 -O bigalloc,meta_bg,casefold,uninit_bg,^metadata_csum,^resize_inode
  [ext4, 'test/ext/clusters.img.gz'],
];

export function ext(project) {
  const foreign = IMAGES.map(
    ([format, path]) => new Device(format, gunzipSync(readFileSync(join(project, path)))),
  );
  const own = trialsOf('ext3').map((trial, index) => usedDevice(trial, { unmount: index === 1 }));
  return imageTarget({
    devices: [...foreign, ...own],
    places: placesOf,
    reseal: (store, place) => place.reseal(store),
  });
}
