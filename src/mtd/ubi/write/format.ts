// Writes a new UBI, as ubinize does. Given a size, it also formats the remaining blocks, as ubiformat does.
import { FlashfsError } from '../../../base/errors.js';
import { formatSize, plural } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import type { HeaderOffsets, RawFlash } from '../geometry.js';
import { encodeEcHeader, encodeVidHeader, plainVidHeader, type VidHeader } from '../headers.js';
import { END_MARKER, LAYOUT_LEBS } from '../layout.js';
import { PebIo } from '../peb-io.js';
import { spaceOf } from '../space.js';
import { encodeTable, LAYOUT, type VolumeRecord } from '../volume-table.js';
import { lebsOf, requireRoom } from './contents.js';
import { type NewVolume, newRecord } from './new-record.js';

export interface UbiPlan {
  /** A volume without a size is as large as its contents. */
  volumes: readonly (Omit<NewVolume, 'size'> & { size?: number; contents?: ByteSource })[];
  /** Tells this image's blocks from those of others. */
  imageSeq: number;
  eraseCount?: number;
  /** How many blocks with OpenWrt's end marker follow the contents. */
  endMarkers?: number;
  /** The partition's size in data bytes. Without it, the image ends after the last LEB with contents. */
  size?: number;
}

function requireFit(io: PebIo, records: readonly VolumeRecord[], size: number): void {
  const { flash } = io;
  const total = size / flash.eraseSize;
  if (!Number.isInteger(total)) {
    throw new FlashfsError(
      'usage',
      `the size must be a multiple of the erase size, ${formatSize(flash.eraseSize)}`,
    );
  }
  flash.growTo(total);
  const bad = flash.badBlocks().length;
  const { available } = spaceOf(io, records, { total, bad, unusable: bad });
  if (available >= 0) return;
  throw new FlashfsError(
    'no-space',
    `the volumes and UBI's own reserves need ${plural(total - available, 'erase block')}, and the size gives ${total}`,
  );
}

/** `flash` is erased, but for its bad blocks' marks. The blocks are written in order, one LEB in memory at a time. */
export function formatUbi(flash: RawFlash, offsets: HeaderOffsets, plan: UbiPlan): void {
  const io = new PebIo(flash, offsets);
  const records: VolumeRecord[] = [];
  for (const { contents, size = contents?.size ?? 0, ...volume } of plan.volumes) {
    const record = newRecord(io, { ...volume, size }, records);
    if (contents) requireRoom(record, io.lebSize - record.dataPad, contents);
    records.push(record);
  }
  if (plan.size !== undefined) requireFit(io, records, plan.size);

  const { eraseCount = 0, imageSeq, endMarkers = 0 } = plan;
  const plainEc = encodeEcHeader(offsets, eraseCount, imageSeq);
  let block = 0;
  const writeBlock = (ec: Uint8Array, header?: VidHeader, bytes?: Uint8Array): void => {
    flash.growTo(block + 1);
    io.programHeaders(block, { ec, vid: header && encodeVidHeader(header) });
    if (bytes) io.programData(block, 0, bytes);
    flash.padTo(++block * flash.eraseSize);
  };
  const skipBadBlocks = (): void => {
    while (block < flash.blockCount && flash.isBad(block)) block++;
  };
  const writeLeb = (header: VidHeader, bytes: Uint8Array): void => {
    skipBadBlocks();
    writeBlock(plainEc, header, bytes);
  };

  const table = encodeTable(records, io.lebSize);
  for (let lnum = 0; lnum < LAYOUT_LEBS; lnum++) writeLeb(plainVidHeader(LAYOUT, lnum), table);
  for (const [index, { contents }] of plan.volumes.entries()) {
    if (!contents) continue;
    const record = records[index];
    for (const { header, bytes } of lebsOf(record, io.lebSize - record.dataPad, contents))
      writeLeb(header, bytes);
  }
  for (let count = 0; count < endMarkers; count++) {
    skipBadBlocks();
    writeBlock(encodeEcHeader(offsets, eraseCount, imageSeq, END_MARKER));
  }
  while (block * flash.eraseSize < (plan.size ?? 0)) {
    if (flash.isBad(block)) flash.padTo(++block * flash.eraseSize);
    else writeBlock(plainEc);
  }
}
