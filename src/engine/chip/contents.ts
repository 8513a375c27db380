// Finds what a stretch of a dump holds: file systems first, and then, between them, whatever else can be recognised.

import { ERASED, indexOfBytes } from '../../base/bytes.js';
import { type ByteString, encodeUtf8, toBytes } from '../../base/names.js';
import { alignUp, KIB, MIB } from '../../base/numbers.js';
import {
  DEVICE_TREE_HEADER_SIZE,
  DEVICE_TREE_MAGIC,
  deviceTreeSize,
} from '../../codecs/structs/device-tree.js';
import { BIG_ENDIAN_MAGIC, VENDOR_MAGICS } from '../../formats/squashfs/layout.js';
import { nameVariant } from '../../formats/squashfs/superblock.js';
import { recognizeEnvironment } from '../../mtd/boot/environment.js';
import { recognizeFit } from '../../mtd/boot/fit.js';
import { UIMAGE_MAGIC } from '../../mtd/boot/layout.js';
import { offsetsOf } from '../../mtd/boot/scan.js';
import { recognizeUImage } from '../../mtd/boot/uimage.js';
import { skipBlankWindows } from '../../mtd/store/blank-space.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import { foreignSize } from '../foreign/enclosure.js';
import { SQUASHFS_MAGIC } from '../foreign/layout.js';
import { signatureOf } from '../foreign/signature.js';
import type { Located } from '../open/detect.js';
import { type Dump, endOf, gapsBetween, type Span } from './dump.js';
import type { Content } from './layout.js';

/** The smallest erase block of any flash. What has no magic to search for is tried at multiples of it. */
const SMALLEST_BLOCK = 4 * KIB;

/** A stretch with more holds noise, or a table of small things that are no partitions. */
const MAX_CONTENTS = 1024;

const SQUASHFS_MAGICS = [SQUASHFS_MAGIC, BIG_ENDIAN_MAGIC, ...VENDOR_MAGICS];
const MAGICS = [...SQUASHFS_MAGICS.map(encodeUtf8), toBytes(UIMAGE_MAGIC as ByteString), DEVICE_TREE_MAGIC];
const MAGIC_SIZE = 4;

type Recognized = Pick<Content, 'type' | 'size'>;

function recognizeByMagic(data: ByteSource, at: number): Recognized | undefined {
  const uImage = recognizeUImage(data, at);
  if (uImage) return { type: 'uimage', size: uImage.size };
  const fit = recognizeFit(data, at);
  if (fit) return { type: 'fit', size: fit.size };
  const treeSize = deviceTreeSize(data.read(at, DEVICE_TREE_HEADER_SIZE));
  if (treeSize !== undefined) return { type: 'device-tree', size: treeSize };
  if (nameVariant(sliceSource(data, at)))
    return { type: 'squashfs-variant', size: foreignSize(sliceSource(data, at)) };
  return undefined;
}

function recognizeAtBlock(data: ByteSource, at: number, isAfterPadding: boolean): Recognized | undefined {
  const environment = recognizeEnvironment(data, at);
  if (environment) return { type: 'uboot-env', size: environment.size };
  // Foreign signatures are short and have no checksum, so they count only where something is likely to begin.
  const type = isAfterPadding ? signatureOf(sliceSource(data, at))?.type : undefined;
  return type === undefined ? undefined : { type, size: foreignSize(sliceSource(data, at)) };
}

/** In order, the places in a window where something may begin, and whether a magic lies there. */
function placesIn(window: Uint8Array, base: number, end: number): [at: number, hasMagic: boolean][] {
  const places = new Map<number, boolean>();
  for (let at = alignUp(base, SMALLEST_BLOCK); at < end; at += SMALLEST_BLOCK) places.set(at, false);
  for (const magic of MAGICS) {
    for (let at = indexOfBytes(window, magic); at >= 0; at = indexOfBytes(window, magic, at + 1))
      if (base + at < end) places.set(base + at, true);
  }
  return [...places].sort(([a], [b]) => a - b);
}

/** Vendors append the root file system to the kernel, under one header. It is taken to reach to the end of that. */
function variantInside(data: ByteSource, image: Span): Content[] {
  const end = Math.min(endOf(image), data.size);
  for (const magic of SQUASHFS_MAGICS) {
    for (const offset of offsetsOf(data, magic, { start: image.offset, end }))
      if (nameVariant(sliceSource(data, offset)))
        return [{ type: 'squashfs-variant', offset, size: end - offset }];
  }
  return [];
}

/** What begins in a span of data bytes. It may reach past the span. */
function recognizeIn(data: ByteSource, span: Span): Content[] {
  const contents: Content[] = [];
  let next = span.offset;
  while (next < endOf(span) && contents.length < MAX_CONTENTS) {
    next = skipBlankWindows(data, next, endOf(span));
    const base = skipSourceFill(data, ERASED, next, endOf(span));
    // A checksum may begin with an erased byte, so the block in which the erased bytes end is tried too.
    const start = Math.max(next, base - (base % SMALLEST_BLOCK));
    const end = Math.min(endOf(span), base + MIB);
    const window = data.read(start, end - start + MAGIC_SIZE - 1);
    for (const [at, hasMagic] of placesIn(window, start, end)) {
      if (at < next) continue;
      const isAfterPadding =
        at === start || window[at - start - 1] === ERASED || window[at - start - 1] === 0;
      const found = hasMagic ? recognizeByMagic(data, at) : recognizeAtBlock(data, at, isAfterPadding);
      if (!found) continue;
      contents.push({ type: found.type, offset: at, size: Math.min(found.size, data.size - at) });
      const isBootImage = found.type === 'uimage' || found.type === 'fit';
      if (isBootImage)
        contents.push(...variantInside(data, { offset: at, size: Math.min(found.size, endOf(span) - at) }));
      next = at + Math.max(1, found.size);
    }
    next = Math.max(next, end);
  }
  return contents;
}

export function contentOf(located: Located): Content {
  return { type: located.format.name, offset: located.offset, size: located.size, located };
}

/** The file systems of a span of the file, together with all else that begins in it, in order. */
export function contentsAround(dump: Dump, span: Span, fileSystems: readonly Located[]): Content[] {
  const contents = fileSystems.map(contentOf);
  for (const gap of gapsBetween(fileSystems, span)) {
    const offset = dump.dataOffset(gap.offset);
    const size = dump.dataOffset(endOf(gap)) - offset;
    for (const found of recognizeIn(dump.data, { offset, size }))
      contents.push({ ...found, ...dump.inFile(found) });
  }
  return contents.sort((a, b) => a.offset - b.offset);
}
