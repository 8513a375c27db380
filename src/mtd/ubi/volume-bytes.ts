// A volume as one run of bytes, which is how a kernel, a SquashFS or a boot loader's environment lies in it.
import { concat, ERASED, isFilled, sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { formatSize, type Range } from '../../base/numbers.js';
import type { OnPageFault } from '../chip/flash.js';
import { type ByteSource, sliceSource } from '../store/source.js';
import { hasStatedData } from './attach/leb-map.js';
import { staticVidHeader, type VidHeader } from './headers.js';
import { isUnreadable } from './peb-io.js';
import { type UbiVolume, UPDATE_ADVICE } from './volume.js';

function reportLeb(volume: UbiVolume, code: string, lnum: number, offset: number, predicate: string): void {
  volume.ubi.report({
    code,
    severity: 'error',
    message: `LEB ${lnum} of ${volume.label} ${predicate}`,
    offset: volume.imageOffset(lnum, offset),
    volumeId: volume.id,
    lnum,
    advice: UPDATE_ADVICE,
  });
}

/** Reading reports to the UBI's findings each page beyond correction, and each LEB of a static volume with a wrong CRC. */
export function volumeBytes(volume: UbiVolume): ByteSource {
  const { lebSize } = volume;
  const checked = new Set<VidHeader>();

  function pieceAt(mode: 'read' | 'peek', lnum: number, offset: number, length: number): Uint8Array {
    const peb = volume.mapped.get(lnum);
    if (peb && volume.type === 'static' && !checked.has(peb.vid)) {
      checked.add(peb.vid);
      if (!hasStatedData(volume.ubi.io, peb)) reportLeb(volume, 'ubi-data-crc', lnum, 0, 'fails its CRC');
    }
    const onFault: OnPageFault = (at, state) => {
      if (!isUnreadable(state)) return;
      reportLeb(volume, 'ubi-unreadable-page', lnum, at, `has a page at ${at} that its ECC cannot correct`);
    };
    return volume[mode](lnum, offset, length, onFault);
  }

  function bytesAt(mode: 'read' | 'peek', start: number, length: number): Uint8Array {
    const end = Math.min(start + length, volume.size);
    const isInOneLeb = Math.floor(start / lebSize) === Math.floor((end - 1) / lebSize);
    const pieces: Uint8Array[] = [];
    for (let at = start; at < end; ) {
      const count = Math.min(end - at, lebSize - (at % lebSize));
      pieces.push(pieceAt(isInOneLeb ? mode : 'read', Math.floor(at / lebSize), at % lebSize, count));
      at += count;
    }
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  }

  return {
    get size(): number {
      return volume.size;
    },
    read: (offset, length) => bytesAt('read', offset, length),
    peek: (offset, length) => bytesAt('peek', offset, length),
    knownFillEnd(value, from, limit) {
      let lnum = Math.floor(from / lebSize);
      while (value === ERASED && lnum * lebSize < limit && !volume.mapped.has(lnum)) lnum++;
      return Math.max(from, lnum * lebSize);
    },
  };
}

/** The bytes without the LEBs at the end that were never written. */
export function writtenBytes(volume: UbiVolume): ByteSource {
  const bytes = volumeBytes(volume);
  if (volume.type === 'static') return bytes;
  const count = [...volume.mapped.keys()].reduce((most, lnum) => Math.max(most, lnum + 1), 0);
  return sliceSource(bytes, 0, count * volume.lebSize);
}

/** Where a byte of the volume lies in the image. Undefined if its LEB is not mapped. */
export function imageOffsetOfByte(volume: UbiVolume, offset: number): number | undefined {
  return volume.imageOffset(Math.floor(offset / volume.lebSize), offset % volume.lebSize);
}

function lebsTouched(changes: readonly Range[], lebSize: number): Set<number> {
  const lnums = new Set<number>();
  for (const { start, end } of changes) {
    for (let lnum = Math.floor(start / lebSize); lnum * lebSize < end; lnum++) lnums.add(lnum);
  }
  return lnums;
}

/**
 * Gives the volume the bytes of `edited`, which is as long as the volume and differs from it only within `changes`.
 * Each LEB that differs is changed atomically. `edited` may be a view of the volume itself, such as an overlay.
 */
export function writeVolumeBytes(volume: UbiVolume, edited: ByteSource, changes: readonly Range[]): void {
  const { lebSize, size, usedLebs, ubi } = volume;
  if (edited.size !== size) {
    const sizes = `${formatSize(size)}, and its new contents ${formatSize(edited.size)}`;
    throw new FlashfsError('no-space', `${volume.label} holds ${sizes}`);
  }
  const present = volumeBytes(volume);
  for (const lnum of lebsTouched(changes, lebSize)) {
    const bytes = edited.read(lnum * lebSize, lebSize);
    if (sameBytes(bytes, present.read(lnum * lebSize, lebSize))) continue;
    // A new CRC and ECC would make damaged bytes look sound.
    const damage = ubi
      .findings(volume.id)
      .find((finding) => finding.volumeId !== undefined && (finding.lnum ?? lnum) === lnum);
    if (damage) throw new FlashfsError('corrupt', `${damage.message} [${damage.code}]; ${UPDATE_ADVICE}`);
    if (volume.type === 'static')
      ubi.startWriting().change(staticVidHeader(volume.record, lnum, bytes, usedLebs), bytes);
    else if (isFilled(bytes, ERASED)) volume.unmap(lnum);
    else volume.change(lnum, bytes);
  }
}
