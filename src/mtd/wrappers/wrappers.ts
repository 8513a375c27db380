// The outermost layer of the device stack: takes an image out of its containers.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { ByteSource } from '../store/source.js';
import { consoleLog } from './console-log/wrapper.js';
import { COMPRESSIONS } from './packed/compressions.js';
import { androidSparse, vendorHeader } from './sparse/wrapper.js';
import { swappedWords } from './swapped/wrapper.js';
import type { OpenWrapper, Wrapper, WrapperContext } from './wrapper.js';
import { zip } from './zip/wrapper.js';

/** No real download has more than three, and an archive can be made to hold itself. */
const MAX_DEPTH = 6;

/** At each depth, the first that opens is taken. */
const WRAPPERS: readonly Wrapper[] = [...COMPRESSIONS, zip, androidSparse];
/** These have no magic at their start, so they are tried last. */
const UNMARKED: readonly Wrapper[] = [consoleLog, vendorHeader, swappedWords];

async function openOutermost(source: ByteSource, context: WrapperContext): Promise<OpenWrapper | undefined> {
  if (context.stopsAt?.(source)) return undefined;
  const archives = context.archive ? [context.archive] : [];
  for (const wrapper of [...archives, ...WRAPPERS, ...UNMARKED]) {
    const opened = wrapper.recognize(source) ? await wrapper.open(source, context) : undefined;
    if (opened) return opened;
  }
  return undefined;
}

/** The image in a file, and the wrappers around it, outermost first. */
export async function unwrap(
  file: ByteSource,
  context: WrapperContext,
): Promise<{ source: ByteSource; wrappers: OpenWrapper[] }> {
  const wrappers: OpenWrapper[] = [];
  let source = file;
  for (;;) {
    const opened = await openOutermost(source, context);
    if (!opened) return { source, wrappers };
    wrappers.push(opened);
    if (wrappers.length > MAX_DEPTH) {
      const names = wrappers.map(({ name }) => name).join(', ');
      const message = `${escapeControls(context.name)} has wrappers nested more than ${MAX_DEPTH} deep: ${names}`;
      throw new FlashfsError('limit', message);
    }
    source = opened.contents;
  }
}
