import { type PendingStep, stepsAmong } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { unverifiedEcc } from '../../../vfs/contract/unverified-ecc.js';
import { twoFileSystems } from '../../shared/neighbours.js';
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

/** What puts the whole tree in doubt. It comes first, since it may be the cause of all other findings. */
function checkWhole(inspection: Inspection): void {
  const { chip, shape, blocks, secondFileSystem } = inspection.mounted;
  if (shape.foreignOob && !shape.ecc) inspection.findings.push(unverifiedEcc());
  if (secondFileSystem) {
    const { reason, page } = secondFileSystem;
    const message = `${reason}, so the tree may be a mix of two file systems`;
    inspection.findings.push(twoFileSystems(message, chip.offsetOf(page)));
  }
  // Detection has met pages, and an empty tree does not account for them.
  if (blocks.some(({ state }) => state === 'bad') && blocks.every(({ chunks }) => chunks.length === 0))
    inspection.report(
      'error',
      'only-bad-blocks',
      'every block that holds YAFFS pages is marked bad, so none was read',
    );
}

/** What the scan has already shown; with `thorough`, also what only reading everything shows. */
export function collectFindings(volume: YaffsVolume, thorough: boolean): Finding[] {
  const inspection = new Inspection(volume);
  checkWhole(inspection);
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
