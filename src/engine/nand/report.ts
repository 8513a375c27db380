// What `info` and `fsck` say of a dump's NAND pages.
import { plural, sum } from '../../base/numbers.js';
import { type PageJson, pageJsonOf, schemeNameOf } from '../../mtd/chip/ecc-choice.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { unverifiedEcc } from '../../vfs/contract/unverified-ecc.js';
import type { ChipLayout } from '../chip/layout.js';
import { type FlipMap, mapFlips, type PagedSpan } from './flips.js';
import { spanOfFileSystem, spansBesideFileSystems } from './spans.js';

export interface NandInfo {
  /** What `ecc` takes, or `custom` for a code that no known scheme has, or `unknown` if no code was found. */
  scheme: string;
  /** The description of a page, which `ecc` takes too. */
  layout: PageJson;
  /** Whether the pages have a code, by which their data was checked. */
  verified: boolean;
  correctedBits: number;
  uncorrectablePages: number;
}

/** The findings for pages that no file system speaks for. Their offsets count from the start of the file. */
export function findingsOfPages(spans: readonly PagedSpan[], maps: readonly FlipMap[]): Finding[] {
  const findings: Finding[] = [];
  const blocks = maps.flatMap((map) => map.blocks);
  const failed = blocks.filter((block) => block.uncorrectablePages > 0);
  if (failed.length > 0) {
    const pages = plural(
      sum(failed, (block) => block.uncorrectablePages),
      'page',
    );
    const message = `the ECC cannot correct ${pages} in ${plural(failed.length, 'block')}`;
    findings.push({ code: 'ecc-failed', severity: 'error', message, offset: failed[0].offset });
  }
  const corrected = blocks.filter((block) => block.correctedBits > 0);
  if (corrected.length > 0) {
    const bits = plural(
      sum(corrected, (block) => block.correctedBits),
      'flipped bit',
    );
    const message = `ECC corrected ${bits} in ${plural(corrected.length, 'block')}`;
    findings.push({ code: 'ecc-corrected', severity: 'note', message, offset: corrected[0].offset });
  }
  const unverified = spans.find(({ geometry }) => geometry.foreignOob && !geometry.ecc);
  if (unverified) findings.push({ ...unverifiedEcc(), offset: unverified.offset });
  return findings;
}

/** Reads every page of the dump. Undefined if it has no OOB. The findings are of the pages outside file systems. */
export function describeNand(
  source: ByteSource,
  layout: ChipLayout,
  eraseSize?: number,
): { nand: NandInfo; findings: Finding[] } | undefined {
  const fileSystems = layout.rows.flatMap((row) => row.fileSystems);
  const inside = fileSystems.flatMap((located) => spanOfFileSystem(source, located) ?? []);
  const outside = layout.rows.flatMap((row) => spansBesideFileSystems(source, layout, row, eraseSize));
  const ofFirst = inside[0]?.geometry ?? (outside.length > 0 ? layout.pages : undefined);
  if (!ofFirst) return undefined;
  // SquashFS describes its device without the bad-block mark.
  const pages = ofFirst.scheme && ofFirst.scheme === layout.pages?.scheme ? layout.pages : ofFirst;
  const mapsOutside = outside.map((span) => mapFlips(source, span));
  const maps = [...inside.map((span) => mapFlips(source, span)), ...mapsOutside];
  const nand = {
    scheme: schemeNameOf(pages),
    layout: pageJsonOf(pages),
    verified: pages.ecc !== undefined,
    correctedBits: sum(maps, (map) => map.correctedBits),
    uncorrectablePages: sum(maps, (map) => map.uncorrectablePages),
  };
  return { nand, findings: findingsOfPages(outside, mapsOutside) };
}
