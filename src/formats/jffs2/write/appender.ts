import { isFilled } from '../../../base/bytes.js';
import { alignDown } from '../../../base/numbers.js';
import {
  DIRENT,
  FILE_PAGE,
  INODE,
  MIN_SPLIT_DATA,
  SUMMARY_RECORD,
  XREF,
  XREF_DELETED,
  XSEQNO_STEP,
} from '../layout.js';
import type { Datum, Model } from '../read/model.js';
import type { Mounted } from '../read/mount.js';
import type { Compressor, Payload } from '../structures/compression.js';
import {
  type DirentFields,
  encodeDirent,
  encodeInode,
  encodeXattr,
  encodeXref,
  holePayload,
} from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import type { InodeState } from '../structures/nodes.js';
import type { StoredXattr } from '../structures/xattr.js';
import type { Log } from './log.js';
import { fitPayload } from './split.js';

/** Makes room in the open block for a node of `length` bytes and its summary `record`. It may collect garbage first. */
export type Reserve = (length: number, record: number) => void;

/**
 * Appends nodes to the log and adds them to the model. Making room may collect garbage, which rewrites nodes and
 * raises versions, so each method reads versions and attributes only after it has reserved its space.
 */
export class Appender {
  private readonly model: Model;
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly reserve: Reserve;
  readonly compress: Compressor;

  constructor(mounted: Mounted, log: Log, compress: Compressor, reserve: Reserve) {
    this.mounted = mounted;
    this.model = mounted.model;
    this.log = log;
    this.compress = compress;
    this.reserve = reserve;
  }

  /** A node that is not split: attributes alone, a hole, or a symlink's or device's payload. */
  inode(inode: Inode, changes: Partial<InodeState>, payload: Payload, start = 0): void {
    this.reserve(INODE.size + payload.stored.length, SUMMARY_RECORD.inode.size);
    this.putInode(inode, changes, payload, start);
  }

  /** File data, which starts at or before the file's end. Whole pages of zeros become holes. */
  data(inode: Inode, offset: number, bytes: Uint8Array, changes: Partial<InodeState>): void {
    const end = offset + bytes.length;
    const isZeroPage = (start: number): boolean =>
      start % FILE_PAGE === 0 &&
      start + FILE_PAGE <= end &&
      isFilled(bytes.subarray(start - offset, start - offset + FILE_PAGE), 0);
    let at = offset;
    while (at < end) {
      let next = at;
      while (isZeroPage(next)) next += FILE_PAGE;
      if (next > at) {
        this.inode(inode, changes, holePayload(next - at), at);
      } else {
        next = Math.min(end, alignDown(at, FILE_PAGE) + FILE_PAGE);
        this.page(inode, at, bytes.subarray(at - offset, next - offset), changes);
      }
      at = next;
    }
  }

  /** Data within one page, split where a block ends. `packed` is its compressed form, if that is at hand. */
  page(
    inode: Inode,
    offset: number,
    bytes: Uint8Array,
    changes: Partial<InodeState>,
    packed?: Payload,
  ): void {
    for (let done = 0; done < bytes.length; ) {
      const rest = bytes.subarray(done);
      const whole = done === 0 && packed ? packed : this.compress(rest);
      const record = SUMMARY_RECORD.inode.size;
      this.reserve(INODE.size + Math.min(whole.stored.length, MIN_SPLIT_DATA), record);
      const payload = fitPayload(rest, whole, this.log.room(record), this.compress) as Payload;
      this.putInode(inode, changes, payload, offset + done);
      done += payload.dsize;
    }
  }

  /** The entry's version will be above both the directory's and `afterVersion`. */
  entry(directory: Inode, fields: Omit<DirentFields, 'pino' | 'version'>, afterVersion = 0): void {
    const { length } = fields.name;
    this.reserve(DIRENT.size + length, SUMMARY_RECORD.dirent.size + length);
    const version = Math.max(directory.version, afterVersion) + 1;
    const encoded = encodeDirent({ ...fields, pino: directory.ino, version }, this.mounted.geometry.endian);
    this.log.append(encoded);
    this.model.reserveNumbers(encoded.node);
    this.model.addEntry(directory, encoded.node);
  }

  /** Writes an xattr's name and value. The caller counts as its one user, and must release it. */
  datum(stored: StoredXattr): Datum {
    const encoded = encodeXattr(this.model.highestXid + 1, stored, this.mounted.geometry.endian);
    this.log.requireFitsEmptyBlock(encoded.bytes.length, SUMMARY_RECORD.xattr.size);
    this.reserve(encoded.bytes.length, SUMMARY_RECORD.xattr.size);
    this.log.append(encoded);
    this.model.reserveNumbers(encoded.node);
    const datum = { node: encoded.node, users: 0 };
    this.model.xattrData.set(encoded.node.xid, datum);
    this.model.useDatum(datum, 1);
    return datum;
  }

  xref(inode: Inode, xid: number, removed: boolean): void {
    this.reserve(XREF.size, SUMMARY_RECORD.xref.size);
    const xseqno =
      alignDown(this.model.highestXseqno, XSEQNO_STEP) + XSEQNO_STEP + (removed ? XREF_DELETED : 0);
    const encoded = encodeXref(inode.ino, xid, xseqno, this.mounted.geometry.endian);
    this.log.append(encoded);
    this.model.reserveNumbers(encoded.node);
    this.model.addXref(inode, encoded.node);
    this.model.refreshXrefs(inode);
  }

  private putInode(inode: Inode, changes: Partial<InodeState>, payload: Payload, start: number): void {
    const state = { ...inode.state, ...changes };
    // The size grows node by node, so a power cut never leaves it past the data.
    if (inode.type === 'file' && payload.dsize > 0)
      state.isize = Math.max(state.isize, start + payload.dsize);
    const place = { ino: inode.ino, version: inode.version + 1, start };
    const encoded = encodeInode(place, state, payload, this.mounted.geometry.endian);
    this.log.append(encoded);
    this.model.reserveNumbers(encoded.node);
    this.model.layOver(inode, encoded.node);
    this.model.cutToSize(inode);
  }
}
