// Splits flash into items by the same steps as Linux, so that both see the same nodes.
//
// The scan looks at one word at a time. An erased word or a zero word starts a run of its kind. The magic starts a
// node, whose header, name and data each have a checksum. If one fails, the scan goes on after the part that failed,
// so the data of a node with a bad header is itself scanned. Any other word is garbage, up to the next magic or
// erased word. Nodes take no notice of block boundaries.
import { copyOf, type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { fromBytes } from '../../../base/names.js';
import { alignDown, KIB } from '../../../base/numbers.js';
import { readU32 } from '../../../codecs/structs/struct.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store/source.js';
import { ERASED_WORD, FLAGS, HEADER, LIMITS, MAGIC, RENAME_DATA, WORD } from '../layout.js';
import { byteSum, headerSum } from '../structures/checksum.js';
import {
  type Damage,
  type Item,
  keptOf,
  nodeLength,
  type Problem,
  type StoredHeader,
} from '../structures/items.js';

const WINDOW = 4 * KIB;

export class Scanner {
  readonly source: ByteSource;
  readonly endian: Endian;
  private readonly longestData: number;

  constructor(source: ByteSource, endian: Endian, longestData: number) {
    this.source = source;
    this.endian = endian;
    this.longestData = longestData;
  }

  *items(): Generator<Item> {
    for (let at = 0; at < this.source.size; ) {
      const item = this.itemAt(at);
      yield item;
      at += item.length;
    }
  }

  /** Garbage and zeros are followed no further than `limit`. */
  itemAt(at: number, limit = this.source.size): Item {
    const bytes = this.source.read(at, HEADER.size);
    const word = bytes.subarray(0, WORD);
    if (isFilled(word, ERASED)) return { kind: 'erased', at, length: this.runLength(at, ERASED) };
    if (isFilled(word, 0)) return { kind: 'zeros', at, length: this.runLength(at, 0, limit) };
    if (word.length < WORD || readU32(word, 0, this.endian) !== MAGIC)
      return damage('garbage', at, this.garbageLength(at, limit));
    if (bytes.length < HEADER.size) return damage('truncated-image', at, bytes.length);
    const header = HEADER.read(bytes, this.endian);
    const excess = headerSum(bytes) - header.chksum;
    return excess === 0
      ? this.nodeAt(at, header)
      : damage('header-checksum', at, HEADER.size, header, excess);
  }

  /** Whether a header lies here that is whole but for its magic. */
  hasDamagedMagic(at: number): boolean {
    const bytes = copyOf(this.source.read(at, HEADER.size));
    if (bytes.length < HEADER.size) return false;
    HEADER.set('magic', bytes, this.endian, MAGIC);
    return headerSum(bytes) === HEADER.get('chksum', bytes, this.endian);
  }

  private nodeAt(at: number, header: StoredHeader): Item {
    const { source, endian } = this;
    const { nsize, dsize, flags } = header;
    const renames = (flags & FLAGS[endian].rename) !== 0;
    if (nsize > LIMITS.nameLength || (renames && dsize !== RENAME_DATA.size))
      return damage('malformed-node', at, this.garbageLength(at), header);
    if (dsize > this.longestData) return damage('oversized-node', at, this.garbageLength(at), header);
    const nameEnd = nodeLength(nsize, 0);
    const length = nodeLength(nsize, dsize);
    if (at + length > source.size) return damage('truncated-image', at, source.size - at, header);

    const bytes = source.read(at, length);
    const name = bytes.subarray(HEADER.size, HEADER.size + nsize);
    const nameExcess = nsize > 0 ? byteSum(name) - header.nchksum : 0;
    if (nameExcess !== 0) return damage('name-checksum', at, nameEnd, header, nameExcess);
    const data = bytes.subarray(nameEnd, nameEnd + dsize);
    const dataExcess = dsize > 0 ? byteSum(data) - header.dchksum : 0;
    if (dataExcess !== 0) return damage('data-checksum', at, length, header, dataExcess);
    const deletes = (flags & FLAGS[endian].deleted) !== 0;
    const victim = renames ? RENAME_DATA.get('victim', data, endian) : undefined;
    return {
      kind: 'node',
      at,
      length,
      header: keptOf(header),
      name: fromBytes(name),
      deletes,
      victim,
      liveBytes: 0,
    };
  }

  private runLength(at: number, value: number, limit = this.source.size): number {
    // Most runs are short, and a first look that is small spares reading far ahead.
    const near = skipSourceFill(this.source, value, at, at + WINDOW);
    const end = near < at + WINDOW ? near : skipSourceFill(this.source, value, at, Math.max(near, limit));
    return end === this.source.size ? end - at : alignDown(end - at, WORD);
  }

  private garbageLength(at: number, limit = this.source.size): number {
    let base = at + WORD;
    for (; base < Math.min(limit, this.source.size); base += WINDOW) {
      const window = this.source.read(base, WINDOW);
      for (let index = 0; index + WORD <= window.length; index += WORD) {
        const word = readU32(window, index, this.endian);
        if (word === MAGIC || word === ERASED_WORD) return base + index - at;
      }
    }
    return Math.min(base, this.source.size) - at;
  }
}

function damage(problem: Problem, at: number, length: number, header?: StoredHeader, excess = 0): Damage {
  return { kind: 'damage', at, length, problem, header, excess, cause: 'damaged' };
}
