import { type PendingStep, stepsAmong } from '../../../vfs/editor.js';
import type { Finding } from '../../../vfs/finding.js';
import type { YaffsVolume } from '../volume.js';
import { checkBlocks, checkPages } from './blocks.js';
import { checkCheckpoint } from './checkpoint.js';
import { Inspection } from './inspection.js';
import { checkOddities, checkTree } from './tree.js';
import { checkUnfinished } from './unfinished.js';

const LEFT_BY_POWER_CUT: readonly string[] = [
  'torn-write',
  'half-erased-block',
  'interrupted-rename',
  'unlinked-inode',
];

/** Runs only the checks that can find such a step. */
export function pendingSteps(volume: YaffsVolume): PendingStep[] {
  const inspection = new Inspection(volume);
  checkBlocks(inspection);
  checkOddities(inspection);
  checkUnfinished(inspection);
  return stepsAmong(inspection.findings, LEFT_BY_POWER_CUT);
}

/** What the scan has already shown; with `thorough`, also what only reading everything shows. */
export function collectFindings(volume: YaffsVolume, thorough: boolean): Finding[] {
  const inspection = new Inspection(volume);
  checkBlocks(inspection);
  checkTree(inspection);
  checkUnfinished(inspection);
  checkCheckpoint(inspection);
  if (thorough) checkPages(inspection);
  for (const chunk of volume.uncorrectable) {
    const message = 'a page has more flipped bits than its ECC can correct; its bytes are given as they are';
    if (chunk.live) inspection.report('error', 'ecc-failed', message, inspection.placeOf(chunk));
  }
  return inspection.findings;
}
