import { FlashfsError } from '../../../base/errors.js';
import { printable } from '../../../base/names.js';
import type { ByteSource } from '../../store/source.js';
import { plainVidHeader, staticVidHeader, type VidHeader } from '../headers.js';
import { VOLUME_TYPE } from '../layout.js';
import type { VolumeRecord } from '../volume-table.js';

/** `lebSize` is the volume's own. */
export function requireRoom(record: VolumeRecord, lebSize: number, contents: ByteSource): void {
  const room = record.reservedLebs * lebSize;
  if (contents.size <= room) return;
  throw new FlashfsError(
    'no-space',
    `${contents.size} bytes do not fit volume '${printable(record.name)}', which has room for ${room}`,
  );
}

/** A volume's contents, cut into LEBs. `lebSize` is the volume's own. */
export function* lebsOf(
  record: VolumeRecord,
  lebSize: number,
  contents: ByteSource,
): Generator<{ header: VidHeader; bytes: Uint8Array }> {
  const count = Math.ceil(contents.size / lebSize);
  const isStatic = record.volumeType === VOLUME_TYPE.static;
  for (let lnum = 0; lnum < count; lnum++) {
    const bytes = contents.read(lnum * lebSize, lebSize);
    yield {
      header: isStatic ? staticVidHeader(record, lnum, bytes, count) : plainVidHeader(record, lnum),
      bytes,
    };
  }
}
