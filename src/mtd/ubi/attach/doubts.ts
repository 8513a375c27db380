// What attaching says about LEBs that it cannot use, or that the image may lack.
import { printable } from '../../../base/names.js';
import { hex, plural } from '../../../base/numbers.js';
import { isClearMark } from '../../chip/bad-marks.js';
import { MARKED_PAGES, markOffsets } from '../../chip/page-layout.js';
import type { ReportUbi, UbiFinding } from '../finding.js';
import { decodeVidHeader, type VidHeader } from '../headers.js';
import { COMPAT, VOLUME_TYPE } from '../layout.js';
import type { PebIo } from '../peb-io.js';
import type { UbiSpace } from '../space.js';
import type { VolumeRecord } from '../volume-table.js';
import type { LebMap } from './leb-map.js';
import { fromEndMarker, type Peb, wasAttached } from './scan.js';

const DUMP_AGAIN = 'dump the whole partition again';

function unknownVolume({ volumeId, compat }: VidHeader): UbiFinding {
  const subject = `the internal volume ${hex(volumeId)} is unknown`;
  const code = 'ubi-internal-volume';
  if (compat === COMPAT.preserve)
    return { code, severity: 'note', message: `${subject}, and is kept as it is` };
  const allowsReading = compat === COMPAT.readOnly;
  return {
    code,
    severity: allowsReading ? 'warning' : 'error',
    message: `${subject}, and is marked so that other drivers may not ${allowsReading ? 'write' : 'attach'}`,
    advice: 'use the driver that wrote it',
  };
}

/** The VID header of a bad block, unless the mark is so clear that it was written on purpose. */
function headerBehindFaintMark({ flash, vidOffset }: PebIo, block: number): VidHeader | undefined {
  if (flash.kind === 'nor' || flash.isMarkedOnLastPage(block)) return undefined;
  const { pageSize, pagesPerBlock } = flash.geometry;
  const first = block * pagesPerBlock;
  for (let page = first; page < first + MARKED_PAGES; page++) {
    const oob = flash.readOob(page);
    if (markOffsets(flash.geometry).some((offset) => isClearMark(oob[offset]))) return undefined;
  }
  const { data } = flash.readRawPage(first + Math.floor(vidOffset / pageSize));
  return decodeVidHeader(data.subarray(vidOffset % pageSize));
}

/**
 * Reports unknown internal volumes, and bad blocks that hold the newest copy of a LEB. One flipped bit makes a block
 * look bad in a dump, while a driver with a table of bad blocks goes on using it.
 */
export function reportUnusedLebs(io: PebIo, pebs: readonly Peb[], lebs: LebMap, report: ReportUbi): void {
  for (const { block, state, vid } of pebs) {
    if (state === 'preserved' && vid) report(unknownVolume(vid));
    const hidden = state === 'bad' ? headerBehindFaintMark(io, block) : undefined;
    if (!hidden) continue;
    const { volumeId, lnum, sqnum } = hidden;
    const live = lebs.of(volumeId).get(lnum);
    if (live && live.vid.sqnum >= sqnum) continue;
    report({
      code: 'ubi-leb-in-bad-block',
      severity: 'warning',
      message:
        `PEB ${block} is marked bad, but holds the newest LEB ${lnum} of volume ${volumeId}; ` +
        'if the mark is wrong, that data is missing',
      offset: io.imageOffset(block),
    });
  }
}

export function reportCutBlock(
  io: PebIo,
  pebs: readonly Peb[],
  records: readonly VolumeRecord[],
  report: ReportUbi,
): void {
  if (io.flash.storedSize >= io.flash.size) return;
  const { block, state, vid } = pebs[pebs.length - 1];
  const common = { code: 'ubi-truncated', offset: io.imageOffset(block) };
  const message = `the image ends inside PEB ${block}`;
  const volume = records.find(({ volumeId }) => volumeId === vid?.volumeId);
  if (state !== 'live' || !vid || !volume) {
    const mayLackLebs = state !== 'erased' && wasAttached(pebs);
    if (!mayLackLebs) report({ ...common, severity: 'warning', message });
    else
      report({
        ...common,
        severity: 'error',
        message: `${message}, so LEBs may be missing`,
        advice: DUMP_AGAIN,
      });
    return;
  }
  report({
    ...common,
    severity: 'error',
    message: `${message}, so the rest of LEB ${vid.lnum} of volume '${printable(volume.name)}' is lost`,
    volumeId: vid.volumeId,
    lnum: vid.lnum,
    advice: DUMP_AGAIN,
  });
}

export function reportEndMarker(io: PebIo, pebs: readonly Peb[], report: ReportUbi): void {
  const tail = fromEndMarker(pebs);
  const count = tail.filter(({ state }) => state === 'live').length;
  if (count === 0) return;
  const { block } = tail[0];
  report({
    code: 'ubi-end-marker',
    severity: 'warning',
    message:
      `PEB ${block} has OpenWrt's end marker, with ${plural(count, 'LEB')} behind it; ` +
      "OpenWrt's kernel would erase those, while other kernels and flashfs use them",
    offset: io.imageOffset(block),
  });
}

/** A driver attaches only a partition that is large enough. So if one has written here, the image is a part of that. */
export function shortImage(
  pebs: readonly Peb[],
  records: readonly VolumeRecord[],
  lebs: LebMap,
  space: UbiSpace,
): UbiFinding {
  const code = 'ubi-short';
  const need = `the volumes need a partition of ${plural(space.needed, 'good block')}`;
  const message = `${need}, and the image has ${space.total - space.unusable}`;
  if (!wasAttached(pebs)) return { code, severity: 'note', message };
  const isComplete = ({ volumeId, volumeType, reservedLebs }: VolumeRecord): boolean => {
    const mapped = [...lebs.of(volumeId).values()];
    return mapped.length === (volumeType === VOLUME_TYPE.static ? mapped[0]?.vid.usedLebs : reservedLebs);
  };
  if (records.every(isComplete))
    return { code, severity: 'warning', message: `${message}; it is an incomplete dump, but has every LEB` };
  return {
    code,
    severity: 'error',
    message: `${message}; it is an incomplete dump, and LEBs may be missing`,
    advice: `${DUMP_AGAIN}, or give its bounds with --offset and --length`,
  };
}
