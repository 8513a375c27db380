// The engine runs wherever JavaScript does. A host that has faster ways to do the hot jobs, as Node has, hands them
// in through `useHost`. The results are the same either way, except that deflate may pack to different bytes.

/** Jobs on bytes. Each has a plain implementation below. */
export interface BytePrimitives {
  /** New memory, which may hold anything. */
  allocate(length: number): Uint8Array;
  allocateZeroed(length: number): Uint8Array;
  equal(a: Uint8Array, b: Uint8Array): boolean;
  /** Whether the bytes of a span, which is not empty, all have one value. */
  isUniform(bytes: Uint8Array, start: number, end: number): boolean;
  /** Where `pattern`, which is not empty, first occurs at or after `from`, or -1. */
  indexOf(bytes: Uint8Array, pattern: Uint8Array, from: number): number;
  decodeLatin1(bytes: Uint8Array, start: number, end: number): string;
  encodeLatin1(text: string): Uint8Array;
  toHex(bytes: Uint8Array): string;
  isUtf8(bytes: Uint8Array): boolean;
}

export interface Hash {
  update(bytes: Uint8Array): Hash;
  digest(): Uint8Array;
}

/** Works on whole blocks, each on its own. The result is new memory. */
export interface BlockCipher {
  encrypt(blocks: Uint8Array): Uint8Array;
  decrypt(blocks: Uint8Array): Uint8Array;
}

/** Where one of these is absent, `codecs/` uses its own function of that name. */
export interface HostCodecs {
  crc32?(bytes: Uint8Array, seed: number): number;
  createSha256?(): Hash;
  sha256Hex?(bytes: Uint8Array): string;
  aes?(key: Uint8Array): BlockCipher;
  inflateChecked?(input: Uint8Array, maxSize: number): Uint8Array;
  zlib?: {
    compress(input: Uint8Array, limit: number): Uint8Array | undefined;
    decompress(input: Uint8Array, size: number, borrows?: boolean): Uint8Array;
  };
}

export type Host = BytePrimitives & HostCodecs;

/** A call may have only so many arguments. */
const CHARACTERS_PER_CALL = 4096;

export const PORTABLE_PRIMITIVES: Readonly<BytePrimitives> = {
  allocate: (length) => new Uint8Array(length),
  allocateZeroed: (length) => new Uint8Array(length),

  equal(a, b) {
    if (a.length !== b.length) return false;
    for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
    return true;
  },

  isUniform(bytes, start, end) {
    const first = bytes[start];
    for (let at = start + 1; at < end; at++) if (bytes[at] !== first) return false;
    return true;
  },

  indexOf(bytes, pattern, from) {
    for (let at = bytes.indexOf(pattern[0], from); at >= 0; at = bytes.indexOf(pattern[0], at + 1)) {
      let matched = 1;
      while (matched < pattern.length && bytes[at + matched] === pattern[matched]) matched++;
      if (matched === pattern.length) return at;
    }
    return -1;
  },

  // TextDecoder cannot do this: what it calls Latin-1 is Windows-1252.
  decodeLatin1(bytes, start, end) {
    let text = '';
    for (let at = start; at < end; at += CHARACTERS_PER_CALL)
      text += String.fromCharCode(...bytes.subarray(at, Math.min(end, at + CHARACTERS_PER_CALL)));
    return text;
  },

  encodeLatin1(text) {
    const bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    return bytes;
  },

  toHex: (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(''),

  isUtf8(bytes) {
    try {
      new TextDecoder('utf-8', { fatal: true }).decode(bytes);
      return true;
    } catch {
      return false;
    }
  },
};

/** For `base/` and `codecs/` only. Everything else calls their functions. */
export let host: Readonly<Host> = PORTABLE_PRIMITIVES;

export function useHost(replacement: Host): void {
  host = replacement;
}
