// Checks a UBI in full, and repairs what can be mended without a guess.
import { plural } from '../../../base/numbers.js';
import type { PebState } from '../attach/scan.js';
import type { UbiFinding } from '../finding.js';
import type { Ubi } from '../ubi.js';
import type { UbiVolume } from '../volume.js';
import { volumeBytes } from '../volume-bytes.js';

/** What ordinary use leaves behind, and the next write erases. */
const NOTES: readonly { state: PebState; code: string; what: string }[] = [
  { state: 'stale', code: 'ubi-stale-block', what: 'old data that UBI has yet to erase' },
  { state: 'torn', code: 'ubi-torn-block', what: 'a write or an erase that a power cut interrupted' },
  {
    state: 'fastmap',
    code: 'ubi-fastmap',
    what: 'a fastmap, which is not checked and which any change erases',
  },
];

const REPAIRABLE = [
  'ubi-corrupt-block',
  'ubi-duplicate-leb',
  'ubi-erase-count',
  'ubi-foreign-block',
  'ubi-header-flip',
  'ubi-leftover',
  'ubi-stale-block',
  'ubi-table-copy',
  'ubi-table-lost',
  'ubi-torn-block',
];

/** Reads all of a volume's data, so that what is damaged gets into the UBI's findings. */
export function verifyVolume(volume: UbiVolume): void {
  const bytes = volumeBytes(volume);
  for (const lnum of volume.mapped.keys()) bytes.peek?.(lnum * volume.lebSize, volume.lebSize);
}

/**
 * Verifies the static volumes, and returns all findings. A dynamic volume has no checksum of UBI's, and only its
 * contents can tell whether a page beyond correction matters; `verifyVolume` reports every such page.
 */
export function checkUbi(ubi: Ubi): UbiFinding[] {
  for (const volume of ubi.volumes) if (volume.type === 'static') verifyVolume(volume);
  const findings = ubi.findings();
  for (const { state, code, what } of NOTES) {
    const count = ubi.count(state);
    if (count > 0) findings.push({ code, severity: 'note', message: `${plural(count, 'PEB')} with ${what}` });
  }
  const { available, badReserve } = ubi.space();
  if (available < 0 && !ubi.isShort && badReserve > 0) {
    const kept = Math.max(0, badReserve + available);
    const message = `the volumes leave ${plural(kept, 'PEB')} for blocks that go bad, and Linux wants ${badReserve}`;
    findings.push({ code: 'ubi-low-reserve', severity: 'note', message });
  }
  return findings;
}

/**
 * Returns the findings of `checkUbi`, marked where they are repaired. Corrupt and foreign PEBs are erased, and what
 * they held is lost. Nothing is written if there are only notes, or if an error would remain that forbids writing.
 */
export function repairUbi(ubi: Ubi): UbiFinding[] {
  const findings = checkUbi(ubi);
  const isRepairable = ({ code, advice }: UbiFinding): boolean => REPAIRABLE.includes(code) && !advice;
  const hasWork = findings.some((finding) => isRepairable(finding) && finding.severity !== 'note');
  if (!hasWork || ubi.obstacle(isRepairable)) return findings;

  ubi.withdraw(isRepairable);
  const { pool } = ubi.startWriting(['corrupt', 'leftover']);
  for (const peb of ubi.pebs) {
    if (peb.state === 'foreign' || (peb.state === 'free' && !peb.hasEraseCount)) pool.recycle(peb);
  }
  const unmoved = ubi.pebs.filter(({ needsMove }) => needsMove).map(({ block }) => ubi.io.imageOffset(block));
  return findings.map((finding) => {
    if (!isRepairable(finding)) return finding;
    if (!unmoved.includes(finding.offset ?? -1)) return { ...finding, repaired: true };
    ubi.report(finding);
    return finding;
  });
}
