// What ubimkvol, ubiupdatevol, ubirsvol, ubirename and ubirmvol do. Each checks all it can before it writes.
import { ERASED, isFilled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { plural } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import { VOLUME_FLAG } from '../layout.js';
import type { Ubi } from '../ubi.js';
import type { UbiVolume } from '../volume.js';
import { lebsOf, requireRoom } from './contents.js';
import { lebsFor, type NewVolume, newRecord, requireNewName } from './new-record.js';

function requireAvailable(ubi: Ubi, lebs: number): void {
  const available = Math.max(0, ubi.space().available);
  if (ubi.isGrowing || lebs <= available) return;
  throw new FlashfsError(
    'no-space',
    `this needs ${plural(lebs, 'more LEB')}, and the UBI has ${available} to spare`,
  );
}

function unmapFrom(ubi: Ubi, volume: UbiVolume, first: number): void {
  const writer = ubi.startWriting();
  for (const lnum of [...volume.mapped.keys()]) if (lnum >= first) writer.unmap(volume.id, lnum);
  ubi.withdraw(({ volumeId, lnum }) => volumeId === volume.id && (lnum ?? 0) >= first);
}

/** A short image must stay short, or the next attach would take its length for that of the chip. */
function keepShort(ubi: Ubi): void {
  const { needed, unusable } = ubi.space();
  if (ubi.isGrowing) ubi.startWriting().shortenTo(needed + unusable - 1);
}

export function createVolume(ubi: Ubi, volume: NewVolume): UbiVolume {
  const record = newRecord(ubi.io, volume, ubi.records);
  requireAvailable(ubi, record.reservedLebs);
  ubi.writeTable([...ubi.records, record]);
  return ubi.volume(record.volumeId) as UbiVolume;
}

/**
 * Replaces all the contents, which must not be a view of the volume. A marker in the table shows that a power cut has
 * interrupted this. A volume marked for autoresize is enlarged as far as they need.
 */
export function updateVolume(ubi: Ubi, volume: UbiVolume, contents: ByteSource): void {
  const { lebSize } = volume;
  let { reservedLebs } = volume.record;
  if (volume.autoresize && contents.size > reservedLebs * lebSize) {
    reservedLebs = lebsFor(contents.size, lebSize);
    requireAvailable(ubi, reservedLebs - volume.record.reservedLebs);
  }
  requireRoom({ ...volume.record, reservedLebs }, lebSize, contents);
  volume.changeRecord({ updateMarker: 1, reservedLebs });
  unmapFrom(ubi, volume, 0);
  for (const { header, bytes } of lebsOf(volume.record, lebSize, contents)) {
    if (volume.type === 'static' || !isFilled(bytes, ERASED)) ubi.startWriting().place(header, bytes);
  }
  volume.changeRecord({ updateMarker: 0 });
}

/** `size` is rounded up to whole LEBs. Unlike Linux, this refuses to cut off a LEB that holds data. */
export function resizeVolume(ubi: Ubi, volume: UbiVolume, size: number): void {
  const reservedLebs = lebsFor(size, volume.lebSize);
  if (reservedLebs === volume.record.reservedLebs) return;
  requireAvailable(ubi, reservedLebs - volume.record.reservedLebs);
  let used = volume.usedLebs;
  for (const [lnum, { block }] of volume.mapped) {
    if (lnum >= Math.max(used, reservedLebs) && !ubi.io.isBlank(block, ubi.io.dataOffset)) used = lnum + 1;
  }
  if (used > reservedLebs) {
    throw new FlashfsError(
      'invalid',
      `${volume.label} has data in its first ${used * volume.lebSize} bytes, and cannot be made smaller than that`,
    );
  }
  // Linux refuses to attach if a LEB lies beyond its volume, so those go first.
  unmapFrom(ubi, volume, reservedLebs);
  volume.changeRecord({ reservedLebs });
  keepShort(ubi);
}

/** Clears the mark for autoresize, by which the next attach would undo a size that was asked for. */
export function keepSize(ubi: Ubi, volume: UbiVolume): void {
  if (volume.autoresize && !ubi.isShort)
    volume.changeRecord({ flags: volume.record.flags & ~VOLUME_FLAG.autoresize });
}

export function renameVolume(ubi: Ubi, volume: UbiVolume, name: ByteString): void {
  if (name === volume.name) return;
  requireNewName(name, ubi.records);
  volume.changeRecord({ name });
}

/** The record goes first. After a power cut, attaching drops the LEBs that have none. */
export function removeVolume(ubi: Ubi, volume: UbiVolume): void {
  ubi.writeTable(ubi.records.filter(({ volumeId }) => volumeId !== volume.id));
  unmapFrom(ubi, volume, 0);
  keepShort(ubi);
}
