// What a user may ask of a volume, and its record in the table.
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, printable } from '../../../base/names.js';
import { MAX_LEBS, MAX_NAME_LENGTH, VOLUME_FLAG, VOLUME_TYPE } from '../layout.js';
import type { PebIo } from '../peb-io.js';
import { slotCount, type VolumeRecord } from '../volume-table.js';

export interface NewVolume {
  name: ByteString;
  /** In bytes; rounded up to whole LEBs. */
  size: number;
  /** By default, the lowest that is unused. */
  id?: number;
  /** `dynamic` by default. */
  type?: 'static' | 'dynamic';
  /** The volume's LEB size is cut to a multiple of this. */
  alignment?: number;
  autoresize?: boolean;
  /** Linux does not check the CRCs of a static volume when it opens it. */
  skipCheck?: boolean;
}

const invalid = (message: string): FlashfsError => new FlashfsError('invalid', message);

export function requireNewName(name: ByteString, others: readonly VolumeRecord[]): void {
  if (name.length === 0 || name.length > MAX_NAME_LENGTH || name.includes('\0')) {
    throw invalid(`a volume's name must have 1 to ${MAX_NAME_LENGTH} bytes, and no NUL`);
  }
  if (others.some((other) => other.name === name)) {
    throw new FlashfsError('exists', `there is already a volume named '${printable(name)}'`);
  }
}

export function lebsFor(size: number, lebSize: number): number {
  const count = Math.ceil(size / lebSize);
  if (!(count >= 1 && count <= MAX_LEBS))
    throw invalid(`a volume must have 1 to ${MAX_LEBS} LEBs, not ${count}`);
  return count;
}

function chooseId(wanted: number | undefined, slots: number, others: readonly VolumeRecord[]): number {
  const isTaken = (id: number): boolean => others.some(({ volumeId }) => volumeId === id);
  if (wanted === undefined) {
    for (let id = 0; id < slots; id++) if (!isTaken(id)) return id;
    throw new FlashfsError('limit', `the volume table is full, with ${slots} volumes`);
  }
  if (!Number.isInteger(wanted) || wanted < 0 || wanted >= slots) {
    throw invalid(`a volume's ID must be from 0 to ${slots - 1}, not ${wanted}`);
  }
  if (isTaken(wanted)) throw new FlashfsError('exists', `there is already a volume with the ID ${wanted}`);
  return wanted;
}

export function newRecord(io: PebIo, volume: NewVolume, others: readonly VolumeRecord[]): VolumeRecord {
  const { name, type = 'dynamic', alignment = 1, autoresize, skipCheck } = volume;
  const { writeSize } = io.flash;
  requireNewName(name, others);
  if (alignment !== 1 && !(alignment > 0 && alignment <= io.lebSize && alignment % writeSize === 0)) {
    throw invalid(`a volume's alignment must be 1, or a multiple of ${writeSize} up to ${io.lebSize}`);
  }
  if (autoresize && others.some(({ flags }) => flags & VOLUME_FLAG.autoresize)) {
    throw invalid('only one volume can be marked for autoresize');
  }
  if (skipCheck && type !== 'static') throw invalid('only a static volume can skip the CRC check');
  const dataPad = io.lebSize % alignment;
  return {
    volumeId: chooseId(volume.id, slotCount(io.lebSize), others),
    volumeType: VOLUME_TYPE[type],
    name,
    reservedLebs: lebsFor(volume.size, io.lebSize - dataPad),
    alignment,
    dataPad,
    updateMarker: 0,
    flags: (autoresize ? VOLUME_FLAG.autoresize : 0) | (skipCheck ? VOLUME_FLAG.skipCheck : 0),
  };
}
