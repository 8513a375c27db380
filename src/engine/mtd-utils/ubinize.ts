// Puts finished volumes into a UBI image, with the bytes that ubinize writes.
import { FlashfsError } from '../../base/errors.js';
import { encodeUtf8, printable } from '../../base/names.js';
import { alignUp } from '../../base/numbers.js';
import { crc32 } from '../../codecs/checksums/crc32.js';
import { NODE_ALIGNMENT, SUPERBLOCK } from '../../formats/ubifs/layout.js';
import { decodeSuperblock } from '../../formats/ubifs/structures/superblock.js';
import { Medium } from '../../mtd/store/medium.js';
import { piecesOf } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import {
  attachFlash,
  type FlashGeometry,
  lebSizeOf,
  planUbi,
  type UbiGeometry,
} from '../../mtd/ubi/geometry.js';
import { formatUbi, type UbiPlan } from '../../mtd/ubi/write/format.js';
import { leastVolumeSize } from '../ubi/build.js';

export interface UbinizeSettings {
  pebSize: number;
  /** 1 for NOR. */
  minIoSize: number;
  subPageSize?: number;
  vidOffset?: number;
  eraseCount?: number;
  imageSeq?: number;
  endMarkers?: number;
}

type Volume = UbiPlan['volumes'][number];

export function geometryFor({ pebSize, minIoSize, subPageSize, vidOffset }: UbinizeSettings): UbiGeometry {
  if (pebSize % minIoSize !== 0)
    throw new FlashfsError(
      'usage',
      `--peb-size is ${pebSize}; it must be a multiple of --min-io-size, ${minIoSize}`,
    );
  const flash: FlashGeometry =
    minIoSize === 1
      ? { kind: 'nor', eraseSize: pebSize }
      : { kind: 'nand', pageSize: minIoSize, oobSize: 0, pagesPerBlock: pebSize / minIoSize };
  // To ubinize the sub-page size only decides the default offset, so it must not limit an offset that is given.
  return planUbi(flash, vidOffset ? { vidOffset, subPageSize: 1 } : { subPageSize });
}

/** Why Linux would refuse the UBIFS that the volume holds, if it holds one. ubinize does not look. */
export function whyUnmountable(volume: Volume, settings: UbinizeSettings): string | undefined {
  const { name, contents, alignment = 1, autoresize } = volume;
  const sb = contents && decodeSuperblock(contents.read(0, SUPERBLOCK.size));
  if (!sb) return undefined;
  const wholeLeb = lebSizeOf(geometryFor(settings));
  const lebSize = wholeLeb - (wholeLeb % alignment);
  const minIoSize = Math.max(settings.minIoSize, NODE_ALIGNMENT);
  const subject = `Linux will not mount the UBIFS in volume '${printable(name)}'`;
  if (sb.lebSize !== lebSize || sb.minIoSize !== minIoSize) {
    const built = `-m ${sb.minIoSize} -e ${sb.lebSize}`;
    return `${subject}: it was built with ${built}, and this UBI needs -m ${minIoSize} -e ${lebSize}`;
  }
  const least = leastVolumeSize(contents) as number;
  if (autoresize || alignUp(volume.size ?? contents.size, lebSize) >= least) return undefined;
  return `${subject}: it needs vol_size=${least} or more, or vol_flags=autoresize`;
}

/** The number lets Linux notice a flash that holds parts of two images, so it must differ whenever the contents do. */
function deriveImageSeq(volumes: readonly Volume[]): number {
  let crc = 0;
  for (const { contents, ...record } of volumes) {
    crc = crc32(encodeUtf8(JSON.stringify(record)), crc);
    for (const { bytes } of contents ? piecesOf(contents) : []) crc = crc32(bytes, crc);
  }
  // 0 would mean that the image has no number.
  return crc >>> 0 || 1;
}

export function ubinize(volumes: readonly Volume[], settings: UbinizeSettings, output: Store): void {
  const { eraseCount, endMarkers, imageSeq = deriveImageSeq(volumes) } = settings;
  const geometry = geometryFor(settings);
  const flash = attachFlash(new Medium(output), geometry.flash);
  formatUbi(flash, geometry, { volumes, imageSeq, eraseCount, endMarkers });
}
