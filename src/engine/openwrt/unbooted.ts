// The overlay of an image that has not booted yet.
//
// OpenWrt pads its SquashFS to the next erase block and writes the marker `deadc0de` there. The overlay's partition
// starts at that block, and at the first mount the kernel erases it from the marker on. So files can be put before
// the marker: we write a JFFS2 in its place, and the marker again in the block after that. fstools then sees a JFFS2,
// mounts it, and keeps its files if `.fs_state` says that it is ready.
//
// The JFFS2 is edited apart from the image, where it can grow freely. Closing the editor puts it into its room.
import { concat, type Endian, ERASED, NO_BYTES, sameBytes } from '../../base/bytes.js';
import { FlashfsError, hasCode } from '../../base/errors.js';
import { fromText } from '../../base/names.js';
import { alignDown, alignUp, formatSize, hex } from '../../base/numbers.js';
import { crc32 } from '../../codecs/checksums/crc32.js';
import { jffs2 } from '../../formats/jffs2/format.js';
import { END_MARKER } from '../../formats/jffs2/layout.js';
import type { Disk } from '../../mtd/chip/disk.js';
import { Partition } from '../../mtd/partition/partition.js';
import { type ByteSource, memorySource, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import type { EditorOptions } from '../../vfs/contract/editor.js';
import { buildOn, mountOn } from '../../vfs/contract/format.js';
import type { GeometryHints } from '../../vfs/contract/options.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { resolve } from '../../vfs/posix/resolve.js';
import { emptyDirectory } from '../../vfs/tree/tree.js';
import { builderOf } from '../build/write-image.js';
import { ELF_BIG_ENDIAN, ELF_HEADER, ELF_MAGIC, ERASE_SIZES } from './layout.js';
import type { UpperLayer } from './merged-volume.js';
import { crcOf, type Metadata, metadataOf, resealed } from './metadata.js';

const SMALLEST_BLOCK = ERASE_SIZES[0];

/** The offsets of the markers from `from` on, up to the first thing that is neither a marker nor padding. */
export function markersFrom(source: ByteSource, from: number): number[] {
  const markers: number[] = [];
  let at = skipSourceFill(source, ERASED, skipSourceFill(source, 0, from));
  while (markers.length < ERASE_SIZES.length && sameBytes(source.read(at, END_MARKER.length), END_MARKER)) {
    markers.push(at);
    at = skipSourceFill(source, ERASED, at + END_MARKER.length);
  }
  return markers;
}

/** Where the overlay starts under this erase size. A vendor's header before the image shifts all blocks alike. */
export function overlayStart(squashfsEnd: number, eraseSize: number, firstMarker: number): number {
  const shift = firstMarker % SMALLEST_BLOCK;
  return shift + alignUp(squashfsEnd - shift, eraseSize);
}

/** The span that an overlay may take. */
export interface Room {
  start: number;
  end: number;
  /** Set if the image ends with its last marker, and so may grow. */
  metadata?: Metadata;
  /** Why `end` is where it is, for the message when the room is used up. */
  bound: string;
}

/** With no known end of the partition, only blank flash is taken. */
export function roomFrom(source: ByteSource, start: number, lastMarker: number, partitionEnd?: number): Room {
  const markerEnd = lastMarker + END_MARKER.length;
  const blankEnd = skipSourceFill(source, ERASED, markerEnd);
  if (partitionEnd !== undefined) return { start, end: partitionEnd, bound: 'its partition ends there' };
  const metadata = metadataOf(source);
  const endsImage = blankEnd === metadata.start;
  if (endsImage && (metadata.chunks.length > 0 || blankEnd - markerEnd < SMALLEST_BLOCK))
    return { start, end: source.size, metadata, bound: '' };
  if (endsImage) return { start, end: blankEnd, bound: 'the file is padded to that size' };
  const end = Math.max(markerEnd, start + alignDown(blankEnd - start, SMALLEST_BLOCK));
  return { start, end, bound: 'other data follows; if that is stale, give --length or --mtdparts' };
}

/** JFFS2 has the CPU's byte order, and a SquashFS always the same one. So the programs in it have to tell. */
function cpuByteOrder(lower: Volume): Endian {
  for (const path of ['/bin/busybox', '/sbin/procd', '/sbin/init', '/bin/sh']) {
    try {
      const { ino } = resolve(lower, fromText(path), true);
      const [first] = lower.read(ino);
      const { magic, byteOrder } = ELF_HEADER.read(first?.bytes ?? NO_BYTES, 'big');
      if (magic === ELF_MAGIC) return byteOrder === ELF_BIG_ENDIAN ? 'big' : 'little';
    } catch (error) {
      if (!hasCode(error, 'not-found', 'not-directory', 'loop', 'corrupt')) throw error;
    }
  }
  throw new FlashfsError(
    'usage',
    "no program in the SquashFS shows the CPU's byte order, which JFFS2 needs; give --endian",
  );
}

/** Where the SquashFS ends, and the markers that follow it. */
export interface Padding {
  squashfsEnd: number;
  markers: number[];
}

/** The build options for a JFFS2 that is right under every erase size that the markers allow. */
function blockOptions(
  { squashfsEnd, markers }: Padding,
  eraseSize: number | undefined,
): Record<string, unknown> {
  const startFor = (size: number): number => overlayStart(squashfsEnd, size, markers[0]);
  const places = markers.map((marker) => hex(marker)).join(', ');
  if (eraseSize !== undefined) {
    if (markers.includes(startFor(eraseSize))) return { eraseSize };
    const start = `with --erase-size ${eraseSize} the overlay starts at ${hex(startFor(eraseSize))}`;
    throw new FlashfsError('usage', `${start}, but the image has its marker at ${places}`);
  }
  const fitting = ERASE_SIZES.filter((size) => startFor(size) === markers[0]);
  if (markers.length === 1 && fitting.length > 0)
    return { possibleEraseSizes: [SMALLEST_BLOCK], padTo: fitting.at(-1) };
  const doubt = `the markers at ${places} do not show in which block the overlay starts`;
  throw new FlashfsError('usage', `${doubt}; give the flash's --erase-size, which is 64k on most NOR chips`);
}

function emptyJffs2(
  lower: Volume,
  padding: Padding,
  hints: GeometryHints,
  options: EditorOptions,
): ByteSource {
  const blocks = blockOptions(padding, hints.eraseSize);
  const endian = hints.endian ?? cpuByteOrder(lower);
  const image = new Partition(memorySource(NO_BYTES));
  const tree = emptyDirectory(options.now());
  buildOn(image.medium, builderOf(jffs2)(tree, { ...blocks, endian, endMarker: true }, options));
  return image.overlay;
}

/** `image` is a JFFS2 and its end marker. */
function mountApart(image: ByteSource, hints: GeometryHints): { partition: Partition; volume: Volume } {
  const found = jffs2.find(image, { hints, before: 1, named: true, atStart: true });
  if (!found) throw new FlashfsError('corrupt', 'the overlay is not recognized as JFFS2');
  const partition = new Partition(image, undefined, found);
  return { partition, volume: mountOn(partition.medium, found, { replay: true }) };
}

/** `disk` is the room, in blocks of one byte. */
function store(image: ByteSource, source: ByteSource, room: Room, disk: Disk, options: EditorOptions): void {
  const { start, end, metadata } = room;
  const bytes = image.read(0, image.size);
  if (!metadata) {
    if (start + bytes.length > end) {
      const need = `the overlay and its end marker need ${formatSize(bytes.length)}`;
      throw new FlashfsError(
        'no-space',
        `${need}, but only ${formatSize(end - start)} fit before ${hex(end)}: ${room.bound}`,
      );
    }
    disk.write(0, bytes);
    return;
  }
  const restStart = Math.min(start + bytes.length, metadata.start);
  const body = concat([bytes, source.read(restStart, metadata.start - restStart)]);
  const crc = crc32(body, crcOf(sliceSource(source, 0, start)));
  const tail = concat([body, resealed(metadata, crc)]);
  disk.withGeometry({ blockSize: 1, blockCount: tail.length }).write(0, tail);
  if (!metadata.isSigned) return;
  const message =
    "the image's signature does not cover the change, so a device that checks it will refuse the image";
  options.report({ code: 'signature-stale', severity: 'warning', message });
}

/** `content` is the JFFS2 that the room holds, with its end marker, or else the padding that it will replace. */
export function unbootedLayer(
  source: ByteSource,
  room: Room,
  content: { image: ByteSource } | Padding,
  hints: GeometryHints,
  { lower, disk }: { lower: Volume; disk: Disk },
): UpperLayer {
  const existing = 'image' in content ? mountApart(content.image, hints) : undefined;
  return {
    volume: existing?.volume,
    limits: jffs2.limits,
    edit(options) {
      if (options.size !== undefined)
        throw new FlashfsError(
          'usage',
          '--size does not apply to an overlay that ends in a marker, which grows as needed',
        );
      const { partition, volume } =
        existing ?? mountApart(emptyJffs2(lower, content as Padding, hints, options), hints);
      const editor = volumeWith(volume, 'edit').edit({ ...options, resizable: true });
      const afterClose = (): void => {
        if (!existing || partition.overlay.changed) store(partition.putBack(), source, room, disk, options);
      };
      return { volume, editor, afterClose };
    },
  };
}
