// A tar archive as a box of files, one of which may be an image that is to be read and replaced where it lies.
import { copyOf, NO_BYTES, zeros } from '../../base/bytes.js';
import { ExtentMap } from '../../base/extent-map.js';
import type { ByteString } from '../../base/names.js';
import { alignUp } from '../../base/numbers.js';
import { type ByteSource, piecesOf, sliceSource } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import type { Content } from './content.js';
import { setSize } from './header.js';
import { ArchiveInput } from './input.js';
import { BLOCK_SIZE, PAX_KEY } from './layout.js';
import { readMembers } from './read.js';

/** A regular file in an archive. */
export interface StoredFile {
  name: ByteString;
  data: ByteSource;
  dataOffset: number;
  /** Writes the whole archive into an empty store, with other data in this file. Absent if that cannot be done. */
  replace?(data: ByteSource, into: Store): void;
}

function sparseData(archive: ByteSource, { size, regions, dataOffset }: Content): ByteSource {
  /** What to add to an offset in the file to get the offset in the archive. */
  const shifts = new ExtentMap<number>();
  let position = dataOffset;
  for (const { start, end } of regions) {
    shifts.set(start, end, position - start);
    position += end - start;
  }
  const read = (offset: number, length: number): Uint8Array => {
    if (offset >= size) return NO_BYTES;
    const bytes = zeros(Math.min(length, size - offset));
    for (const { start, end, value } of shifts.within(offset, offset + bytes.length))
      bytes.set(archive.read(start + value, end - start), start - offset);
    return bytes;
  };
  return { size, read };
}

function replaceData(
  archive: ByteSource,
  { dataOffset, size }: Content,
  data: ByteSource,
  into: Store,
): void {
  const append = (source: ByteSource): void => {
    for (const { bytes } of piecesOf(source)) into.write(into.size, bytes);
  };
  const headerAt = dataOffset - BLOCK_SIZE;
  const header = copyOf(archive.read(headerAt, BLOCK_SIZE));
  if (data.size !== size) setSize(header, data.size);
  append(sliceSource(archive, 0, headerAt));
  into.write(into.size, header);
  append(data);
  into.resize(alignUp(into.size, BLOCK_SIZE));
  append(sliceSource(archive, dataOffset + alignUp(size, BLOCK_SIZE)));
}

/** `name` is for messages. */
export function filesInTar(archive: ByteSource, name: string): StoredFile[] {
  // What follows an archive is a checksum or signature of it, as in Samsung's .tar.md5 and OpenWrt's sysupgrade files.
  let hasTrailer = false;
  const members = readMembers(new ArchiveInput(archive), name, () => {
    hasTrailer = true;
  });
  return members.flatMap(({ name: path, content, records }): StoredFile[] => {
    if (!content) return [];
    const { size, dataOffset } = content;
    if (content.isSparse) return [{ name: path, data: sparseData(archive, content), dataOffset }];
    const file = { name: path, data: sliceSource(archive, dataOffset, size), dataOffset };
    if (hasTrailer || records.has(PAX_KEY.size)) return [file];
    return [{ ...file, replace: (data, into) => replaceData(archive, content, data, into) }];
  });
}
