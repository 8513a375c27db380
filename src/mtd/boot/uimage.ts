// U-Boot's legacy image: a header with two CRCs, one of itself and one of the data that follows it.
import { copyOf } from '../../base/bytes.js';
import { type ByteString, fromBytes, fromCString, printable } from '../../base/names.js';
import { alignUp, type Range } from '../../base/numbers.js';
import { type ByteSource, memorySource } from '../store/source.js';
import type { Store } from '../store/store.js';
import type { BootFinding } from './boot-finding.js';
import { UIMAGE_COMPRESSIONS, UIMAGE_FILE_SIZE, UIMAGE_HEADER, UIMAGE_MAGIC, UIMAGE_TYPE } from './layout.js';
import { crcOf, offsetsOf, wholeOf } from './scan.js';

export interface UImage {
  kind: 'uimage';
  offset: number;
  /** With the header, and no further than the source goes. */
  size: number;
  name: ByteString;
  compression: string;
  /** As the header states it, so it may pass the end of the source. */
  data: Range;
  /** Whether the data starts with a table of file sizes. */
  isMultiFile: boolean;
  isHeaderSound: boolean;
}

/** Real images have up to three: a kernel, a RAM disk and a device tree. */
const MAX_FILES = 256;
/** U-Boot numbers its systems, processors and image types from 1, and has fewer than this many of each. */
const MAX_KIND_NUMBER = 64;

function headerCrcOf(header: Uint8Array): number {
  const copy = copyOf(header);
  UIMAGE_HEADER.set('headerCrc', copy, 'big', 0);
  return crcOf(memorySource(copy));
}

/** The uImage that starts here, if any. Only its header is read. */
export function recognizeUImage(source: ByteSource, offset: number): UImage | undefined {
  const header = source.read(offset, UIMAGE_HEADER.size);
  if (header.length < UIMAGE_HEADER.size) return undefined;
  const fields = UIMAGE_HEADER.read(header, 'big');
  if (fromBytes(fields.magic) !== UIMAGE_MAGIC) return undefined;
  const name = fromCString(fields.name);
  const compression = UIMAGE_COMPRESSIONS[fields.compression];
  const start = offset + UIMAGE_HEADER.size;
  const end = start + fields.dataSize;
  const isHeaderSound = headerCrcOf(header) === fields.headerCrc;
  if (!isHeaderSound) {
    // A boot loader holds the magic as a constant, so it takes more than that to make a damaged header.
    const hasKnownKinds = [fields.os, fields.architecture, fields.type].every(
      (number) => number > 0 && number < MAX_KIND_NUMBER,
    );
    if (!hasKnownKinds || compression === undefined || fields.dataSize === 0) return undefined;
  }
  // A damaged header's size is believed only as far as it is possible.
  const knownEnd = isHeaderSound || end <= source.size ? Math.min(end, source.size) : start;
  return {
    kind: 'uimage',
    offset,
    size: knownEnd - offset,
    name,
    compression: compression ?? 'unknown',
    data: { start, end },
    isMultiFile: fields.type === UIMAGE_TYPE.multi || fields.type === UIMAGE_TYPE.script,
    isHeaderSound,
  };
}

/** Every uImage that starts in `span`, in order. One may lie inside another. */
export function* findUImages(source: ByteSource, span: Range = wholeOf(source)): Generator<UImage> {
  for (const offset of offsetsOf(source, UIMAGE_MAGIC, span)) {
    const image = recognizeUImage(source, offset);
    if (image) yield image;
  }
}

/** Where each of its files lies. Undefined if a table of files does not fit the data. */
export function filesOf(source: ByteSource, { data, isMultiFile }: UImage): Range[] | undefined {
  if (!isMultiFile) return [data];
  const word = UIMAGE_FILE_SIZE.size;
  const table = source.read(data.start, Math.min(data.end - data.start, (MAX_FILES + 1) * word));
  const sizes: number[] = [];
  for (let at = 0; ; at += word) {
    if (at + word > table.length) return undefined;
    const size = UIMAGE_FILE_SIZE.get('size', table, 'big', at);
    if (size === 0) break;
    sizes.push(size);
  }
  const files: Range[] = [];
  let start = data.start + (sizes.length + 1) * word;
  for (const size of sizes) {
    files.push({ start, end: start + size });
    start += alignUp(size, word);
  }
  return files.every(({ end }) => end <= data.end) ? files : undefined;
}

/** Verifies both CRCs, which reads all of the data. */
export function checkUImage(source: ByteSource, image: UImage): BootFinding[] {
  const { offset, data } = image;
  const damage = (code: string, problem: string): BootFinding[] => [
    { code, severity: 'error', message: `the uImage '${printable(image.name)}' ${problem}`, offset },
  ];
  if (!image.isHeaderSound) return damage('uimage-header-crc', 'has a header that fails its CRC');
  if (data.end > source.size)
    return damage('uimage-truncated', `lacks its last ${data.end - source.size} bytes`);
  const stored = UIMAGE_HEADER.get('dataCrc', source.read(offset, UIMAGE_HEADER.size), 'big');
  if (crcOf(source, data) !== stored) return damage('uimage-data-crc', 'has data that fails its CRC');
  if (!filesOf(source, image)) return damage('uimage-file-table', 'lists files that do not fit in it');
  return [];
}

/** Makes the sizes and CRCs right for the data in `store`, whose file number `file` has grown by `growth` bytes. */
export function updateUImage(store: Store, image: UImage, file: number, growth: number): void {
  const data = { start: image.data.start, end: image.data.end + growth };
  if (image.isMultiFile && growth !== 0) {
    const at = data.start + file * UIMAGE_FILE_SIZE.size;
    const { size } = UIMAGE_FILE_SIZE.read(store.read(at, UIMAGE_FILE_SIZE.size), 'big');
    store.write(at, UIMAGE_FILE_SIZE.encode('big', { size: size + growth }));
  }
  const header = copyOf(store.read(image.offset, UIMAGE_HEADER.size));
  UIMAGE_HEADER.write(header, 'big', { dataSize: data.end - data.start, dataCrc: crcOf(store, data) });
  UIMAGE_HEADER.set('headerCrc', header, 'big', headerCrcOf(header));
  store.write(image.offset, header);
}
