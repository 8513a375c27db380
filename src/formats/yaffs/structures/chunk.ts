// What a mount remembers of each page. A full chip has millions, so the record is packed: the small fields share one
// number, and the pages of a file that follow each other share one copy of the fields that they have in common.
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
/** The ECC's result and the serial number take two bits each. The object's type takes the rest. */
const ECC_SHIFT = 8;
const SERIAL_SHIFT = 10;
const TYPE_SHIFT = 12;
const TWO_BITS = 0b11;

type CommonFields = Readonly<Pick<Tags, 'sequence' | 'id' | 'bytes'>>;

let lastCommonFields: CommonFields | undefined;

function commonFieldsOf({ sequence, id, bytes }: Tags): CommonFields {
  const last = lastCommonFields;
  if (last?.sequence === sequence && last.id === id && last.bytes === bytes) return last;
  lastCommonFields = { sequence, id, bytes };
  return lastCommonFields;
}

function flagsOf({ deleted, ecc, serial, extra }: Tags): number {
  const flags = (deleted ? DELETED : 0) | (ECC_RESULTS.indexOf(ecc) << ECC_SHIFT) | (serial << SERIAL_SHIFT);
  if (!extra) return flags;
  const extraFlags = HAS_EXTRA | (extra.shrink ? SHRINK : 0) | (extra.shadows ? SHADOWS : 0);
  return flags | extraFlags | (extra.type << TYPE_SHIFT);
}

/** One page that is not erased. */
export class Chunk {
  readonly page: number;
  private flags = 0;
  /** Only a header's tags name a parent, and a header's index is 0. */
  private indexOrParent = 0;
  private common: CommonFields | undefined = undefined;

  constructor(page: number, tags?: Tags, flaw?: Flaw) {
    this.page = page;
    if (tags) this.setTags(tags);
    if (flaw) this.flaw = flaw;
  }

  /** A copy of its tags. Undefined if only the data area was programmed. */
  get tags(): Readonly<Tags> | undefined {
    const { flags, indexOrParent, common } = this;
    if (!common) return undefined;
    const hasExtra = (flags & HAS_EXTRA) !== 0;
    return {
      sequence: common.sequence,
      id: common.id,
      index: hasExtra ? 0 : indexOrParent,
      bytes: common.bytes,
      serial: (flags >> SERIAL_SHIFT) & TWO_BITS,
      deleted: (flags & DELETED) !== 0,
      extra: hasExtra ? this.extra : undefined,
      ecc: ECC_RESULTS[(flags >> ECC_SHIFT) & TWO_BITS],
    };
  }

  get hasTags(): boolean {
    return this.common !== undefined;
  }

  setTags(tags: Tags): void {
    this.flags = (this.flags & (FLAW_MASK | LIVE)) | flagsOf(tags);
    this.indexOrParent = tags.extra ? tags.extra.parent : tags.index;
    this.common = commonFieldsOf(tags);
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
      type: flags >> TYPE_SHIFT,
      parent: this.indexOrParent,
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
