// Gathers the findings about a mounted image. Nothing here changes it.
//
// The mount has noted what it ignored or moved, so most checks only put that into words. They are cheap, and run on
// every read. Only `fsck` also reads each page in use, to check its ECC. What a power cut explains is a note, and is
// listed as a pending step for `replay`; anything else that affects the tree is an error.
import { type PendingStep, stepsAmong } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { unverifiedEcc } from '../../../vfs/contract/unverified-ecc.js';
import { twoFileSystems } from '../../shared/neighbours.js';
import type { MountedVolume } from '../read/mounted.js';
import { checkBadBlocks } from './bad-blocks.js';
import { checkBlocks, checkPages } from './blocks.js';
import { checkCheckpoint } from './checkpoint.js';
import { Inspection } from './inspection.js';
import { checkLinkProblems, checkTargets, checkTree } from './tree.js';
import { checkUnfinished } from './unfinished.js';

const LEFT_BY_POWER_CUT: readonly string[] = [
  'torn-write',
  'half-erased-block',
  'interrupted-rename',
  'unlinked-inode',
];

/** What a power cut has left for `replay` to settle. */
export function pendingSteps(volume: MountedVolume): PendingStep[] {
  const inspection = new Inspection(volume);
  checkBlocks(inspection);
  checkLinkProblems(inspection);
  checkUnfinished(inspection);
  return stepsAmong(inspection.findings, LEFT_BY_POWER_CUT);
}

/** What puts the whole tree in doubt. It comes first, since it may be the cause of all other findings. */
function checkWhole(inspection: Inspection): void {
  const { chip, geometry, blocks, secondFileSystem } = inspection.mounted;
  if (geometry.foreignOob && !geometry.ecc) inspection.findings.push(unverifiedEcc());
  if (secondFileSystem) {
    const { reason, page } = secondFileSystem;
    const message = `${reason}, so the tree may be a mix of two file systems`;
    inspection.findings.push(twoFileSystems(message, chip.offsetOf(page)));
  }
  // Detection has met pages, and an empty tree does not account for them.
  if (blocks.some(({ state }) => state === 'bad') && blocks.every(({ writtenPages }) => writtenPages === 0))
    inspection.report(
      'error',
      'only-bad-blocks',
      'every block that holds YAFFS pages is marked bad, so none was read',
    );
}

/** What the scan has already shown; with `thorough`, also what only reading everything shows. */
export function collectFindings(volume: MountedVolume, thorough: boolean): Finding[] {
  const inspection = new Inspection(volume);
  checkWhole(inspection);
  checkBlocks(inspection);
  checkBadBlocks(inspection);
  checkTree(inspection);
  checkTargets(inspection);
  checkUnfinished(inspection);
  checkCheckpoint(inspection);
  if (thorough) checkPages(inspection);
  for (const chunk of volume.uncorrectable) {
    const message = 'a page has more flipped bits than its ECC can correct; its bytes are given as they are';
    if (chunk.live) inspection.report('error', 'ecc-failed', message, inspection.placeOf(chunk));
  }
  return inspection.findings;
}
