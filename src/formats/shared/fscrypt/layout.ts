// What fscrypt stores, after Linux's fs/crypto/fscrypt_private.h and include/uapi/linux/fscrypt.h.
import { Struct, u16, u32 } from '../../../codecs/structs/struct.js';

export const LE = 'little';

/** A name that is shown without the key starts with the hashes by which its directory finds it. */
export const NO_KEY_HEADER = new Struct(8, { hash: u32(0), minorHash: u32(4) });

/** Such a name holds this much of the ciphertext, and a SHA-256 of the rest. In base64 it then fits in 255 bytes. */
export const NO_KEY_CIPHERTEXT = 149;

/** An encrypted symlink holds this, and then the ciphertext of its target. */
export const SYMLINK_HEADER = new Struct(2, { length: u16(0) });
