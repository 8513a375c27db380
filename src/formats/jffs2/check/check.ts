import type { Finding } from '../../../vfs/contract/finding.js';
import type { Jffs2Volume } from '../volume.js';
import { checkBlocks } from './blocks.js';
import { decompressAll, reportUndecodable } from './data.js';
import { checkImage } from './image.js';
import { Inspection } from './inspection.js';
import { checkNeighbours, foreignBlocks } from './neighbours.js';
import { checkSummaries } from './summaries.js';
import { checkTree } from './tree.js';

/** What the scan has already shown; with `thorough`, also what only reading everything shows. */
export function collectFindings(volume: Jffs2Volume, thorough: boolean): Finding[] {
  const inspection = new Inspection(volume);
  checkImage(inspection);
  const foreign = foreignBlocks(volume.mounted);
  checkNeighbours(inspection, foreign);
  checkBlocks(inspection, new Set(foreign));
  checkTree(inspection);
  if (thorough) {
    checkSummaries(inspection);
    decompressAll(inspection);
  }
  reportUndecodable(inspection);
  return inspection.findings;
}
