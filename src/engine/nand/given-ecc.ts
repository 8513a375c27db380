import { ERASED, isFilled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { detectNand } from '../../mtd/chip/detect/detect.js';
import { findFirstWritten, samplePages } from '../../mtd/chip/detect/sample.js';
import type { DeviceGeometry } from '../../mtd/chip/device.js';
import { PageCodec } from '../../mtd/chip/page-codec.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { isBeyondCorrection } from './flips.js';

const SAMPLED_PAGES = 32;

/**
 * Refuses to change a partition with an `--ecc` that its own pages contradict. Under a wrong scheme every page looks
 * damaged, so a repair would destroy sound files, and an edit would write pages that the device cannot read.
 */
export function requireGivenEccFits(partition: ByteSource, device: DeviceGeometry): void {
  if (device.kind !== 'nand' || device.oobSize === 0) return;
  const firstWritten = findFirstWritten(partition);
  if (firstWritten === undefined) return;
  const { pageSize, oobSize } = device;
  const codec = new PageCodec(device);
  const pages = samplePages(partition, { pageSize, oobSize, phase: 0 }, firstWritten, SAMPLED_PAGES)
    .map(({ stored }) => Uint8Array.from(codec.fromStored(stored)))
    .filter((page) => !isFilled(page.subarray(0, pageSize), ERASED));
  const verifies = (page: Uint8Array): boolean =>
    !codec.hasBlankCodes(page) && !isBeyondCorrection(codec.correct(page).state);
  const verified = device.ecc ? pages.filter(verifies).length : 0;
  if (2 * verified >= pages.length) return;

  const other = detectNand(partition, { pageSize, oobSize });
  // Without a better scheme, some sound pages are reason enough to take the others for damage.
  const isContradicted = other ? other.layout.scheme !== device.scheme || verified === 0 : verified === 0;
  if (!isContradicted || (!other && !device.ecc)) return;
  const advice = other
    ? `they verify under ${other.layout.scheme ?? 'another layout'}, so leave --ecc out`
    : 'none of those tried verifies under it';
  throw new FlashfsError('invalid', `--ecc does not fit this image's pages: ${advice}`);
}
