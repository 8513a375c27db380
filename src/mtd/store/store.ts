import { type ByteSource, peekAt } from './source.js';

/** Where a device keeps its contents. It enforces no flash rules. */
export interface Store extends ByteSource {
  /** Copies `bytes` in. Writing past the end grows the store; a gap reads as zeros. */
  write(offset: number, bytes: Uint8Array): void;
  fill(offset: number, length: number, value: number): void;
  /** Cuts the store off, or extends it with zeros. */
  resize(size: number): void;
}

/** Makes an empty store outside memory, such as a temporary file. Whoever supplies it also closes it. */
export type Scratch = () => Store;

/** A way to read a store, which follows its changes and allows none. */
export function liveView(store: Store): ByteSource {
  return {
    get size(): number {
      return store.size;
    },
    read: (offset, length) => store.read(offset, length),
    peek: (offset, length) => peekAt(store, offset, length),
  };
}
