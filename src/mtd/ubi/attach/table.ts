// The last step of attaching: which volumes there are, and whether their LEBs agree with the table.
import { sameBytes } from '../../../base/bytes.js';
import { fromText } from '../../../base/names.js';
import type { ReportUbi, UbiFinding } from '../finding.js';
import type { VidHeader } from '../headers.js';
import { LAYOUT_LEBS, LAYOUT_VOLUME, MAX_LEBS, VOLUME_FLAG } from '../layout.js';
import type { PebIo } from '../peb-io.js';
import {
  decodeTable,
  isRecord,
  isSoundSlot,
  LAYOUT,
  slotCount,
  type TableSlot,
  tableSize,
  type VolumeRecord,
} from '../volume-table.js';
import type { LebMap } from './leb-map.js';
import type { LebPeb } from './scan.js';

export interface Table {
  records: VolumeRecord[];
  /** The two copies on flash are not both this table. */
  needsRewrite: boolean;
}

interface Copy {
  bytes: Uint8Array;
  slots: TableSlot[];
}

const NO_REPAIR = 'copy the volumes out with `flashfs extract --all`, and build a new image';

function readCopy(io: PebIo, peb: LebPeb | undefined): Copy | undefined {
  if (!peb) return undefined;
  const bytes = io.data('read', peb.block, 0, tableSize(io.lebSize));
  return { bytes, slots: decodeTable(bytes, io.lebSize) };
}

/** A record for a volume that only its LEBs tell of, so that it can still be read. */
function recordFromLebs(io: PebIo, lebs: Map<number, LebPeb>): VolumeRecord | undefined {
  const headers = [...lebs.values()].map(({ vid }) => vid);
  if (headers.length === 0) return undefined;
  const { volumeId, volumeType, dataPad } = headers[0];
  const count = headers.reduce((most, { lnum, usedLebs }) => Math.max(most, lnum + 1, usedLebs), 0);
  return {
    volumeId,
    volumeType,
    dataPad,
    name: fromText(`volume-${volumeId}`),
    reservedLebs: Math.min(count, MAX_LEBS),
    alignment: dataPad === 0 ? 1 : io.lebSize - dataPad,
    updateMarker: 0,
    flags: 0,
  };
}

/** With both copies damaged, each record is taken from a copy in which it is whole. */
function salvage(io: PebIo, lebs: LebMap, copies: (Copy | undefined)[], report: ReportUbi): VolumeRecord[] {
  const records: VolumeRecord[] = [];
  const lost: number[] = [];
  for (let id = 0; id < slotCount(io.lebSize); id++) {
    const slot = copies.map((copy) => copy?.slots[id] ?? 'damaged').find(isSoundSlot);
    if (slot === undefined) lost.push(id);
    const record = slot ?? recordFromLebs(io, lebs.of(id));
    if (record && isRecord(record)) records.push(record);
  }
  const outcome =
    lost.length === 0
      ? 'each record is intact in one of the copies'
      : 'a volume without a record is called volume-ID, and its size is a guess';
  report({
    code: 'ubi-table-lost',
    severity: 'error',
    message: `both copies of the volume table are damaged or missing, so Linux would refuse to attach; ${outcome}`,
    advice: lost.length === 0 ? undefined : NO_REPAIR,
  });
  return records;
}

function checkRecords(records: readonly VolumeRecord[], report: ReportUbi): void {
  const refuse = (reason: string): void => {
    const message = `${reason}, so Linux would refuse to attach`;
    report({ code: 'ubi-table-invalid', severity: 'error', message, advice: NO_REPAIR });
  };
  if (new Set(records.map(({ name }) => name)).size < records.length)
    refuse('two volumes have the same name');
  if (records.filter(({ flags }) => flags & VOLUME_FLAG.autoresize).length > 1) {
    refuse('more than one volume is marked for autoresize');
  }
}

/** LEB 0 is written first, so it is the newer copy, and wins if it is whole. */
export function readTable(io: PebIo, lebs: LebMap, report: ReportUbi): Table {
  const pebs = Array.from({ length: LAYOUT_LEBS }, (_, lnum) => lebs.of(LAYOUT_VOLUME).get(lnum));
  const copies = pebs.map((peb) => readCopy(io, peb));
  const isWhole = (copy: Copy | undefined): boolean => copy?.slots.every(isSoundSlot) ?? false;
  const chosen = copies.find(isWhole);
  const records = chosen ? chosen.slots.filter(isRecord) : salvage(io, lebs, copies, report);
  checkRecords(records, report);
  if (!chosen) return { records, needsRewrite: true };

  const lnum = copies.findIndex((copy) => !copy || !sameBytes(copy.bytes, chosen.bytes));
  if (lnum < 0) return { records, needsRewrite: false };
  const say = (severity: UbiFinding['severity'], predicate: string): void => {
    const message = `copy ${lnum} of the volume table ${predicate}`;
    report({
      code: 'ubi-table-copy',
      severity,
      message,
      offset: pebs[lnum] && io.imageOffset(pebs[lnum].block),
    });
  };
  const isRefused = lnum === 0 && copies[0]?.slots.find((slot) => !isSoundSlot(slot)) === 'invalid';
  if (isWhole(copies[lnum])) say('note', 'is out of date, as after a power cut');
  else if (isRefused) say('error', 'has an invalid record, so Linux would refuse to attach');
  else say('warning', 'is damaged or missing; the other one is used');
  return { records, needsRewrite: true };
}

/** The value that most of the headers have for the length of their static volume. */
function commonestLength(headers: readonly VidHeader[]): number {
  const lengths = headers.map(({ usedLebs }) => usedLebs).sort((a, b) => a - b);
  return lengths[lengths.length >> 1];
}

/** Takes out of the map the LEBs that belong to no volume, and those that contradict theirs. */
export function dropStrayLebs(
  io: PebIo,
  lebs: LebMap,
  records: readonly VolumeRecord[],
  report: ReportUbi,
): void {
  const volumes = [...records, { ...LAYOUT, reservedLebs: LAYOUT_LEBS }];
  for (const id of lebs.volumeIds()) {
    const volume = volumes.find(({ volumeId }) => volumeId === id);
    const mapped = lebs.of(id);
    const usedLebs = commonestLength([...mapped.values()].map(({ vid }) => vid));
    for (const [lnum, peb] of mapped) {
      const { vid } = peb;
      if (volume) {
        const isSameKind = vid.volumeType === volume.volumeType && vid.dataPad === volume.dataPad;
        const isInside = lnum < volume.reservedLebs && vid.usedLebs <= volume.reservedLebs;
        if (isSameKind && isInside && vid.usedLebs === usedLebs) continue;
        report({
          code: 'ubi-corrupt-block',
          severity: 'error',
          message:
            `PEB ${peb.block} holds a LEB ${lnum} that does not fit the size or type of volume ${id}, ` +
            'so Linux would refuse to attach',
          offset: io.imageOffset(peb.block),
        });
      }
      peb.state = volume ? 'corrupt' : 'stale';
      mapped.delete(lnum);
    }
  }
}
