import { readU16 } from '../../structs/struct.js';
import { PacketDecoder } from '../lzma/decoder.js';
import { Model } from '../lzma/model.js';
import { decodeProperties, type LzmaProperties } from '../lzma/properties.js';
import { RangeDecoder } from '../lzma/range-coder.js';
import { Window } from '../lzma/window.js';
import type { Cursor, Sink } from '../stream.js';
import { corruptData } from '../unpacking.js';
import { CONTROL, CONTROL_SIZE_MASK, MAX_LITERAL_BITS, METHOD } from './layout.js';

const readSize = (input: Cursor): number => readU16(input.take(2), 0, 'big') + 1;

function readProperties(input: Cursor): LzmaProperties {
  const properties = decodeProperties(Uint8Array.of(input.byte(), 0, 0, 0, 0));
  if (properties.lc + properties.lp > MAX_LITERAL_BITS) throw corruptData(METHOD, 'has invalid properties');
  return properties;
}

/** Where the chunks of one block go. A method that adds bytes returns them, or undefined if it cannot. */
export interface ChunkDecoder {
  forgetHistory(): void;
  resetModel(properties: LzmaProperties): void;
  store(bytes: Uint8Array): Uint8Array | undefined;
  decode(packed: Uint8Array, size: number): Uint8Array | undefined;
  /** How many bytes the last call of `decode` did not need. */
  readonly unread: number;
}

/** For a stream of any length. */
export class PlainChunkDecoder implements ChunkDecoder {
  unread = 0;
  private readonly window: Window;
  private model?: Model;

  constructor(dictionarySize: number) {
    this.window = new Window(dictionarySize);
  }

  forgetHistory(): void {
    this.window.at = 0;
  }

  resetModel(properties: LzmaProperties): void {
    this.model = new Model(properties);
  }

  store(bytes: Uint8Array): Uint8Array {
    const { window } = this;
    window.makeRoom(bytes.length);
    window.bytes.set(bytes, window.at);
    window.at += bytes.length;
    return bytes;
  }

  decode(packed: Uint8Array, size: number): Uint8Array | undefined {
    const { window, model } = this;
    if (!model) return undefined;
    window.makeRoom(size);
    const end = window.at + size;
    const coder = new RangeDecoder(model.probabilities, packed);
    window.at = new PacketDecoder(model, coder, window.maxDistance).run(window.bytes, window.at, end, end);
    if (window.at !== end || !coder.isFinished()) return undefined;
    this.unread = coder.unread;
    return window.bytes.subarray(end - size, end);
  }
}

/** Decodes chunks up to the end marker. */
export function decodeLzma2(input: Cursor, decoder: ChunkDecoder, sink: Sink): void {
  let properties: LzmaProperties | undefined;
  let hasDictionary = false;
  for (let control = input.byte(); control !== CONTROL.end; control = input.byte()) {
    if (control === CONTROL.storedAfterReset || control >= CONTROL.resetsDictionary) {
      decoder.forgetHistory();
      properties = undefined;
      hasDictionary = true;
    }
    if (!hasDictionary || (control > CONTROL.stored && control < CONTROL.lzma))
      throw corruptData(METHOD, 'has an invalid chunk');

    const size = readSize(input);
    let output: Uint8Array | undefined;
    if (control < CONTROL.lzma) {
      output = decoder.store(input.take(size));
    } else {
      const packedSize = readSize(input);
      if (control >= CONTROL.setsProperties) properties = readProperties(input);
      if (!properties) throw corruptData(METHOD, 'has a chunk without properties');
      if (control >= CONTROL.resetsState) decoder.resetModel(properties);
      output = decoder.decode(input.take(packedSize), size + ((control & CONTROL_SIZE_MASK) << 16));
    }
    if (!output || decoder.unread > 0)
      throw corruptData(METHOD, 'has a chunk that does not end at its stated size');
    sink(output);
  }
}
