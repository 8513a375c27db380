// The first step of attaching: what each PEB holds, by its own headers.
import { copyOf, isFilled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { fromBytes } from '../../../base/names.js';
import { hex, sum } from '../../../base/numbers.js';
import type { ReportUbi, UbiFinding } from '../finding.js';
import { hasSameOffsets } from '../geometry.js';
import {
  decodeEcHeader,
  decodeFlippedVidHeader,
  decodeVidHeader,
  type EcHeader,
  isCancelledEcHeader,
  isErasedHeader,
  type VidHeader,
  vidHeaderProblem,
} from '../headers.js';
import {
  COMPAT,
  END_MARKER,
  FASTMAP_VOLUMES,
  HEADER_SIZE,
  LAYOUT_VOLUME,
  MAX_ERASE_COUNT,
  UNFLASHED_SQNUM_STEP,
  VERSION,
} from '../layout.js';
import { isUnreadable, type PebIo } from '../peb-io.js';

/**
 * - `live`: holds a LEB.
 * - `free`: has only its EC header.
 * - `erased`: has no header. A power cut may have left old data further on.
 * - `stale`: holds a LEB that was replaced, or whose volume is gone.
 * - `torn`: a power cut interrupted its writing or erasing.
 * - `fastmap`: holds a part of that cache.
 * - `end-marker`: free, but with OpenWrt's mark for the end of an image.
 * - `preserved`: belongs to an internal volume that we do not know, and must be kept.
 * - `corrupt`: has data, and a VID header that is damaged or that Linux would refuse.
 * - `leftover`: belongs to another UBI image.
 * - `foreign`: has data, and no sound header.
 * - `bad`: is marked bad, or has failed.
 */
export type PebState =
  | 'live'
  | 'free'
  | 'erased'
  | 'stale'
  | 'torn'
  | 'fastmap'
  | 'end-marker'
  | 'preserved'
  | 'corrupt'
  | 'leftover'
  | 'foreign'
  | 'bad';

export interface Peb {
  readonly block: number;
  state: PebState;
  /** The mean of the others, if the PEB's own count is lost. */
  eraseCount: number;
  hasEraseCount: boolean;
  vid?: VidHeader;
  /** It is live, but one of its headers is damaged. */
  needsMove?: boolean;
}

/** A PEB with a VID header. */
export type LebPeb = Peb & { vid: VidHeader };

export interface Scan {
  /** By block. */
  pebs: Peb[];
  imageSeq: number;
}

interface Headers {
  ec?: EcHeader;
  ecBytes: Uint8Array;
  vidBytes: Uint8Array;
  hasEccError: boolean;
}

function readHeaders(io: PebIo, block: number): Headers {
  let hasEccError = false;
  const { ec, vid } = io.peekHeaders(block, (_, state) => {
    hasEccError ||= isUnreadable(state);
  });
  return { ec: decodeEcHeader(ec), ecBytes: copyOf(ec), vidBytes: copyOf(vid), hasEccError };
}

/** The number that most PEBs have. A PEB with 0 fits any image. */
function commonestImageSeq(all: readonly (Headers | undefined)[]): number {
  const counts = new Map<number, number>();
  let best = 0;
  for (const headers of all) {
    const imageSeq = headers?.ec?.imageSeq;
    if (!imageSeq) continue;
    const count = (counts.get(imageSeq) ?? 0) + 1;
    counts.set(imageSeq, count);
    if (count > (counts.get(best) ?? 0)) best = imageSeq;
  }
  return best;
}

class Scanner {
  private readonly io: PebIo;
  private readonly imageSeq: number;
  private readonly report: ReportUbi;

  constructor(io: PebIo, imageSeq: number, report: ReportUbi) {
    this.io = io;
    this.imageSeq = imageSeq;
    this.report = report;
  }

  /** Fills in `peb.vid`, where there is one. Each PEB with a LEB counts as live, until its rivals are known. */
  stateOf(peb: Peb, headers: Headers): PebState {
    const { ec, ecBytes, vidBytes } = headers;
    if (isErasedHeader(ecBytes)) return 'erased';
    if (ec && !this.isOwn(peb, ec)) return 'leftover';
    peb.vid = decodeVidHeader(vidBytes);
    if (peb.vid) return this.stateOfLeb(peb as LebPeb, headers);
    if (!ec) return this.stateWithoutHeaders(peb, ecBytes);
    if (isErasedHeader(vidBytes)) return fromBytes(ec.padding) === END_MARKER ? 'end-marker' : 'free';
    if (this.io.isBlank(peb.block, this.io.dataOffset)) return 'torn';

    peb.vid = decodeFlippedVidHeader(vidBytes);
    if (!peb.vid) {
      this.note(peb, 'ubi-corrupt-block', 'error', 'has data but a damaged VID header, so a LEB may be lost');
      return 'corrupt';
    }
    peb.needsMove = true;
    const flip = 'has a flipped bit in its VID header; flashfs corrects it, but Linux would lose the LEB';
    this.note(peb, 'ubi-header-flip', 'error', flip);
    return this.stateOfLeb(peb as LebPeb, headers);
  }

  private isOwn(peb: Peb, ec: EcHeader): boolean {
    const { version, imageSeq, eraseCount } = ec;
    if (
      version !== VERSION ||
      !hasSameOffsets(ec, this.io) ||
      (imageSeq !== 0 && imageSeq !== this.imageSeq)
    ) {
      const origin = `another UBI image (sequence number ${hex(imageSeq)})`;
      this.note(peb, 'ubi-leftover', 'error', `belongs to ${origin}, so Linux would refuse to attach`);
      return false;
    }
    peb.hasEraseCount = eraseCount <= MAX_ERASE_COUNT;
    if (peb.hasEraseCount) peb.eraseCount = eraseCount;
    else
      this.note(
        peb,
        'ubi-erase-count',
        'error',
        'has an erase count so high that Linux would refuse to attach',
      );
    return true;
  }

  private stateWithoutHeaders(peb: Peb, ecBytes: Uint8Array): PebState {
    if (isCancelledEcHeader(ecBytes) || this.io.isBlank(peb.block, HEADER_SIZE)) return 'torn';
    const looksBad = isFilled(ecBytes, 0) ? ', or is a bad block' : '';
    this.note(
      peb,
      'ubi-foreign-block',
      'warning',
      `has data but no UBI header${looksBad}; Linux would erase it`,
    );
    return 'foreign';
  }

  private stateOfLeb(peb: LebPeb, { ec, ecBytes, hasEccError }: Headers): PebState {
    const { volumeId, compat } = peb.vid;
    const problem = vidHeaderProblem(peb.vid, this.io.lebSize);
    if (problem) {
      this.note(peb, 'ubi-corrupt-block', 'error', `has a VID header that Linux would refuse: ${problem}`);
      return 'corrupt';
    }
    if (FASTMAP_VOLUMES.includes(volumeId)) return 'fastmap';
    if (volumeId > LAYOUT_VOLUME) return compat === COMPAT.delete ? 'stale' : 'preserved';
    if (!ec && !isCancelledEcHeader(ecBytes)) {
      this.note(peb, 'ubi-erase-count', 'warning', 'has a damaged EC header, so its erase count is lost');
    }
    peb.needsMove ||= hasEccError || !peb.hasEraseCount;
    return 'live';
  }

  private note({ block }: Peb, code: string, severity: UbiFinding['severity'], predicate: string): void {
    this.report({ code, severity, message: `PEB ${block} ${predicate}`, offset: this.io.imageOffset(block) });
  }
}

/**
 * Whether a driver has numbered any LEB. ubinize gives them all 0, and our edits of its images count in steps of
 * `UNFLASHED_SQNUM_STEP`. A driver goes on from the highest number in steps of 1.
 */
export function wasAttached(pebs: readonly Peb[]): boolean {
  return pebs.some(({ vid }) => vid !== undefined && vid.sqnum % UNFLASHED_SQNUM_STEP !== 0);
}

/** The first end marker, and all the PEBs after it. OpenWrt's kernel erases those. */
export function fromEndMarker(pebs: readonly Peb[]): Peb[] {
  const first = pebs.findIndex(({ state }) => state === 'end-marker');
  return first < 0 ? [] : pebs.slice(first);
}

/** Whether there are end markers, and no PEB of the UBI lies behind them. */
export function endsWithMarkers(pebs: readonly Peb[]): boolean {
  const tail = fromEndMarker(pebs);
  return tail.length > 0 && tail.every(({ state }) => ['end-marker', 'erased', 'bad'].includes(state));
}

export function meanEraseCount(pebs: readonly Peb[]): number {
  const counted = pebs.filter((peb) => peb.hasEraseCount);
  return Math.floor(sum(counted, (peb) => peb.eraseCount) / Math.max(1, counted.length));
}

export function scanPebs(io: PebIo, report: ReportUbi): Scan {
  const { flash } = io;
  const all = Array.from({ length: flash.blockCount }, (_, block) =>
    flash.isBad(block) ? undefined : readHeaders(io, block),
  );
  const versions = all.flatMap((headers) => headers?.ec?.version ?? []);
  if (versions.length > 0 && !versions.includes(VERSION)) {
    throw new FlashfsError('unsupported', `version ${versions[0]} of UBI is not supported`);
  }
  const imageSeq = commonestImageSeq(all);
  const scanner = new Scanner(io, imageSeq, report);
  const pebs = all.map((headers, block) => {
    const peb: Peb = { block, state: 'bad', eraseCount: 0, hasEraseCount: false };
    if (headers) peb.state = scanner.stateOf(peb, headers);
    return peb;
  });
  const mean = meanEraseCount(pebs);
  for (const peb of pebs) if (!peb.hasEraseCount) peb.eraseCount = mean;
  return { pebs, imageSeq };
}
