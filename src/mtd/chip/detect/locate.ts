// What a plugin asks once it has found a sign of its file system: how do the pages at this place look?
import type { ByteSource } from '../../store/source.js';
import { PagedImage } from '../candidates.js';
import type { PageShape } from '../page-layout.js';
import { detectNand, type NandDetection } from './detect.js';
import { CONVINCING_BITS, CodeTrial, totalEvidence } from './evidence.js';
import { pagesFrom } from './sample.js';

/** A partition's layout is judged by this many of its pages. */
const JUDGED_PAGES = 8;

/** What is known of the file's pages before a plugin looks at them. */
export interface PageKnowledge {
  hints: Partial<PageShape>;
  nand?: NandDetection & { isGiven?: boolean };
}

/** The file under whichever of the detected layouts explains the pages from `offset` on, if any does. */
function pagesAt(source: ByteSource, offset: number, detection: NandDetection): PagedImage | undefined {
  const { phase } = detection;
  const pages = pagesFrom(source, { ...detection.layout, phase }, offset, JUDGED_PAGES);
  const fitting = [detection, ...detection.others]
    .map(({ layout, doubt }) => ({
      layout: { ...layout, doubt },
      verdicts: new CodeTrial(layout).judgeAll(pages),
    }))
    .filter(({ verdicts }) => totalEvidence(verdicts) >= CONVINCING_BITS);
  // The later pages may be the next partition's.
  const [first] = fitting.sort((a, b) => a.verdicts[0].page.offset - b.verdicts[0].page.offset);
  return first && new PagedImage(source, first.layout, phase);
}

/**
 * The file as pages under the layout that the user gave, or else the one whose codes verify from `offset` on. That need
 * not be the layout of its other partitions. Undefined if no code verifies there, and for a detected Hamming code, whose
 * place a plugin finds by the OOB bytes that it claims.
 */
export function findCodedPages(
  source: ByteSource,
  offset: number,
  { hints, nand }: PageKnowledge,
): PagedImage | undefined {
  if (nand?.isGiven) return new PagedImage(source, nand.layout, nand.phase);
  let pages = nand && pagesAt(source, offset, nand);
  if (!pages) {
    // A sample of the whole file may have missed a small partition.
    const own = detectNand(source, hints, offset);
    pages = own && pagesAt(source, offset, own);
  }
  return pages?.layout.ecc?.engine === 'hamming' ? undefined : pages;
}
