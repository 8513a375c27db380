// What a mount remembers of each page. A full chip has millions, so the record is packed: the small fields share one
// number.
//
// Most pages need no record of their own. A run is one `Chunk` that stands for several: full data chunks with clean
// tags, which follow each other both in a YAFFS2 file and in a block. It shows the page and the tags of its first.
// Mounting, checking and reading work on runs. What needs single pages, as an edit does, splits them.
import type { Tags } from './tags.js';

const FLAWS = [undefined, 'torn', 'no-tags', 'tags-ecc', 'bad-tags', 'wrong-sequence', 'bad-header'] as const;
const ECC_RESULTS: readonly Tags['ecc'][] = ['ok', 'corrected', 'failed'];

/** Why the scan ignores a page that is not erased. */
export type Flaw = NonNullable<(typeof FLAWS)[number]>;

/** The bits of `Chunk.flags`. The flaw takes the lowest three. */
const FLAW_MASK = 0b111;
const LIVE = 1 << 3;
const DELETED = 1 << 4;
const HAS_EXTRA = 1 << 5;
const SHRINK = 1 << 6;
const SHADOWS = 1 << 7;
const HAS_TAGS = 1 << 8;
/** The ECC's result and the serial number take two bits each, and the object's type four. */
const ECC_SHIFT = 9;
const SERIAL_SHIFT = 11;
const TYPE_SHIFT = 13;
const TWO_BITS = 0b11;
const TYPE_MASK = 0b1111;
/** The rest counts the pages of a run after its first. */
const COUNT_SHIFT = 17;
const BELOW_COUNT = (1 << COUNT_SHIFT) - 1;

/** The most pages in a run. It keeps the flags a small integer. */
export const LONGEST_RUN: number = 2 ** 13;

/** The single chunks of each run that has been split. */
const splitRuns = new WeakMap<Chunk, Chunk[]>();

function flagsOf({ deleted, ecc, serial, extra }: Tags): number {
  const flags =
    HAS_TAGS | (deleted ? DELETED : 0) | (ECC_RESULTS.indexOf(ecc) << ECC_SHIFT) | (serial << SERIAL_SHIFT);
  if (!extra) return flags;
  const extraFlags = HAS_EXTRA | (extra.shrink ? SHRINK : 0) | (extra.shadows ? SHADOWS : 0);
  return flags | extraFlags | (extra.type << TYPE_SHIFT);
}

/**
 * One page that is not erased, or a run of them.
 *
 * Its words are stored signed, with `| 0`, and read with `>>> 0`. If one record's field ever held a larger number, V8
 * would give that field an allocation of its own in every record.
 */
export class Chunk {
  readonly page: number;
  private flags = 0;
  /** Only a header's tags name a parent, and a header's index is 0. */
  private indexOrParent = 0;
  private objectId = 0;
  private sequence = 0;
  private bytes = 0;

  constructor(page: number, tags?: Tags, flaw?: Flaw) {
    this.page = page | 0;
    if (tags) this.setTags(tags);
    if (flaw) this.flaw = flaw;
  }

  /** A copy of its tags. Undefined if only the data area was programmed. */
  get tags(): Readonly<Tags> | undefined {
    const { flags } = this;
    if (!(flags & HAS_TAGS)) return undefined;
    const hasExtra = (flags & HAS_EXTRA) !== 0;
    return {
      sequence: this.sequence >>> 0,
      id: this.id,
      index: this.index,
      bytes: this.bytes >>> 0,
      serial: (flags >> SERIAL_SHIFT) & TWO_BITS,
      deleted: (flags & DELETED) !== 0,
      extra: hasExtra ? this.extra : undefined,
      ecc: ECC_RESULTS[(flags >> ECC_SHIFT) & TWO_BITS],
    };
  }

  /** As in `tags`, without the copy. */
  get index(): number {
    return this.flags & HAS_EXTRA ? 0 : this.indexOrParent >>> 0;
  }

  /** As in `tags`, and 0 without them. */
  get id(): number {
    return this.objectId >>> 0;
  }

  /** How many pages it stands for. */
  get count(): number {
    return (this.flags >> COUNT_SHIFT) + 1;
  }

  set count(count: number) {
    this.flags = (this.flags & BELOW_COUNT) | ((count - 1) << COUNT_SHIFT);
  }

  get lastPage(): number {
    return this.page + this.count - 1;
  }

  /** A new record of `count` of its pages, from the one at `position` on. It starts at `page`. */
  part(position: number, count: number, page: number = this.page + position): this {
    const part = new Chunk(page) as this;
    part.flags = this.flags;
    part.indexOrParent = (this.indexOrParent + position) | 0;
    part.objectId = this.objectId;
    part.sequence = this.sequence;
    part.bytes = this.bytes;
    part.count = count;
    return part;
  }

  /** One chunk for each of its pages. Every call gives the same ones, so a block and a file share them. */
  split(): this[] {
    if (this.count === 1) return [this];
    let { singles } = this;
    if (!singles) {
      singles = new Array(this.count);
      for (let position = 0; position < singles.length; position++)
        singles[position] = this.part(position, 1);
      splitRuns.set(this, singles);
    }
    return singles;
  }

  /** The pages of a run that has been split. From then on, only these know whether they are live. */
  get singles(): this[] | undefined {
    return this.count > 1 ? (splitRuns.get(this) as this[] | undefined) : undefined;
  }

  get hasCleanTags(): boolean {
    return this.hasTags && (this.flags & (FLAW_MASK | (TWO_BITS << ECC_SHIFT))) === 0;
  }

  get hasTags(): boolean {
    return (this.flags & HAS_TAGS) !== 0;
  }

  setTags(tags: Tags): void {
    this.flags = (this.flags & (FLAW_MASK | LIVE)) | flagsOf(tags);
    this.indexOrParent = (tags.extra ? tags.extra.parent : tags.index) | 0;
    this.objectId = tags.id | 0;
    this.sequence = tags.sequence | 0;
    this.bytes = tags.bytes | 0;
  }

  get flaw(): Flaw | undefined {
    return FLAWS[this.flags & FLAW_MASK];
  }

  set flaw(flaw: Flaw | undefined) {
    this.flags = (this.flags & ~FLAW_MASK) | FLAWS.indexOf(flaw);
  }

  /** The mounted tree depends on it. */
  get live(): boolean {
    return (this.flags & LIVE) !== 0;
  }

  set live(live: boolean) {
    this.flags = live ? this.flags | LIVE : this.flags & ~LIVE;
  }

  private get extra(): Tags['extra'] {
    const { flags } = this;
    return {
      type: (flags >> TYPE_SHIFT) & TYPE_MASK,
      parent: this.indexOrParent >>> 0,
      shrink: (flags & SHRINK) !== 0,
      shadows: (flags & SHADOWS) !== 0,
    };
  }
}

/** A chunk whose tags can be believed. */
export interface SoundChunk extends Chunk {
  readonly tags: Readonly<Tags>;
}

export function isSound(chunk: Chunk): chunk is SoundChunk {
  return chunk.hasTags && chunk.flaw === undefined;
}
