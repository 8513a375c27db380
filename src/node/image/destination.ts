import { Overlay } from '../../mtd/store/overlay.js';
import type { Store } from '../../mtd/store/store.js';
import { createOutput } from './output.js';

/** A path, `-` for standard output, or a function that is given the whole image once it is finished. */
export type ImageOutput = string | ((image: Uint8Array) => void);

/** An image under construction. Nothing shows until `commit`; always call `close`. */
export interface Destination {
  readonly store: Store;
  commit(): void;
  close(): void;
}

export function openDestination(output: ImageOutput): Destination {
  if (typeof output === 'string') return createOutput(output);
  const store = new Overlay();
  return { store, commit: () => output(store.read(0, store.size)), close: () => undefined };
}
