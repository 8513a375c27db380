import { checkImagesAround } from '../../mtd/boot/enclosing.js';
import type { MountedImage } from '../open/mounted-image.js';
import { type Finding, publishFinding } from '../reports.js';

/** Verifies each uImage or FIT that the file system lies in, as it was before any change. */
export function checkEnclosingImages({ file, located }: MountedImage): Finding[] {
  return checkImagesAround(file.source, located.offset).map((finding) => publishFinding(finding));
}
