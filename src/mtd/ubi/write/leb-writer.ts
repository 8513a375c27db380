// Maps, writes, changes and unmaps LEBs.
//
// A LEB is never rewritten where it lies. Its new contents go to a free PEB, under a higher sequence number and with
// their CRC in the VID header, and only then is the old PEB erased. If power is cut in between, attaching finds both
// and lets the CRC decide. An atomic change, wear levelling and the rescue of a failing block are all that one step.
//
// Old PEBs are erased at once, not later as in Linux. So no LEB has a second PEB that unmapping could bring back.
import { concat, NO_BYTES } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { hasStatedData, type LebMap } from '../attach/leb-map.js';
import type { LebPeb, Peb, Scan } from '../attach/scan.js';
import { encodeVidHeader, plainVidHeader, ubiCrc, type VidHeader, type VolumeIdentity } from '../headers.js';
import { UNFLASHED_SQNUM_STEP, VOLUME_TYPE } from '../layout.js';
import { requireAppend } from '../leb-device.js';
import { isUnreadable, type PebIo } from '../peb-io.js';
import { PebPool, succeeds } from './pool.js';

export interface WriterOptions {
  mayGrow: boolean;
  /** It is a short image, and no driver has written to it. */
  isUnflashed: boolean;
  wearThreshold: number;
}

export class LebWriter {
  readonly pool: PebPool;
  private readonly io: PebIo;
  private readonly pebs: readonly Peb[];
  private readonly lebs: LebMap;
  private readonly wearThreshold: number;
  private readonly sqnumStep: number;
  private lastSqnum: number;
  /** By block, where the last write to its LEB ended. */
  private readonly ends = new Map<number, number>();
  /** The headers of LEBs with data that cannot be read. A copy would make the wrong bytes look sound. */
  private readonly unmovable = new Set<VidHeader>();

  constructor(io: PebIo, scan: Scan, lebs: LebMap, { mayGrow, isUnflashed, wearThreshold }: WriterOptions) {
    this.io = io;
    this.pebs = scan.pebs;
    this.lebs = lebs;
    this.wearThreshold = wearThreshold;
    this.sqnumStep = isUnflashed ? UNFLASHED_SQNUM_STEP : 1;
    this.pool = new PebPool(io, scan, mayGrow, wearThreshold);
    const trusted = scan.pebs.filter(({ state }) => state !== 'corrupt');
    this.lastSqnum = trusted.reduce((most, { vid }) => Math.max(most, vid?.sqnum ?? 0), 0);
  }

  /** Appends to a LEB of a dynamic volume. */
  write(volume: VolumeIdentity, lnum: number, offset: number, bytes: Uint8Array): void {
    const { io } = this;
    const header = plainVidHeader(volume, lnum);
    const peb = this.pebOf(header) ?? this.place(header, NO_BYTES);
    const knownEnd = this.ends.get(peb.block);
    requireAppend(lnum, offset, knownEnd ?? io.usedLength(io.data('peek', peb.block, 0, io.lebSize)));
    const isProgrammable = knownEnd !== undefined || io.isProgrammable(peb.block, io.dataOffset + offset);
    if (isProgrammable && succeeds(() => io.programData(peb.block, offset, bytes))) {
      this.ends.set(peb.block, offset + bytes.length);
      return;
    }
    const before = this.readSoundData(peb, offset);
    if (!before) throw corrupt(`LEB ${lnum} has to move off PEB ${peb.block}, but its data cannot be read`);
    this.placeCopy(header, concat([before, bytes]));
  }

  /** Replaces a LEB atomically. In a static volume, `header` states the size and CRC of `bytes`. */
  change(header: VidHeader, bytes: Uint8Array): void {
    // Attaching checks a copy only if it has a rival, so a LEB that is not mapped is first given an empty one.
    const needsRival = header.volumeType === VOLUME_TYPE.dynamic && this.io.usedLength(bytes) > 0;
    if (needsRival && !this.pebOf(header)) this.place(header, NO_BYTES);
    this.placeCopy(header, bytes);
    this.levelWear();
  }

  unmap(volumeId: number, lnum: number): void {
    const peb = this.lebs.of(volumeId).get(lnum);
    if (!peb) return;
    this.lebs.of(volumeId).delete(lnum);
    this.pool.recycle(peb);
    this.levelWear();
  }

  /**
   * Puts a LEB on a free PEB, `target` if possible, and then erases the PEB that it had. A PEB that fails is erased
   * again, which retires it if it is really bad, and another is tried.
   */
  place(header: VidHeader, bytes: Uint8Array, target?: Peb): LebPeb {
    for (let tries = 0; tries <= this.pebs.length; tries++) {
      const peb = (tries === 0 && target) || this.pool.next();
      this.lastSqnum += this.sqnumStep;
      const vid = { ...header, sqnum: this.lastSqnum };
      const isWritten = succeeds(() => {
        this.pool.claim(peb, encodeVidHeader(vid));
        this.io.programData(peb.block, 0, bytes);
      });
      if (!isWritten) {
        this.pool.recycle(peb);
        continue;
      }
      const old = this.pebOf(header);
      const placed = Object.assign(peb, { vid, state: 'live' as const });
      this.lebs.of(vid.volumeId).set(vid.lnum, placed);
      this.ends.set(peb.block, this.io.usedLength(bytes));
      if (old) this.pool.recycle(old);
      return placed;
    }
    throw new FlashfsError('io', `no erase block accepts LEB ${header.lnum} of volume ${header.volumeId}`);
  }

  /** Moves a LEB to another PEB as it is. False if its data is damaged, in which case it stays. */
  move(peb: LebPeb, target?: Peb): boolean {
    const { vid } = peb;
    const isStatic = vid.volumeType === VOLUME_TYPE.static;
    const bytes = this.readSoundData(peb, isStatic ? vid.dataSize : this.io.lebSize - vid.dataPad);
    if (!bytes || (isStatic && !hasStatedData(this.io, peb))) {
      this.unmovable.add(vid);
      return false;
    }
    this.placeCopy(isStatic ? vid : plainVidHeader(vid, vid.lnum), bytes, target);
    return true;
  }

  /** Cuts the image down towards `count` PEBs. The LEBs at its end move to free PEBs before it. */
  shortenTo(count: number): void {
    while (this.pebs.length > count) {
      const last = this.pebs[this.pebs.length - 1];
      if (last.state === 'live' && this.pool.hasFree) this.move(last as LebPeb);
      if (last.state !== 'free') return;
      this.pool.dropLast();
    }
  }

  private pebOf({ volumeId, lnum }: VidHeader): LebPeb | undefined {
    return this.lebs.of(volumeId).get(lnum);
  }

  /** The CRC leaves out erased pages at the end, since those may be written later. */
  private placeCopy(header: VidHeader, bytes: Uint8Array, target?: Peb): void {
    const data = header.volumeType === VOLUME_TYPE.static ? bytes : this.io.usedPages(bytes);
    const copy = { ...header, copyFlag: 1, dataSize: data.length, dataCrc: ubiCrc(data) };
    this.place(data.length > 0 ? copy : header, data, target);
  }

  private readSoundData({ block }: Peb, length: number): Uint8Array | undefined {
    let isSound = true;
    const bytes = this.io.data('read', block, 0, length, (_, state) => {
      if (isUnreadable(state)) isSound = false;
    });
    return isSound ? bytes : undefined;
  }

  /**
   * Data that never changes keeps its PEB from wearing, while the others wear out. So once a much worn free PEB is
   * ahead of the least worn live one by the threshold, it takes that one's data, and gets a rest.
   */
  private levelWear(): void {
    const target = this.pool.levellingTarget();
    if (!target || target.eraseCount < this.wearThreshold) return;
    let leastWorn: LebPeb | undefined;
    for (const peb of this.pebs) {
      if (peb.state !== 'live' || !peb.vid || this.unmovable.has(peb.vid)) continue;
      if (!leastWorn || peb.eraseCount < leastWorn.eraseCount) leastWorn = peb as LebPeb;
    }
    if (leastWorn && target.eraseCount - leastWorn.eraseCount >= this.wearThreshold)
      this.move(leastWorn, target);
  }
}
