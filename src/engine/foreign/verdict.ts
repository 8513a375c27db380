// Says what a file seems to be when it holds no file system that flashfs reads.
import { ERASED, indexOfBytes } from '../../base/bytes.js';
import { encodeUtf8, escapeControls } from '../../base/names.js';
import { formatSize, hex, isPowerOfTwo, KIB, MAX_U32, MIB, sum } from '../../base/numbers.js';
import type { TableEntry } from '../../mtd/partition/table.js';
import { type ByteSource, piecesOf, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import { LZMA_HEADER, LZMA_MAGIC } from './layout.js';
import { partitionsOf, signatureOf } from './signature.js';

const SAMPLE = 4 * KIB;
const SAMPLES = 64;
/** Pearson's statistic for random bytes is 255 ± 23; text, code and tables score thousands. */
const MOST_UNEVEN = 400;

/** The share of the samples that must be even. A few may be plain headers. */
const LEAST_EVEN_SHARE = 0.9;

/** Whether all byte values are about equally frequent, by Pearson's chi-squared test. */
function isEven(bytes: Uint8Array): boolean {
  const counts = new Uint32Array(256);
  for (const byte of bytes) counts[byte]++;
  const expected = bytes.length / counts.length;
  return sum(counts, (count) => (count - expected) ** 2 / expected) < MOST_UNEVEN;
}

/** Unused space stays erased or zero on an encrypted device, so it does not count. */
function looksRandom(source: ByteSource): boolean {
  const whole = Math.floor(source.size / SAMPLE);
  const count = Math.min(whole, SAMPLES);
  const used = Array.from({ length: count }, (_, n) =>
    source.read(Math.floor((n * whole) / count) * SAMPLE, SAMPLE),
  ).filter((sample) => sample.some((byte) => byte !== sample[0]));
  return used.length > 0 && used.filter(isEven).length >= used.length * LEAST_EVEN_SHARE;
}

export function nameOf(source: ByteSource): string | undefined {
  return signatureOf(source)?.name ?? (looksRandom(source) ? 'likely encrypted' : undefined);
}

interface DescribedPartition extends TableEntry {
  /** What it holds, if that is foreign and known. */
  content?: string;
}

function describePartitions(source: ByteSource): DescribedPartition[] {
  return partitionsOf(source).map((partition) => {
    const { offset, size } = partition;
    const content =
      offset < source.size ? nameOf(sliceSource(source, offset, size)) : 'past the end of the file';
    return content === undefined ? partition : { ...partition, content };
  });
}

/** Such as `2 (data) at 0x100000, 64 MiB, FAT`. */
function partitionText({ number, name, offset, size, content }: DescribedPartition): string {
  const title = name ? `${number} (${escapeControls(name)})` : number;
  return [`${title} at ${hex(offset)}`, formatSize(size), ...(content ? [content] : [])].join(', ');
}

/** What the bytes are, if they are something known. */
export function nameForeign(source: ByteSource): string | undefined {
  if (source.size === 0) return 'it is empty';
  if (skipSourceFill(source, ERASED) === source.size) return 'it is all erased (0xFF)';
  if (skipSourceFill(source, 0) === source.size) return 'it is all zeros';
  const partitions = describePartitions(source).map(partitionText);
  if (partitions.length > 0) return `this is a disk with the partitions ${partitions.join('; ')}`;
  const signature = signatureOf(source);
  return signature?.advice && `this is ${signature.name}; ${signature.advice}`;
}

/** Boot loaders and kernels end long before this. */
const SEARCHED = 256 * MIB;

function firstOf(source: ByteSource, magic: string, isReal: (offset: number) => boolean): number | undefined {
  for (const { offset, bytes } of piecesOf(source, { start: 0, end: Math.min(source.size, SEARCHED) })) {
    const pattern = encodeUtf8(magic);
    for (let at = indexOfBytes(bytes, pattern); at >= 0; at = indexOfBytes(bytes, pattern, at + 1))
      if (isReal(offset + at)) return offset + at;
  }
  return undefined;
}

function isLzmaHeader(source: ByteSource, at: number): boolean {
  const bytes = source.read(at, LZMA_HEADER.size);
  if (bytes.length < LZMA_HEADER.size) return false;
  const { dictionary, sizeLow, sizeHigh, firstByte } = LZMA_HEADER.read(bytes, 'little');
  const hasSize = sizeHigh === 0 ? sizeLow > 0 : sizeHigh === MAX_U32 && sizeLow === MAX_U32;
  return isPowerOfTwo(dictionary) && hasSize && firstByte === 0;
}

/** What a firmware file holds further in, or else what its bytes look like. */
export function guessForeign(source: ByteSource): string | undefined {
  const lzma = firstOf(source, LZMA_MAGIC, (at) => isLzmaHeader(source, at));
  if (lzma !== undefined) return `it has LZMA data at ${hex(lzma)}, such as a compressed kernel`;
  return looksRandom(source)
    ? 'its bytes look random, so it is likely encrypted, or else compressed'
    : undefined;
}
