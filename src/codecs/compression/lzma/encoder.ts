import { MatchFinder, matchLength } from '../match-finder.js';
import { MAX_LENGTH, MIN_LENGTH, Model, RECENT_DISTANCES } from './model.js';
import { PacketWriter } from './packet-writer.js';
import { type LzmaProperties, maxDistanceOf } from './properties.js';
import { RangeEncoder } from './range-coder.js';

const MAX_CANDIDATES = 24;

// Rough costs in bits, tuned on 4 KiB pages of executables and text.
const LITERAL_COST = 6;
const REPEAT_COST = 7;
const COST_PER_RANK = 1;
/** Besides one for each bit of the distance. */
const MATCH_COST = 7;
/** How much more a match must save to be worth waiting one byte for. */
const DELAY_COST = 1;

const NEW_DISTANCE = -1;

/** The best way found to code the bytes at one position. */
class Choice {
  /** Bits saved against coding the same bytes as literals; 0 if a literal is best. */
  saving = 0;
  length = 0;
  distance = 0;
  /** Which of the recent distances is repeated, or `NEW_DISTANCE`. */
  rank = NEW_DISTANCE;

  consider(length: number, distance: number, rank: number, cost: number): void {
    const saving = length * LITERAL_COST - cost;
    if (length < MIN_LENGTH || saving <= this.saving) return;
    this.saving = saving;
    this.length = length;
    this.distance = distance;
    this.rank = rank;
  }
}

/** Chooses packets lazily: a match is put off while the next position offers a better one. */
class Encoder {
  private readonly input: Uint8Array;
  private readonly model: Model;
  private readonly coder: RangeEncoder;
  private readonly writer: PacketWriter;
  private readonly finder: MatchFinder;

  constructor(properties: LzmaProperties, input: Uint8Array) {
    this.input = input;
    this.model = new Model(properties);
    this.coder = new RangeEncoder(this.model.probabilities);
    this.writer = new PacketWriter(this.model, this.coder);
    this.finder = new MatchFinder(input, maxDistanceOf(properties), MAX_CANDIDATES);
  }

  run(limit: number): Uint8Array | undefined {
    const { input, coder, writer } = this;
    let here = new Choice();
    let next = new Choice();
    let at = 0;
    while (at < input.length && coder.length <= limit) {
      this.choose(next, at + 1);
      if (here.saving === 0 || next.saving > here.saving + DELAY_COST) {
        // One byte leaves the recent distances as they are, so `next` stays valid.
        this.writeByte(at++);
        const spare = here;
        here = next;
        next = spare;
      } else {
        if (here.rank === NEW_DISTANCE) writer.match(at, here.distance, here.length);
        else writer.repeat(at, here.rank, here.length);
        at += here.length;
        this.choose(here, at);
      }
    }
    return coder.length > limit ? undefined : coder.finish();
  }

  private choose(choice: Choice, at: number): void {
    const { input, finder } = this;
    choice.saving = 0;
    const maxLength = Math.min(MAX_LENGTH, input.length - at);
    for (let rank = 0; rank < RECENT_DISTANCES; rank++) {
      const distance = this.model.distances[rank];
      const length = matchLength(input, at, distance, maxLength);
      choice.consider(length, distance, rank, REPEAT_COST + rank * COST_PER_RANK);
    }
    const length = finder.longestAt(at, maxLength);
    choice.consider(length, finder.distance, NEW_DISTANCE, MATCH_COST + 32 - Math.clz32(finder.distance));
  }

  private writeByte(at: number): void {
    const { input, model, writer } = this;
    if (at > 0 && input[at] === input[at - model.distances[0]]) writer.repeat(at, 0, 1);
    else writer.literal(input, at);
  }
}

/** Writes no end mark. */
export function encodeLzma(
  properties: LzmaProperties,
  input: Uint8Array,
  limit: number,
): Uint8Array | undefined {
  return new Encoder(properties, input).run(limit);
}
