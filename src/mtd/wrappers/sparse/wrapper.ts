import { ExtentMap } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { Wrapper } from '../wrapper.js';
import { isAndroidSparse, SparseSource } from './source.js';
import { writeAndroidSparse } from './write.js';

/** What the file skipped before, and the edit has not touched. */
function stillSkipped(sparse: SparseSource, changed: readonly Range[]): Range[] {
  const spans = new ExtentMap<true>();
  for (const { start, end } of sparse.skipped()) spans.set(start, end, true);
  for (const { start, end } of changed) spans.clear(start, end);
  return [...spans.within()];
}

/** Android's sparse container. Its chunks are read where they lie, so nothing is unpacked ahead. */
export const androidSparse: Wrapper = {
  recognize: isAndroidSparse,

  async open(source, { name }) {
    const sparse = new SparseSource(source, name);
    return {
      name: 'android-sparse',
      contents: sparse,
      buildOptions: { androidSparse: true },
      writeBack(image, changed, into) {
        sparse.allowWholePass();
        writeAndroidSparse(image, sparse.blockSize, stillSkipped(sparse, changed), into);
      },
    };
  },
};
