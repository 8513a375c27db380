// A master key, and the keys that fscrypt derives from it.
import { concat, copyOf, NO_BYTES } from '../../../base/bytes.js';
import { encodeUtf8 } from '../../../base/names.js';
import { aes } from '../../../codecs/ciphers/aes.js';
import { hkdfSha512, sha512Of } from '../../../codecs/ciphers/keys.js';
import { type Context, keyNameOf, MODES } from './context.js';
import { CONTEXT_V1, CONTEXT_V2, HKDF_PREFIX, HKDF_PURPOSE } from './layout.js';

/** Its secrets are in private fields, which printing the object does not show. */
export class MasterKey {
  /** What a v2 policy calls this key, and what a v1 policy does by the custom of Android and the usual tools. */
  readonly names: readonly string[];
  readonly #secret: Uint8Array;
  readonly #expand: ReturnType<typeof hkdfSha512>;

  constructor(secret: Uint8Array) {
    this.#secret = copyOf(secret);
    this.#expand = hkdfSha512(secret);
    const descriptor = sha512Of(sha512Of(secret)).subarray(0, CONTEXT_V1.fields.keyName.size);
    const identifier = this.derive('identifier', NO_BYTES, CONTEXT_V2.fields.keyName.size);
    this.names = [keyNameOf(1, descriptor), keyNameOf(2, identifier)];
  }

  /** For v2 policies. */
  derive(purpose: keyof typeof HKDF_PURPOSE, detail: Uint8Array, length: number): Uint8Array {
    const label = concat([encodeUtf8(HKDF_PREFIX), Uint8Array.of(HKDF_PURPOSE[purpose]), detail]);
    return this.#expand(label, length);
  }

  /** A v1 policy does not stretch the master key. */
  isLongEnoughFor({ version, contentsMode }: Context): boolean {
    return version !== 1 || this.#secret.length >= MODES[contentsMode].keySize;
  }

  /** The key of an inode's cipher. `uuid` is the file system's. */
  cipherKey({ version, scheme = 'perFile', nonce }: Context, mode: number, uuid: Uint8Array): Uint8Array {
    const { keySize } = MODES[mode];
    if (version === 1) {
      const start = this.#secret.subarray(0, keySize);
      return scheme === 'directKey' ? start : aes(nonce).encrypt(start);
    }
    if (scheme === 'perFile') return this.derive(scheme, nonce, keySize);
    return this.derive(
      scheme,
      concat([Uint8Array.of(mode), scheme === 'directKey' ? NO_BYTES : uuid]),
      keySize,
    );
  }
}
