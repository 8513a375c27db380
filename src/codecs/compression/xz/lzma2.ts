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

function decodeChunk(model: Model, packed: Uint8Array, size: number, window: Window): void {
  window.makeRoom(size);
  const end = window.at + size;
  const coder = new RangeDecoder(model.probabilities, packed);
  window.at = new PacketDecoder(model, coder, window.maxDistance).run(window.bytes, window.at, end, end);
  if (window.at !== end || !coder.isFinished() || coder.unread > 0)
    throw corruptData(METHOD, 'has a chunk that does not end at its stated size');
}

/** Decodes chunks up to the end marker. */
export function decodeLzma2(input: Cursor, dictionarySize: number, sink: Sink): void {
  const window = new Window(dictionarySize);
  let properties: LzmaProperties | undefined;
  let model: Model | undefined;
  let hasDictionary = false;
  for (let control = input.byte(); control !== CONTROL.end; control = input.byte()) {
    if (control === CONTROL.storedAfterReset || control >= CONTROL.resetsDictionary) {
      window.at = 0;
      properties = undefined;
      hasDictionary = true;
    }
    if (!hasDictionary || (control > CONTROL.stored && control < CONTROL.lzma))
      throw corruptData(METHOD, 'has an invalid chunk');

    let size = readSize(input);
    if (control < CONTROL.lzma) {
      window.makeRoom(size);
      window.bytes.set(input.take(size), window.at);
      window.at += size;
    } else {
      size += (control & CONTROL_SIZE_MASK) << 16;
      const packedSize = readSize(input);
      if (control >= CONTROL.setsProperties) properties = readProperties(input);
      if (!properties) throw corruptData(METHOD, 'has a chunk without properties');
      if (!model || control >= CONTROL.resetsState) model = new Model(properties);
      decodeChunk(model, input.take(packedSize), size, window);
    }
    sink(window.bytes.subarray(window.at - size, window.at));
  }
}
