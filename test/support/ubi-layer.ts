// Small UBI images, and a workload for the layer alone.
import { Random } from '../../src/base/random.js';
import { layoutToWrite } from '../../src/mtd/chip/ecc-choice.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { attachFlash, lebSizeOf, pebSizeOf, planUbi } from '../../src/mtd/ubi/geometry.js';
import { Ubi } from '../../src/mtd/ubi/ubi.js';
import { volumeBytes, writeVolumeBytes } from '../../src/mtd/ubi/volume-bytes.js';
import { formatUbi } from '../../src/mtd/ubi/write/format.js';
import * as operations from '../../src/mtd/ubi/write/volume-operations.js';

export function nand(pageSize, pagesPerBlock, ecc?, subPageSize?) {
  const layout = ecc ? layoutToWrite(ecc, { pageSize, oobSize: pageSize / 32 }) : { pageSize, oobSize: 0 };
  return planUbi({ kind: 'nand', ...layout, pagesPerBlock }, { subPageSize });
}

export const GEOMETRIES = {
  nor: planUbi({ kind: 'nor', eraseSize: 4096 }),
  'NAND without OOB': nand(512, 8),
  'NAND with sub-pages': nand(512, 8, 'hamming', 256),
};

export const randomBytes = (length, seed = length) => Buffer.from(new Random(seed).bytes(length));
export const mediumOf = (bytes) => new Medium(new Overlay(memorySource(bytes)));
export const imageOf = ({ store }) => Buffer.from(store.read(0, store.size));
export const contentsOf = (volume) => Buffer.from(volumeBytes(volume).read(0, volume.size));

/** A static `kernel` of two LEBs and a dynamic `data` of four, of which one is written. Without `blocks`, it is short. */
export function formatted(geometry, blocks?, { imageSeq = 7, badBlocks = [], autoresize = false } = {}) {
  const lebSize = lebSizeOf(geometry);
  const medium = new Medium(new Overlay());
  const flash = attachFlash(medium, geometry.flash);
  for (const block of badBlocks) {
    flash.growTo(block + 1);
    flash.markBad(block);
  }
  const volumes = [
    { name: 'kernel', type: 'static', contents: memorySource(randomBytes(lebSize + 100)) },
    { name: 'data', size: 4 * lebSize, autoresize, contents: memorySource(randomBytes(512)) },
  ];
  formatUbi(flash, geometry, { volumes, imageSeq, size: blocks && blocks * pebSizeOf(geometry.flash) });
  return medium;
}

/** The image with a change made to it, attached. */
export function attachChanged(geometry, change, blocks = 16) {
  const image = imageOf(formatted(geometry, blocks));
  const medium = mediumOf(change(image) ?? image);
  return { medium, ubi: new Ubi(medium, geometry) };
}

export function editBytes(volume, offset, bytes) {
  const edited = new Overlay(volumeBytes(volume));
  edited.write(offset, bytes);
  writeVolumeBytes(volume, edited, edited.changes());
}

/** Steps for an image from `formatted`. All are atomic but the appends and the updates. */
export function workload({ flash, dataOffset }) {
  const unit = flash.pageSize ?? 64;
  const lebSize = pebSizeOf(flash) - dataOffset;
  const data = (ubi) => ubi.volume('data');
  const change = (lnum, seed) => ({ run: (ubi) => data(ubi).change(lnum, randomBytes(2 * unit, seed)) });
  const append = (lnum, offset) => ({
    kind: 'append',
    run: (ubi) => data(ubi).write(lnum, offset, randomBytes(2 * unit, offset)),
  });
  const update = (name, size) => ({
    kind: 'update',
    run: (ubi) => operations.updateVolume(ubi, ubi.volume(name), memorySource(randomBytes(size))),
  });
  return [
    append(1, 0),
    append(1, 2 * unit),
    change(2, 1),
    append(2, 2 * unit),
    ...Array.from({ length: 10 }, (_, seed) => change(3, seed)),
    { run: (ubi) => data(ubi).unmap(3) },
    { run: (ubi) => editBytes(ubi.volume('kernel'), lebSize + 5, randomBytes(9)) },
    { run: (ubi) => operations.createVolume(ubi, { name: 'new', size: 2 * lebSize, type: 'static' }) },
    update('new', lebSize + 1),
    { run: (ubi) => operations.renameVolume(ubi, ubi.volume('new'), 'newer') },
    { run: (ubi) => operations.resizeVolume(ubi, data(ubi), 3 * lebSize) },
    { run: (ubi) => operations.removeVolume(ubi, ubi.volume('kernel')) },
    { run: (ubi) => operations.createVolume(ubi, { name: 'env', size: 1, alignment: 4 * unit }) },
    update('env', 100),
  ];
}
