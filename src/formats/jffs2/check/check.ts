import type { Finding } from '../../../vfs/finding.js';
import { unverifiedEcc } from '../../../vfs/unverified-ecc.js';
import type { Jffs2Volume } from '../volume.js';
import { checkBlocks } from './blocks.js';
import { decompressAll, reportUndecodable } from './data.js';
import { Inspection } from './inspection.js';
import { checkNeighbours } from './neighbours.js';
import { checkSummaries } from './summaries.js';
import { checkTree } from './tree.js';

/** What the scan has already shown; with `thorough`, also what only reading everything shows. */
export function collectFindings(volume: Jffs2Volume, thorough: boolean): Finding[] {
  const inspection = new Inspection(volume);
  if (volume.mounted.shape.nand?.foreignOob) inspection.findings.push(unverifiedEcc());
  checkNeighbours(inspection);
  checkBlocks(inspection);
  checkTree(inspection);
  if (thorough) {
    checkSummaries(inspection);
    decompressAll(inspection);
  }
  reportUndecodable(inspection);
  return inspection.findings;
}
