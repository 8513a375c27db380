import { concat } from '../../base/bytes.js';
import { ExtentMap } from '../../base/extent-map.js';
import type { Range } from '../../base/numbers.js';
import type { Overlay } from '../../mtd/store/overlay.js';
import { type ByteSource, piecesOf } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import { writeAndroidSparse } from '../../mtd/wrappers/sparse/write.js';
import { scratchStore } from '../../node/image/file-store.js';
import { gzip } from '../../node/image/gzip.js';
import type { ImageFile } from '../open/image-file.js';

/** A file system's new bytes, and the span of its image that they replace. */
export interface Patch {
  replaced: Range;
  overlay: Overlay;
  /** Spans of the file system that a sparse file must write, changed or not. */
  neverSkipped?: Range[];
}

function patched(source: ByteSource, { replaced, overlay }: Patch): ByteSource {
  const end = replaced.start + overlay.size;
  const parts = [
    { from: 0, to: replaced.start, part: source, shift: 0 },
    { from: replaced.start, to: end, part: overlay, shift: -replaced.start },
    { from: end, to: end + source.size - replaced.end, part: source, shift: replaced.end - end },
  ];
  const read = (offset: number, length: number): Uint8Array => {
    const pieces = parts.flatMap(({ from, to, part, shift }) => {
      const start = Math.max(from, offset);
      const stop = Math.min(to, offset + length);
      return stop > start ? [part.read(start + shift, stop - start)] : [];
    });
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  };
  return { size: parts[2].to, read };
}

/** What the sparse file skipped before, and the edit has not touched. */
function stillSkipped(skipped: Range[], { replaced, overlay, neverSkipped = [] }: Patch): Range[] {
  const spans = new ExtentMap<true>();
  for (const { start, end } of skipped) spans.set(start, end, true);
  for (const { start, end } of [...overlay.changes(), ...neverSkipped])
    spans.clear(replaced.start + start, replaced.start + end);
  return [...spans.within()];
}

/** Writes the changed image into an empty store, in the containers that the file came in. */
export async function saveImage(file: ImageFile, patch: Patch, into: Store): Promise<void> {
  const image = patched(file.source, patch);
  const { sparse } = file;
  if (!sparse) {
    if (file.gzip) await gzip(image, into);
    else for (const { offset, bytes } of piecesOf(image)) into.write(offset, bytes);
    return;
  }
  sparse.allowWholePass();
  const scratch = file.gzip ? scratchStore() : undefined;
  try {
    writeAndroidSparse(
      image,
      sparse.blockSize,
      stillSkipped(sparse.skipped(), patch),
      scratch?.store ?? into,
    );
    if (scratch) await gzip(scratch.store, into);
  } finally {
    scratch?.close();
  }
}
