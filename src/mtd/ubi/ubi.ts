import { type ErrorCode, FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { Medium } from '../store/medium.js';
import { reportCutBlock, reportEndMarker, reportUnusedLebs, shortImage } from './attach/doubts.js';
import { type LebMap, mapLebs } from './attach/leb-map.js';
import {
  endsWithMarkers,
  type LebPeb,
  meanEraseCount,
  type Peb,
  type PebState,
  type Scan,
  scanPebs,
  wasAttached,
} from './attach/scan.js';
import { dropStrayLebs, readTable } from './attach/table.js';
import type { UbiFinding } from './finding.js';
import { attachFlash, type RawFlash, type UbiGeometry } from './geometry.js';
import { encodeEcHeader, plainVidHeader } from './headers.js';
import { LAYOUT_LEBS, WEAR_THRESHOLD } from './layout.js';
import { PebIo } from './peb-io.js';
import { spaceOf, type UbiSpace } from './space.js';
import { UbiVolume, type VolumeHost } from './volume.js';
import { encodeTable, LAYOUT, type VolumeRecord } from './volume-table.js';
import { LebWriter } from './write/leb-writer.js';

export interface AttachOptions {
  /** Nothing follows the UBI in its file. If it is shorter than its volumes need, it then grows as they are written. */
  mayGrow?: boolean;
  /** Data is moved once erase counts differ by this much. */
  wearThreshold?: number;
}

/** What the first write erases, in this order. A kernel that trusted the fastmap would miss every change. */
const ERASED_FIRST: readonly PebState[] = ['fastmap', 'torn', 'stale'];

/** An attached UBI. Attaching only reads. The first write does what Linux does when it attaches. */
export class Ubi implements VolumeHost {
  readonly geometry: UbiGeometry;
  readonly io: PebIo;
  readonly lebs: LebMap;
  /** By ID. */
  volumes: readonly UbiVolume[] = [];
  /** It lacks PEBs that its volumes need, or ends in a marker: it is an image for a larger chip, or an incomplete dump. */
  isShort = false;
  private readonly scan: Scan;
  private options: AttachOptions;
  private readonly tableNeedsRewrite: boolean;
  /** By message, so that reading damage twice reports it once. */
  private readonly found = new Map<string, UbiFinding>();
  private writer?: LebWriter;
  private blocksInFile?: number;

  constructor(on: Medium | RawFlash, geometry: UbiGeometry, options: AttachOptions = {}) {
    const report = (finding: UbiFinding): void => this.report(finding);
    this.geometry = geometry;
    this.options = options;
    this.io = new PebIo(on instanceof Medium ? attachFlash(on, geometry.flash) : on, geometry);
    this.scan = scanPebs(this.io, report);
    this.lebs = mapLebs(this.io, this.pebs, report);
    const { records, needsRewrite } = readTable(this.io, this.lebs, report);
    dropStrayLebs(this.io, this.lebs, records, report);
    this.tableNeedsRewrite = needsRewrite;
    this.adopt(records);

    this.measure();
    reportUnusedLebs(this.io, this.pebs, this.lebs, report);
    reportCutBlock(this.io, this.pebs, records, report);
    reportEndMarker(this.io, this.pebs, report);
    if (this.isShort) report(shortImage(this.pebs, records, this.lebs, this.space()));
    for (const volume of this.volumes) volume.reportIfIncomplete();
  }

  /** It is short and may grow, so the size of its chip is unknown and sets no limit. */
  get isGrowing(): boolean {
    return this.isShort && this.options.mayGrow === true;
  }

  /** By block. */
  get pebs(): readonly Peb[] {
    return this.scan.pebs;
  }

  get imageSeq(): number {
    return this.scan.imageSeq;
  }

  get records(): VolumeRecord[] {
    return this.volumes.map(({ record }) => record);
  }

  /** By ID or by name. */
  volume(key: number | ByteString): UbiVolume | undefined {
    return this.volumes.find(({ id, name }) => id === key || name === key);
  }

  space(records: readonly VolumeRecord[] = this.records): UbiSpace {
    return spaceOf(this.io, records, {
      total: this.pebs.length,
      bad: this.count('bad'),
      unusable: this.count('bad', 'corrupt', 'preserved'),
      onChip: this.blocksInFile,
    });
  }

  /** The chip is at least as large as the file that the UBI lies in, which bears on the reserve for bad blocks. */
  setFileSize(size: number): void {
    this.blocksInFile = Math.floor(size / this.io.imageOffset(1));
    this.adopt(this.records);
  }

  count(...states: PebState[]): number {
    return this.pebs.filter(({ state }) => states.includes(state)).length;
  }

  /** What attaching and reading have met so far. With an ID, only what bears on that volume. */
  findings(volumeId?: number): UbiFinding[] {
    const all = [...this.found.values()];
    return volumeId === undefined
      ? all
      : all.filter((finding) => (finding.volumeId ?? volumeId) === volumeId);
  }

  report(finding: UbiFinding): void {
    this.found.set(finding.message, finding);
  }

  /** Forgets the findings that a change has mended. */
  withdraw(isMended: (finding: UbiFinding) => boolean): void {
    for (const [message, finding] of this.found) if (isMended(finding)) this.found.delete(message);
  }

  /** Why the UBI must not be changed, if so. Damage that is confined to one volume does not count. */
  obstacle(isIgnored?: (finding: UbiFinding) => boolean): FlashfsError | undefined {
    const { flash } = this.geometry;
    const refusal = (code: ErrorCode, reason: string): FlashfsError =>
      new FlashfsError(code, `the UBI cannot be changed: ${reason}`);
    if (flash.kind === 'nand' && flash.doubt) return refusal('unsupported', flash.doubt);
    if (flash.kind === 'nand' && flash.foreignOob) {
      return refusal('unsupported', 'it carries an ECC that flashfs can neither check nor write');
    }
    for (const finding of this.findings()) {
      const { code, severity, message, volumeId, advice = 'run `flashfs fsck --repair` first' } = finding;
      if (isIgnored?.(finding) || severity === 'note') continue;
      if (code === 'ubi-internal-volume') return refusal('unsupported', message);
      const isConfined = volumeId !== undefined && code !== 'ubi-truncated';
      if (severity === 'error' && !isConfined) return refusal('corrupt', `${message} [${code}]; ${advice}`);
    }
    return undefined;
  }

  requireWritable(): void {
    const obstacle = this.obstacle();
    if (obstacle) throw obstacle;
  }

  /** Takes effect only before the first write. */
  configure(options: AttachOptions): void {
    this.options = options;
  }

  /** Gives the UBI `count` blocks, as flashing it to a larger partition would. This comes before the first write. */
  extendTo(count: number): void {
    if (count <= this.pebs.length) return;
    this.requireWritable();
    const eraseCount = meanEraseCount(this.pebs);
    const ec = encodeEcHeader(this.io, eraseCount, this.imageSeq);
    this.io.flash.padTo(count * this.io.flash.eraseSize);
    for (let block = this.pebs.length; block < count; block++) {
      this.io.programHeaders(block, { ec });
      this.scan.pebs.push({ block, state: 'free', eraseCount, hasEraseCount: true });
    }
    this.adopt(this.records);
    this.measure();
    if (!this.isShort) this.withdraw(({ code }) => code === 'ubi-short');
  }

  /** The first call cleans up, and also erases the PEBs in the states `alsoErased`. */
  startWriting(alsoErased: readonly PebState[] = []): LebWriter {
    if (this.writer) return this.writer;
    this.requireWritable();
    const { flash } = this.io;
    flash.padTo(flash.size);
    const writer = new LebWriter(this.io, this.scan, this.lebs, {
      mayGrow: this.isGrowing,
      isUnflashed: this.isShort && !wasAttached(this.pebs),
      wearThreshold: this.options.wearThreshold ?? WEAR_THRESHOLD,
    });
    this.writer = writer;
    const markers: PebState[] = endsWithMarkers(this.pebs) ? [] : ['end-marker'];
    for (const state of [...ERASED_FIRST, ...markers, ...alsoErased]) {
      // The fastmap's anchor has the lower volume ID. Without it, Linux ignores the rest.
      const pebs = this.pebs.filter((peb) => peb.state === state);
      pebs.sort((a, b) => (a.vid?.volumeId ?? 0) - (b.vid?.volumeId ?? 0));
      for (const peb of pebs) writer.pool.recycle(peb);
    }
    for (const peb of this.pebs) {
      if (peb.state === 'erased' && !this.io.isBlank(peb.block)) writer.pool.recycle(peb);
      if (peb.state === 'live' && peb.needsMove) writer.move(peb as LebPeb);
    }
    if (this.tableNeedsRewrite) this.writeTable(this.records);
    this.withdraw(({ code }) => code === 'ubi-table-copy' || code === 'ubi-end-marker');
    return writer;
  }

  /** The change counts once the first copy is written. */
  writeTable(records: readonly VolumeRecord[]): void {
    const writer = this.startWriting();
    const bytes = encodeTable(records, this.io.lebSize);
    for (let lnum = 0; lnum < LAYOUT_LEBS; lnum++) writer.change(plainVidHeader(LAYOUT, lnum), bytes);
    this.adopt(records);
  }

  private measure(): void {
    const { total, unusable, needed } = this.space();
    // A repair gives corrupt PEBs back.
    const lacksBlocks = total - unusable + this.count('corrupt') < needed;
    const goesOnAfterMarker = this.pebs.at(-1)?.state === 'end-marker' && !wasAttached(this.pebs);
    this.isShort = lacksBlocks || goesOnAfterMarker;
  }

  private adopt(records: readonly VolumeRecord[]): void {
    const inOrder = records.toSorted((a, b) => a.volumeId - b.volumeId);
    this.volumes = inOrder.map((record) => {
      const volume = this.volume(record.volumeId) ?? new UbiVolume(this, record);
      volume.record = record;
      return volume;
    });
  }
}
