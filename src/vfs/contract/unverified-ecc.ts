// A NAND dump may carry an ECC that flashfs cannot compute. Its flipped bits then stay uncorrected, so what looks
// like damage may be sound on the device, and a page that we wrote would fail the device's own check.
import { FlashfsError } from '../../base/errors.js';
import type { Finding } from './finding.js';

const CODE = 'ecc-unverified';

/** A format reports this among its `findings` whenever the image has such an ECC. */
export function unverifiedEcc(): Finding {
  const message = 'the OOB holds an ECC that flashfs cannot check, so flipped bits are not corrected';
  return { code: CODE, severity: 'warning', message };
}

export function hasUnverifiedEcc(findings: readonly Pick<Finding, 'code'>[]): boolean {
  return findings.some(({ code }) => code === CODE);
}

/** Refuses an edit or a repair of such an image. It comes before any message that would advise a repair. */
export function requireVerifiedEcc(findings: readonly Finding[]): void {
  if (!hasUnverifiedEcc(findings)) return;
  throw new FlashfsError(
    'unsupported',
    `the image cannot be changed: it carries an ECC that flashfs can neither check nor write [${CODE}]; ` +
      'dump it again with the driver correcting the data, and let nandwrite compute the ECC',
  );
}
