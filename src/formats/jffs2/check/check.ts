// The checker. It changes nothing, and works from the outside in: the image as a whole, signs of other partitions, each
// block's bytes, and then the tree. The order matters once: the damaged nodes are reported first, so that the tree check
// can leave out the gaps in files that they already explain.
import type { Finding } from '../../../vfs/contract/finding.js';
import type { MountedVolume } from '../read/mounted-volume.js';
import { checkBlocks } from './blocks.js';
import { decompressAll, reportUndecodable } from './data.js';
import { checkImage } from './image.js';
import { Inspection } from './inspection.js';
import { checkNeighbours, foreignBlocks } from './neighbours.js';
import { checkSummaries } from './summaries.js';
import { checkTree } from './tree.js';

function checkScanned(inspection: Inspection): void {
  checkImage(inspection);
  const foreign = foreignBlocks(inspection.mounted);
  checkNeighbours(inspection, foreign);
  checkBlocks(inspection, new Set(foreign));
  checkTree(inspection);
}

/** What the scan has already shown; with `thorough`, also what only reading everything shows. */
export function collectFindings(volume: MountedVolume, thorough: boolean): Finding[] {
  const inspection = new Inspection(volume);
  if (thorough) {
    decompressAll(inspection, () => {
      checkScanned(inspection);
      checkSummaries(inspection);
    });
  } else checkScanned(inspection);
  reportUndecodable(inspection);
  return inspection.findings;
}
