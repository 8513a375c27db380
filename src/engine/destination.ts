import { Overlay } from '../mtd/store/overlay.js';
import type { Store } from '../mtd/store/store.js';

/** An image under construction. Nothing shows until `commit`; always call `close`. */
export interface Destination {
  readonly store: Store;
  commit(): void;
  close(): void;
}

/** The whole new file, in the wrappers that the old one had. */
export interface Saved {
  bytes: Uint8Array;
}

/** The same destination, with a last change to the image before it shows. */
export function finishedBy(destination: Destination, finish: (store: Store) => void): Destination {
  const { store, close } = destination;
  const commit = (): void => {
    finish(store);
    destination.commit();
  };
  return { store, commit, close };
}

/** Gives `receive` the whole image once it is finished. */
export function memoryDestination(receive: (image: Uint8Array) => void): Destination {
  const store = new Overlay();
  return { store, commit: () => receive(store.read(0, store.size)), close: () => undefined };
}
