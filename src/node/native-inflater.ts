// Making a zlib stream costs more than inflating a page with it, and Node has no public way to reuse one
// synchronously. So this uses a stream's private handle, but only after seeing it work.
import { constants, createInflateRaw, deflateRawSync } from 'node:zlib';

interface Internals {
  _handle: {
    onerror: () => void;
    reset(): void;
    writeSync(
      flush: number,
      input: Uint8Array,
      from: number,
      length: number,
      output: Uint8Array,
      to: number,
      room: number,
    ): void;
  };
  /** Starts with the room that is left in the output. */
  _writeState: Uint32Array;
}

/** Returns how many bytes it put in `output`, or undefined if the stream is damaged. */
export type Inflater = (stream: Uint8Array, output: Uint8Array) => number | undefined;

function create(): Inflater {
  const { _handle: handle, _writeState: state } = createInflateRaw() as unknown as Internals;
  let failures = 0;
  handle.onerror = (): void => void failures++;
  return (stream, output) => {
    const before = failures;
    handle.reset();
    handle.writeSync(constants.Z_SYNC_FLUSH, stream, 0, stream.length, output, 0, output.length);
    return failures === before ? output.length - state[0] : undefined;
  };
}

const SAMPLE = 'flash flash flash';
const INVALID_STREAM = Uint8Array.of(0xff);

/** Node aborts on a private call that has changed its form, so the trial itself is safe only where it was tried. */
const NEWEST_TRIED_NODE = 26;

export function reusableInflater(
  { node, bun, deno }: NodeJS.Dict<string> = process.versions,
): Inflater | undefined {
  if (bun || deno || !(Number.parseInt(node ?? '', 10) <= NEWEST_TRIED_NODE)) return undefined;
  try {
    const inflate = create();
    const output = Buffer.alloc(2 * SAMPLE.length);
    const works = (): boolean =>
      output.fill(0).toString('latin1', 0, inflate(deflateRawSync(SAMPLE), output)) === SAMPLE;
    return works() && inflate(INVALID_STREAM, output) === undefined && works() ? inflate : undefined;
  } catch {
    return undefined;
  }
}
