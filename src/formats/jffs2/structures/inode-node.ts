// What a mount remembers of an inode node. A large file has one for every 4 KiB, so the record is kept small:
// - nodes that follow each other share one copy of the fields that they have in common;
// - 32-bit fields are held as signed numbers, which JavaScript engines store without an object of their own;
// - its length and its two flags share one number;
// - a node is its own extent in the file, for as long as nothing overwrites a part of it.
import type { Extent } from '../../../base/extent-map.js';

/** What every inode node repeats. The newest node's copy counts. */
export interface InodeState {
  mode: number;
  uid: number;
  gid: number;
  isize: number;
  atime: number;
  mtime: number;
  ctime: number;
}

interface CommonFields extends Omit<InodeState, 'isize'> {
  ino: number;
  dsize: number;
  compr: number;
}

interface Fields extends CommonFields, InodeState {
  version: number;
  start: number;
  dataCrc: number;
}

const LIVE = 1;
const MARKED = 2;
/** The length is kept as a multiple of this, which leaves the low bits to the flags. */
const FLAG_RANGE = 4;

let lastCommonFields: CommonFields | undefined;

function commonFieldsOf({ ino, mode, uid, gid, atime, mtime, ctime, dsize, compr }: Fields): CommonFields {
  const last = lastCommonFields;
  const isSameFile = last?.ino === ino && last.mode === mode && last.uid === uid && last.gid === gid;
  const isSameTime = isSameFile && last.atime === atime && last.mtime === mtime && last.ctime === ctime;
  if (isSameTime && last.dsize === dsize && last.compr === compr) return last;
  lastCommonFields = { ino, mode, uid, gid, atime, mtime, ctime, dsize, compr };
  return lastCommonFields;
}

export class InodeNode implements InodeState, Extent<InodeNode> {
  offset: number;
  readonly version: number;
  /** How many of its `dsize` bytes the file still shows. */
  visible = 0;
  private lengthAndFlags: number;
  private readonly signedStart: number;
  private readonly signedIsize: number;
  private readonly signedDataCrc: number;
  private readonly common: CommonFields;

  constructor(fields: Fields, offset: number, length: number, marked: boolean) {
    this.offset = offset;
    this.lengthAndFlags = length * FLAG_RANGE + (marked ? MARKED : 0);
    this.version = fields.version;
    this.signedStart = fields.start | 0;
    this.signedIsize = fields.isize | 0;
    this.signedDataCrc = fields.dataCrc | 0;
    this.common = commonFieldsOf(fields);
  }

  get kind(): 'inode' {
    return 'inode';
  }

  get length(): number {
    return Math.floor(this.lengthAndFlags / FLAG_RANGE);
  }

  get live(): boolean {
    return (this.lengthAndFlags & LIVE) !== 0;
  }

  set live(live: boolean) {
    if (live !== this.live) this.lengthAndFlags += live ? LIVE : -LIVE;
  }

  get marked(): boolean {
    return (this.lengthAndFlags & MARKED) !== 0;
  }

  set marked(marked: boolean) {
    if (marked !== this.marked) this.lengthAndFlags += marked ? MARKED : -MARKED;
  }

  get start(): number {
    return this.signedStart >>> 0;
  }

  get end(): number {
    return this.start + this.dsize;
  }

  get value(): InodeNode {
    return this;
  }

  get isize(): number {
    return this.signedIsize >>> 0;
  }

  get dataCrc(): number {
    return this.signedDataCrc >>> 0;
  }

  get ino(): number {
    return this.common.ino;
  }

  get mode(): number {
    return this.common.mode;
  }

  get uid(): number {
    return this.common.uid;
  }

  get gid(): number {
    return this.common.gid;
  }

  get atime(): number {
    return this.common.atime;
  }

  get mtime(): number {
    return this.common.mtime;
  }

  get ctime(): number {
    return this.common.ctime;
  }

  get dsize(): number {
    return this.common.dsize;
  }

  get compr(): number {
    return this.common.compr;
  }
}
