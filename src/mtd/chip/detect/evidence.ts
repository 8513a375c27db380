// Weighs how well a layout's codes explain pages.
//
// A code of n bits that matches would do so by chance once in 2^n, so it is worth n bits of evidence. Each flip that
// has to be assumed gives back the bits that it takes to say where it lies. This ranks a code above a weaker one that
// its codewords also satisfy, and gives next to nothing for a weak code that "corrects" random bytes.
import { ERASED } from '../../../base/bytes.js';
import { sum } from '../../../base/numbers.js';
import { bytesTouched, totalLength } from '../description/ranges.js';
import { PageCodec } from '../page-codec.js';
import type { PageLayout } from '../page-layout.js';
import type { SampledPage } from './sample.js';

/** Evidence that chance does not give, even among thousands of layouts. */
export const CONVINCING_BITS = 40;

/** What a layout makes of one page. */
export interface Verdict {
  page: SampledPage;
  /** The corrected data, followed by the OOB. */
  corrected: Uint8Array;
  evidence: number;
}

export class CodeTrial {
  readonly layout: PageLayout;
  readonly codec: PageCodec;
  /** By step, where its code lies in a page. */
  private readonly codes: number[][];
  private readonly codeBits: number;
  private readonly bitsPerFlip: number;

  constructor(layout: PageLayout) {
    const { ecc, pageSize } = layout;
    const steps = ecc?.steps ?? [];
    this.layout = layout;
    this.codec = new PageCodec(layout);
    this.codes = steps.map(({ code }) => bytesTouched(code).map((offset) => pageSize + offset));
    this.codeBits = ecc?.engine === 'bch' ? ecc.m * ecc.t : 8 * totalLength(steps[0]?.code ?? []);
    // Among t flips the order does not matter, which saves about log2(t / e) bits for each.
    const strength = ecc?.engine === 'bch' ? ecc.t : 1;
    const messageBits = 8 * totalLength(steps[0]?.covers ?? []);
    this.bitsPerFlip = Math.log2(messageBits / Math.max(1, strength / Math.E));
  }

  /** Undefined if the page is beyond correction, or has no code that shows anything. */
  judge(page: SampledPage): Verdict | undefined {
    const corrected = this.codec.copyFromStored(page.stored, new Uint8Array(page.stored.length));
    const { state, correctedBits } = this.codec.correct(corrected);
    if (state !== 'clean' && state !== 'corrected') return undefined;
    // Zeros have a code of zeros and erased steps an erased one, under a great many layouts.
    const telling = this.codes.filter((code) =>
      code.some((at) => corrected[at] !== ERASED && corrected[at] !== 0),
    );
    if (telling.length === 0) return undefined;
    const flips = (correctedBits * telling.length) / this.codes.length;
    return { page, corrected, evidence: telling.length * this.codeBits - flips * this.bitsPerFlip };
  }

  judgeAll(pages: readonly SampledPage[]): Verdict[] {
    return pages.flatMap((page) => this.judge(page) ?? []);
  }
}

export function totalEvidence(verdicts: readonly Verdict[]): number {
  return sum(verdicts, ({ evidence }) => evidence);
}
