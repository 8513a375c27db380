import { copyOf, NO_BYTES } from '../../../base/bytes.js';
import { alignDown, alignUp } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';

/** Reverses the bytes of each word where they lie. A last word that is not whole stays as it is. */
export function reverseWords(bytes: Uint8Array, wordSize: number): Uint8Array {
  for (let word = 0; word + wordSize <= bytes.length; word += wordSize) {
    for (let low = word, high = word + wordSize - 1; low < high; low++, high--) {
      const byte = bytes[low];
      bytes[low] = bytes[high];
      bytes[high] = byte;
    }
  }
  return bytes;
}

/** A view of `source` with the bytes of each word reversed. */
export function swappedSource(source: ByteSource, wordSize: number): ByteSource {
  const read = (offset: number, length: number): Uint8Array => {
    if (offset >= source.size) return NO_BYTES;
    const start = alignDown(offset, wordSize);
    const words = copyOf(source.read(start, alignUp(offset + length, wordSize) - start));
    return reverseWords(words, wordSize).subarray(offset - start, offset - start + length);
  };
  return { size: source.size, read };
}
