import { ERASED, filled } from '../../base/bytes.js';
import { corrupt, FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
import type { OnPageFault } from '../chip/flash.js';
import type { LebMap } from './attach/leb-map.js';
import type { LebPeb, Peb } from './attach/scan.js';
import type { UbiFinding } from './finding.js';
import { plainVidHeader } from './headers.js';
import { MAX_LEBS, VOLUME_FLAG, VOLUME_TYPE } from './layout.js';
import {
  type LebDevice,
  type LebPlace,
  requireInsideLeb,
  requireWholeUnits,
  type StaleCopy,
} from './leb-device.js';
import type { PebIo } from './peb-io.js';
import type { UbiSpace } from './space.js';
import type { VolumeRecord } from './volume-table.js';
import type { LebWriter } from './write/leb-writer.js';

/** What a volume needs of its UBI. */
export interface VolumeHost {
  readonly io: PebIo;
  readonly lebs: LebMap;
  readonly pebs: readonly Peb[];
  readonly volumes: readonly UbiVolume[];
  readonly records: VolumeRecord[];
  readonly isShort: boolean;
  readonly isGrowing: boolean;
  space(): UbiSpace;
  findings(volumeId?: number): UbiFinding[];
  report(finding: UbiFinding): void;
  requireWritable(): void;
  startWriting(): LebWriter;
  writeTable(records: readonly VolumeRecord[]): void;
}

export const UPDATE_ADVICE = 'write its contents again with `flashfs volume IMAGE update`';

/** A volume of an attached UBI. */
export class UbiVolume implements LebDevice {
  readonly kind = 'leb';
  readonly isBare = false;
  readonly ubi: VolumeHost;
  private current: VolumeRecord;
  /** Worked out when first asked for, and again after each change of the table. */
  private knownCapacity?: number;
  /** Set by `limitTo`. */
  private limit?: number;

  constructor(ubi: VolumeHost, record: VolumeRecord) {
    this.ubi = ubi;
    this.current = record;
  }

  get record(): VolumeRecord {
    return this.current;
  }

  set record(record: VolumeRecord) {
    this.current = record;
    this.knownCapacity = undefined;
  }

  get id(): number {
    return this.record.volumeId;
  }

  get name(): ByteString {
    return this.record.name;
  }

  /** For messages. */
  get label(): string {
    return `volume '${printable(this.name)}'`;
  }

  get type(): 'static' | 'dynamic' {
    return this.record.volumeType === VOLUME_TYPE.static ? 'static' : 'dynamic';
  }

  get autoresize(): boolean {
    return (this.record.flags & VOLUME_FLAG.autoresize) !== 0;
  }

  get mayBeLarger(): boolean {
    return this.autoresize && (this.ubi.isShort || this.lebCount < this.capacity);
  }

  /** An update was interrupted, and the contents are void. */
  get isUpdating(): boolean {
    return this.record.updateMarker !== 0;
  }

  get lebSize(): number {
    return this.ubi.io.lebSize - this.record.dataPad;
  }

  get lebCount(): number {
    return this.limit === undefined ? this.capacity : Math.max(this.limit, this.record.reservedLebs);
  }

  /** Its LEBs after Linux has attached it: a volume marked for autoresize also has all the available PEBs. */
  private get capacity(): number {
    this.knownCapacity ??=
      this.record.reservedLebs + (this.autoresize ? Math.max(0, this.ubi.space().available) : 0);
    return this.knownCapacity;
  }

  get writeSize(): number {
    return this.ubi.io.flash.writeSize;
  }

  get operations(): number {
    return this.ubi.io.flash.operations;
  }

  /** By LEB number, the PEBs of those that are mapped. */
  get mapped(): ReadonlyMap<number, LebPeb> {
    return this.ubi.lebs.of(this.id);
  }

  /** How many LEBs the contents of a static volume take. */
  get usedLebs(): number {
    return this.mapped.values().next().value?.vid.usedLebs ?? 0;
  }

  /** The length of the contents. A dynamic volume states none, and so counts as full. */
  get size(): number {
    if (this.isUpdating) return 0;
    if (this.type === 'dynamic') return this.lebCount * this.lebSize;
    const last = this.mapped.get(this.usedLebs - 1);
    return last ? last.vid.lnum * this.lebSize + last.vid.dataSize : this.usedLebs * this.lebSize;
  }

  read(lnum: number, offset: number, length: number, onFault?: OnPageFault): Uint8Array {
    return this.data('read', lnum, offset, length, onFault);
  }

  peek(lnum: number, offset: number, length: number, onFault?: OnPageFault): Uint8Array {
    return this.data('peek', lnum, offset, length, onFault);
  }

  write(lnum: number, offset: number, bytes: Uint8Array): void {
    requireWholeUnits(this, lnum, offset, bytes.length);
    if (bytes.length > 0) this.startWriting(lnum).write(this.record, lnum, offset, bytes);
  }

  change(lnum: number, bytes: Uint8Array): void {
    requireWholeUnits(this, lnum, 0, bytes.length);
    this.startWriting(lnum).change(plainVidHeader(this.record, lnum), bytes);
  }

  unmap(lnum: number): void {
    if (this.isMapped(lnum)) this.startWriting(lnum).unmap(this.id, lnum);
  }

  isMapped(lnum: number): boolean {
    requireInsideLeb(this, lnum, 0, 0);
    return this.mapped.has(lnum);
  }

  placeOf(lnum: number): LebPlace | undefined {
    const peb = this.mapped.get(lnum);
    return peb && { block: peb.block, eraseCount: peb.eraseCount };
  }

  imageOffset(lnum: number, offset: number): number | undefined {
    const { io } = this.ubi;
    const peb = this.mapped.get(lnum);
    return peb && io.imageOffset(peb.block, io.dataOffset + offset);
  }

  storedLength(lnum: number): number {
    const peb = this.mapped.get(lnum);
    return peb ? Math.min(this.lebSize, this.ubi.io.storedLength(peb.block)) : this.lebSize;
  }

  staleCopies(): StaleCopy[] {
    const { io, pebs } = this.ubi;
    return pebs.flatMap(({ state, vid, block }) => {
      if (state !== 'stale' || vid?.volumeId !== this.id) return [];
      return { lnum: vid.lnum, read: (offset, length) => io.data('read', block, offset, length) };
    });
  }

  /** Only a volume marked for autoresize grows. It leaves the kernel's reserves, if the size of its partition is known. */
  get mostLebs(): number {
    const { reservedLebs } = this.record;
    if (!this.autoresize) return reservedLebs;
    if (this.ubi.isGrowing) return Infinity;
    return Math.max(this.limit ?? 0, reservedLebs + Math.max(0, this.ubi.space().spare));
  }

  /** Makes a volume marked for autoresize show only `count` LEBs until it grows, so that an edit takes no more than it needs. */
  limitTo(count: number): void {
    this.limit = Math.min(count, this.capacity);
  }

  growTo(count: number): boolean {
    if (count <= this.record.reservedLebs) return true;
    if (count > Math.min(this.mostLebs, MAX_LEBS)) return false;
    this.changeRecord({ reservedLebs: count });
    return true;
  }

  padTo(): void {}

  endAt(count: number): void {
    for (const lnum of [...this.mapped.keys()]) if (lnum >= count) this.unmap(lnum);
  }

  changeRecord(changes: Partial<VolumeRecord>): void {
    const { ubi, record } = this;
    ubi.writeTable(ubi.records.map((each) => (each === record ? { ...record, ...changes } : each)));
  }

  /** Reports what the headers alone show to be wrong with the contents. */
  reportIfIncomplete(): void {
    const common = { severity: 'error', volumeId: this.id, advice: UPDATE_ADVICE } as const;
    const missing = this.usedLebs - this.mapped.size;
    if (this.isUpdating) {
      const message = `an update of ${this.label} was interrupted, so it has no contents`;
      this.ubi.report({ ...common, code: 'ubi-update-interrupted', message });
    } else if (missing > 0) {
      const message = `static ${this.label} lacks ${missing} of its ${plural(this.usedLebs, 'LEB')}`;
      this.ubi.report({ ...common, code: 'ubi-missing-leb', message });
    }
  }

  private data(
    mode: 'read' | 'peek',
    lnum: number,
    offset: number,
    length: number,
    onFault?: OnPageFault,
  ): Uint8Array {
    requireInsideLeb(this, lnum, offset, length);
    const peb = this.mapped.get(lnum);
    return peb ? this.ubi.io.data(mode, peb.block, offset, length, onFault) : filled(length, ERASED);
  }

  /**
   * Linux refuses a LEB beyond the size in the table, even in a volume marked for autoresize. So the table first records
   * as many LEBs as the contents rely on. The flag stays, and the kernel decides the final size.
   */
  private startWriting(lnum: number): LebWriter {
    if (this.isUpdating) throw corrupt(`an update of ${this.label} was interrupted; ${UPDATE_ADVICE}`);
    if (this.type === 'static') {
      throw new FlashfsError(
        'unsupported',
        `${this.label} is static, so Linux mounts it read-only; ${UPDATE_ADVICE}`,
      );
    }
    const { limit = 0 } = this;
    if (limit > this.record.reservedLebs) this.changeRecord({ reservedLebs: limit });
    if (!this.growTo(lnum + 1))
      throw new FlashfsError(
        'no-space',
        `${this.label} is full, apart from the blocks that Linux may keep back`,
      );
    return this.ubi.startWriting();
  }
}
