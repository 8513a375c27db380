import { FlashfsError } from '../../../base/errors.js';
import { BlockFailure } from '../../chip/faults.js';
import { meanEraseCount, type Peb, type PebState, type Scan } from '../attach/scan.js';
import { decodeEcHeader, decodeVidHeader, encodeEcHeader, isErasedHeader } from '../headers.js';
import { END_MARKER, MAX_ERASE_COUNT } from '../layout.js';
import type { PebIo } from '../peb-io.js';

/** How often we try to erase a failing block that cannot be marked bad, as Linux does. */
const ERASE_TRIES = 4;

/** Whether `work` got done. False if the chip reported that a block failed. */
export function succeeds(work: () => void): boolean {
  try {
    work();
    return true;
  } catch (error) {
    if (error instanceof BlockFailure) return false;
    throw error;
  }
}

const LAST_RESORT: readonly PebState[] = ['end-marker', 'erased', 'foreign'];

const byWear = (a: Peb, b: Peb): number => a.eraseCount - b.eraseCount || a.block - b.block;

/**
 * Which of `count` sorted entries is the root of a red-black tree that was filled in order, as on a new chip. It is the
 * 2^k-th, for the largest k that leaves about three fifths of the entries behind it.
 */
function rootIndex(count: number): number {
  return 2 ** Math.floor(Math.log2((count + 2) / 2.5)) - 1;
}

/** Hands out free PEBs, and erases those that come back. */
export class PebPool {
  private readonly io: PebIo;
  private readonly pebs: Peb[];
  private readonly imageSeq: number;
  private readonly mayGrow: boolean;
  /** The least worn first. */
  private readonly free: Peb[];
  /**
   * In the order of use, the PEBs that are left alone while others are free. An end marker has to stay behind all the
   * data. A PEB without a header may be a bad block, in a dump without OOB.
   */
  private readonly lastResort: Peb[];
  private readonly newEraseCount: number;
  private readonly wearThreshold: number;

  constructor(io: PebIo, { pebs, imageSeq }: Scan, mayGrow: boolean, wearThreshold: number) {
    this.io = io;
    this.pebs = pebs;
    this.imageSeq = imageSeq;
    this.mayGrow = mayGrow;
    this.wearThreshold = wearThreshold;
    this.free = pebs.filter(({ state }) => state === 'free').sort(byWear);
    this.lastResort = LAST_RESORT.flatMap((state) => pebs.filter((peb) => peb.state === state));
    this.newEraseCount = meanEraseCount(pebs);
  }

  get hasFree(): boolean {
    return this.free.length > 0;
  }

  /** The free PEB that wear levelling moves data to. As in Linux, those far ahead of the others are left to rest. */
  levellingTarget(): Peb | undefined {
    return this.mostWornWithin(2 * this.wearThreshold);
  }

  /**
   * The free PEB for new data. Linux takes the root of its tree of them, and those that are less worn than the root are
   * hardly used. That changes only once the most worn PEB is twice the threshold ahead.
   */
  next(): Peb {
    const { free, wearThreshold } = this;
    while (free.length === 0) this.replenish();
    const spread = free[free.length - 1].eraseCount - free[0].eraseCount;
    if (spread < 2 * wearThreshold) return free[rootIndex(free.length)];
    return this.mostWornWithin(wearThreshold) ?? free[0];
  }

  /** Takes a free PEB out of the pool, and writes this VID header to it. */
  claim(peb: Peb, vid: Uint8Array): void {
    this.free.splice(this.free.indexOf(peb), 1);
    peb.state = 'torn';
    if (this.io.isReadyForLeb(peb.block) && this.io.programHeaders(peb.block, { vid })) return;
    this.erase(peb);
    this.io.programHeaders(peb.block, { ec: this.ecHeaderOf(peb), vid });
  }

  /** Erases the PEB and makes it free, or retires it if that fails. */
  recycle(peb: Peb): void {
    if (peb.state === 'free') this.free.splice(this.free.indexOf(peb), 1);
    peb.vid = undefined;
    peb.needsMove = false;
    const isErased = succeeds(() => {
      this.erase(peb);
      this.io.programHeaders(peb.block, { ec: this.ecHeaderOf(peb) });
    });
    peb.state = isErased ? 'free' : 'bad';
    if (!isErased) {
      this.retire(peb);
      return;
    }
    const before = this.free.findLastIndex((other) => byWear(other, peb) < 0);
    this.free.splice(before + 1, 0, peb);
  }

  /** Cuts the last PEB, which is free, off the image. */
  dropLast(): void {
    const peb = this.pebs.pop() as Peb;
    this.free.splice(this.free.indexOf(peb), 1);
    this.io.flash.cutAt(peb.block * this.io.flash.eraseSize);
  }

  /** The most worn of the free PEBs that are less than `lead` erases ahead of the least worn. */
  private mostWornWithin(lead: number): Peb | undefined {
    return this.free.findLast(({ eraseCount }) => eraseCount < this.free[0].eraseCount + lead);
  }

  /** Tries to make one more PEB free. An image that may grow gets a new end marker for each one that is used. */
  private replenish(): void {
    const { io, lastResort } = this;
    if (this.mayGrow && this.pebs.at(-1)?.state === 'end-marker') {
      const marker = this.grow();
      io.programHeaders(marker.block, {
        ec: encodeEcHeader(io, marker.eraseCount, this.imageSeq, END_MARKER),
      });
      marker.state = 'end-marker';
      marker.hasEraseCount = true;
      lastResort.splice(lastResort.findLastIndex(({ state }) => state === 'end-marker') + 1, 0, marker);
    }
    const peb = lastResort.shift() ?? this.grow();
    if (LAST_RESORT.includes(peb.state)) this.recycle(peb);
  }

  private ecHeaderOf(peb: Peb): Uint8Array {
    return encodeEcHeader(this.io, peb.eraseCount, this.imageSeq);
  }

  /**
   * NOR may erase a block from its end, so a power cut could leave sound headers before half of the data. The headers
   * are cancelled first. The EC header goes before the other, or the PEB would look corrupt in between.
   */
  private erase(peb: Peb): void {
    const { io } = this;
    if (io.flash.kind === 'nor') {
      const { ec, vid } = io.peekHeaders(peb.block);
      const hasVidHeader = decodeVidHeader(vid) !== undefined;
      if (decodeEcHeader(ec)) succeeds(() => io.cancelHeader(peb.block, 0));
      if (hasVidHeader) succeeds(() => io.cancelHeader(peb.block, io.vidOffset));
    }
    peb.eraseCount = Math.min(peb.eraseCount + 1, MAX_ERASE_COUNT);
    peb.hasEraseCount = true;
    io.flash.erase(peb.block);
  }

  /** A block that cannot be marked is scanned by the next attach, and must not bring an old LEB back then. */
  private retire(peb: Peb): void {
    if (this.io.flash.markBad(peb.block)) return;
    for (let tries = 0; this.holdsLeb(peb); tries++) {
      if (tries === ERASE_TRIES) {
        throw new FlashfsError('io', `PEB ${peb.block} can be neither erased nor marked bad`);
      }
      succeeds(() => this.erase(peb));
    }
  }

  private holdsLeb({ block }: Peb): boolean {
    const { ec, vid } = this.io.peekHeaders(block);
    if (isErasedHeader(ec) || isErasedHeader(vid)) return false;
    return decodeEcHeader(ec) !== undefined || decodeVidHeader(vid) !== undefined;
  }

  private grow(): Peb {
    const block = this.pebs.length;
    if (!this.mayGrow)
      throw new FlashfsError('no-space', `all ${block} erase blocks of the UBI are in use or bad`);
    this.io.flash.padTo((block + 1) * this.io.flash.eraseSize);
    const peb: Peb = { block, state: 'erased', eraseCount: this.newEraseCount, hasEraseCount: false };
    this.pebs.push(peb);
    return peb;
  }
}
