// Puts a changed image back into its wrappers, as far as they can be written.
import { isFilled } from '../../base/bytes.js';
import type { Range } from '../../base/numbers.js';
import { type ByteSource, piecesWithoutHoles } from '../store/source.js';
import type { Scratch, Store } from '../store/store.js';
import type { OpenWrapper } from './wrapper.js';

/** A wrapper that cannot be written takes those around it along: they held that wrapper, and not a bare image. */
function keptOf(wrappers: readonly OpenWrapper[]): OpenWrapper[] {
  return wrappers.slice(wrappers.map(({ writeBack }) => writeBack === undefined).lastIndexOf(true) + 1);
}

/** What a save would write, as in `the bare image, without the xz wrapper`. Undefined if it keeps everything. */
export function describeLossySave(wrappers: readonly OpenWrapper[]): string | undefined {
  const kept = keptOf(wrappers);
  const losses = wrappers.flatMap((wrapper) => [
    ...(kept.includes(wrapper) ? [] : [`the ${wrapper.name} wrapper`]),
    ...(wrapper.extras ? [wrapper.extras] : []),
  ]);
  if (losses.length === 0) return undefined;
  const names = kept.map(({ name }) => name).reverse();
  const form = kept.length === 0 ? 'the bare image' : `the image in ${names.join(' in ')}`;
  return `${form}, without ${losses.join(' and ')}`;
}

/** Writes a changed image into an empty store. What the `unused` spans hold does not matter. */
export async function rewrap(
  { wrappers, scratch }: { wrappers: readonly OpenWrapper[]; scratch: Scratch },
  image: ByteSource,
  changed: readonly Range[],
  into: Store,
  unused: readonly Range[] = [],
): Promise<void> {
  const [innermost, ...others] = keptOf(wrappers).reverse();
  if (!innermost) {
    for (const { offset, bytes } of piecesWithoutHoles(image))
      if (!isFilled(bytes, 0)) into.write(offset, bytes);
    into.resize(image.size);
    return;
  }
  if (others.length === 0) return innermost.writeBack?.(image, changed, into, unused);
  const packed = scratch();
  await innermost.writeBack?.(image, changed, packed, unused);
  await rewrap({ wrappers: others.reverse(), scratch }, packed, [{ start: 0, end: packed.size }], into);
}
