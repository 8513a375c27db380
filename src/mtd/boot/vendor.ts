// Names the checksums and signatures over a span that we can neither verify nor update.
import { fromBytes } from '../../base/names.js';
import { alignUp, KIB, type Range } from '../../base/numbers.js';
import { findDiskTable } from '../partition/find-tables.js';
import type { ByteSource } from '../store/source.js';
import { offsetsOf } from './scan.js';
import * as layout from './vendor-layout.js';

export interface VendorChecksum {
  name: string;
  offset: number;
}

/** A hash tree takes about 1/127 of the data that it covers. */
const DATA_PER_TREE_BYTE = 100;
const TREE_SLACK = 64 * KIB;

const hasMagic = (source: ByteSource, offset: number, magic: string): boolean =>
  offset >= 0 && fromBytes(source.read(offset, magic.length)) === magic;

function* headersOver(source: ByteSource, span: Range, searched: Range): Generator<VendorChecksum> {
  for (const { name, magic } of layout.FILE_HEADERS)
    if (span.start > 0 && hasMagic(source, 0, magic)) yield { name, offset: 0 };
  for (const { name, magic, length } of layout.VENDOR_HEADERS) {
    for (const offset of offsetsOf(source, magic, searched)) {
      const header = source.read(offset, layout.VENDOR_HEADER_SIZE);
      if (header.length < layout.VENDOR_HEADER_SIZE) break;
      // A boot loader holds these magics too, but then the length is noise.
      const end = offset + length(header);
      if (!(end > span.start && end <= source.size)) continue;
      yield { name, offset };
      break;
    }
  }
}

function avbFooter(source: ByteSource, span: Range): number | undefined {
  const partition = findDiskTable(source)?.entries.find(({ offset }) => offset === span.start);
  const ends = [span.end, partition ? partition.offset + partition.size : source.size];
  return ends.map((end) => end - layout.AVB_FOOTER.size).find((at) => hasMagic(source, at, layout.AVB_MAGIC));
}

function verityHeader(source: ByteSource, { start, end }: Range): number | undefined {
  const first = start + alignUp(end - start, layout.VERITY_BLOCK);
  if (hasMagic(source, first, layout.VERITY_MAGIC)) return first;
  const last = Math.min(source.size, first + (end - start) / DATA_PER_TREE_BYTE + TREE_SLACK);
  for (let at = first; at < last; at += layout.VERITY_BLOCK)
    if (hasMagic(source, at, layout.ANDROID_VERITY_MAGIC)) return at;
  return undefined;
}

/** Headers are looked for in `searched`. */
export function* vendorChecksumsOver(
  source: ByteSource,
  span: Range,
  searched: Range,
): Generator<VendorChecksum> {
  yield* headersOver(source, span, searched);
  const trailer = source.size - layout.OPENWRT_TRAILER.size;
  if (hasMagic(source, trailer, layout.OPENWRT_MAGIC))
    yield { name: "the CRC and any signature of OpenWrt's metadata", offset: trailer };
  const footer = avbFooter(source, span);
  if (footer !== undefined) yield { name: 'the hashes of Android Verified Boot', offset: footer };
  const verity = verityHeader(source, span);
  if (verity !== undefined) yield { name: 'a dm-verity hash tree', offset: verity };
}
