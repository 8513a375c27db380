import { ERASED, isFilled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { detectNand } from '../../mtd/chip/detect/detect.js';
import { PageCodec } from '../../mtd/chip/page-codec.js';
import type { PageLayout } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { verifierFor, writtenPagesOf } from './sampled-pages.js';

/**
 * Refuses to change a partition with an `--ecc` that its own pages contradict. Under a wrong scheme every page looks
 * damaged, so a repair would destroy sound files, and an edit would write pages that the device cannot read.
 */
export function requireGivenEccFits(partition: ByteSource, layout: PageLayout): void {
  const { pageSize, oobSize } = layout;
  if (oobSize === 0) return;
  const codec = new PageCodec(layout);
  const hasData = (stored: Uint8Array): boolean => !isFilled(codec.fromStored(stored), ERASED, 0, pageSize);
  const pages = writtenPagesOf(partition, layout).filter(hasData);
  const verified = layout.ecc ? pages.filter(verifierFor(layout)).length : 0;
  if (2 * verified >= pages.length) return;

  const other = detectNand(partition, { pageSize, oobSize });
  // Without a better scheme, some sound pages are reason enough to take the others for damage.
  const isContradicted = other ? other.layout.scheme !== layout.scheme || verified === 0 : verified === 0;
  if (!isContradicted || (!other && !layout.ecc)) return;
  const advice = other
    ? `they pass the ECC of ${other.layout.scheme ?? 'another layout'}, so leave --ecc out`
    : 'none of the pages tested passes that ECC';
  throw new FlashfsError('invalid', `--ecc does not fit this image's pages: ${advice}`);
}
