import { FlashfsError } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { escapeControls } from '../../../base/names.js';
import { formatSize, KIB, type Range } from '../../../base/numbers.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../store/source.js';
import { landmarksOf } from '../landmarks/landmarks.js';
import type { Wrapper, WrapperFinding } from '../wrapper.js';
import {
  findAndroidSparse,
  isAndroidSparse,
  LARGEST_SCANNED_IMAGE,
  LONGEST_VENDOR_HEADER,
  SparseSource,
} from './source.js';
import { writeAndroidSparse } from './write.js';

/** What the file skipped before, and the edit has not touched. */
function stillSkipped(sparse: SparseSource, changed: readonly Range[]): Range[] {
  const spans = new ExtentMap<true>();
  for (const { start, end } of sparse.skipped()) spans.set(start, end, true);
  for (const { start, end } of changed) spans.clear(start, end);
  return [...spans.within()];
}

const JOIN_THE_PARTS = 'if the file is one part of several, such as a sparsechunk, join them all with cat';

/** Whether the file has more than its one part and padding. */
function hasFooter(source: ByteSource, { parts }: SparseSource): boolean {
  return skipSourceFill(source, 0, parts[0].end) < source.size;
}

/** An image has a superblock or a partition table near its start, so only a later part skips more of it. */
const LONGEST_LEADING_SKIP = 4 * KIB;

function laterPartWarning([firstGap]: Range[]): WrapperFinding[] {
  if (firstGap?.start !== 0 || firstGap.end <= LONGEST_LEADING_SKIP) return [];
  const message = `the sparse file skips the first ${formatSize(firstGap.end)} of its image; ${JOIN_THE_PARTS}`;
  return [{ code: 'sparse-start-missing', severity: 'warning', message }];
}

/** Android's sparse container. Its chunks are read where they lie, so nothing is unpacked ahead. */
export const androidSparse: Wrapper = {
  recognize: isAndroidSparse,

  async open(source, { name, holdsFileSystem }) {
    const sparse = new SparseSource(source, name);
    const skipped = sparse.skipped();
    const findings = laterPartWarning(skipped);
    if (findings.length > 0 && sparse.size <= LARGEST_SCANNED_IMAGE && !holdsFileSystem(sparse))
      throw new FlashfsError(
        'unrecognized',
        `no file system found in ${escapeControls(name)}: ${findings[0].message}`,
      );
    const parts = sparse.parts.length;
    const footer = hasFooter(source, sparse) ? 'the footer after the sparse data' : undefined;
    return {
      name: 'android-sparse',
      contents: sparse,
      buildOptions: { androidSparse: true },
      extras: parts > 1 ? `its division into ${parts} parts` : footer,
      findings,
      missing: { spans: skipped, holder: 'the sparse file', advice: JOIN_THE_PARTS, skipsUnused: true },
      writeBack(image, changed, into, unused = []) {
        sparse.allowWholePass();
        writeAndroidSparse(image, sparse.blockSize, [...stillSkipped(sparse, changed), ...unused], into);
      },
    };
  },
};

/**
 * Whatever a vendor puts before a sparse file, such as a signature. It cannot be made anew, so it is not written back.
 * If a file system or a partition table comes first, the sparse file is merely stored in that.
 */
export const vendorHeader: Wrapper = {
  recognize: () => true,

  async open(source) {
    const [landmark] = landmarksOf(source, LONGEST_VENDOR_HEADER, [1, 2, 4]);
    const start = findAndroidSparse(source, 0, landmark?.offset);
    if (!start) return undefined;
    return { name: 'vendor-header', contents: sliceSource(source, start) };
  },
};
