// The outermost layer of the device stack: takes an image out of its containers, and puts it back.
import type { Range } from '../../base/numbers.js';
import { type ByteSource, piecesOf } from '../store/source.js';
import type { Scratch, Store } from '../store/store.js';
import { gzip } from './gzip.js';
import { androidSparse } from './sparse/wrapper.js';
import type { OpenWrapper, Wrapper, WrapperContext } from './wrapper.js';

/** Outermost first. Each is tried once, on what those before it have left, so nesting has an end. */
const WRAPPERS: readonly Wrapper[] = [gzip, androidSparse];

/** The image in a file, and the wrappers around it, outermost first. */
export async function unwrap(
  file: ByteSource,
  context: WrapperContext,
): Promise<{ source: ByteSource; wrappers: OpenWrapper[] }> {
  const wrappers: OpenWrapper[] = [];
  let source = file;
  for (const wrapper of WRAPPERS) {
    const opened = wrapper.recognize(source) ? await wrapper.open(source, context) : undefined;
    if (!opened) continue;
    wrappers.push(opened);
    source = opened.contents;
  }
  return { source, wrappers };
}

/** Writes a changed image into an empty store, inside the wrappers that it came in. */
export async function rewrap(
  { wrappers, scratch }: { wrappers: readonly OpenWrapper[]; scratch: Scratch },
  image: ByteSource,
  changed: readonly Range[],
  into: Store,
): Promise<void> {
  const innermost = wrappers.at(-1);
  if (!innermost) {
    for (const { offset, bytes } of piecesOf(image)) into.write(offset, bytes);
    return;
  }
  const outer = wrappers.slice(0, -1);
  if (outer.length === 0) return innermost.writeBack(image, changed, into);
  const packed = scratch();
  await innermost.writeBack(image, changed, packed);
  await rewrap({ wrappers: outer, scratch }, packed, [{ start: 0, end: packed.size }], into);
}
