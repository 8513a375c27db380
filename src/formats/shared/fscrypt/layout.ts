// What fscrypt stores, after Linux's fs/crypto/fscrypt_private.h and include/uapi/linux/fscrypt.h.
import { raw, Struct, u8, u16, u32, u64 } from '../../../codecs/structs/struct.js';

export const LE = 'little';

/** A name that is shown without the key starts with the hashes by which its directory finds it. */
export const NO_KEY_HEADER = new Struct(8, { hash: u32(0), minorHash: u32(4) });

/** Such a name holds this much of the ciphertext, and a SHA-256 of the rest. In base64 it then fits in 255 bytes. */
export const NO_KEY_CIPHERTEXT = 149;

/** An encrypted symlink holds this, and then the ciphertext of its target. */
export const SYMLINK_HEADER = new Struct(2, { length: u16(0) });

export const NONCE_SIZE = 16;

const POLICY_FIELDS = { version: u8(0), contentsMode: u8(1), namesMode: u8(2), flags: u8(3) };

/** An inode's encryption context, by version: the policy that it shares with its directory, and a nonce of its own. */
export const CONTEXT_V1 = new Struct(28, {
  ...POLICY_FIELDS,
  keyName: raw(4, 8),
  nonce: raw(12, NONCE_SIZE),
});
export const CONTEXT_V2 = new Struct(40, {
  ...POLICY_FIELDS,
  logUnitSize: u8(4),
  reserved: raw(5, 3),
  keyName: raw(8, 16),
  nonce: raw(24, NONCE_SIZE),
});

/** The xattr that holds the context has this name. Each format has a prefix of its own for it. */
export const CONTEXT_NAME = 'c';

/** Names are padded to a multiple of 4, 8, 16 or 32 bytes. At most one of the other flags is set. */
export const POLICY_FLAG = { padding: 0x03, directKey: 0x04, inoLblk64: 0x08, inoLblk32: 0x10 } as const;
export const LEAST_PADDING = 4;
export const LEAST_UNIT_SIZE = 512;
export const NAME_LENGTH = { least: 16, most: 255 } as const;
export const MASTER_KEY_SIZE = { least: 16, most: 64 } as const;

export const MODE = {
  'AES-256-XTS': 1,
  'AES-256-CTS': 4,
  'AES-128-CBC-ESSIV': 5,
  'AES-128-CTS': 6,
  'SM4-XTS': 7,
  'SM4-CTS': 8,
  Adiantum: 9,
  'AES-256-HCTR2': 10,
  // These two are only in Android's kernels.
  'AES-256-HEH': 126,
  "a vendor's private mode": 127,
} as const;

/** AES takes the first 16 bytes. With `inoLblk64`, the inode number is the upper half of the index. */
export const IV = new Struct(32, { index: u64(0), ino: u32(4), nonce: raw(8, NONCE_SIZE) });
export const HASHED_INO = new Struct(8, { ino: u64(0) });
export const SIPHASH_KEY_SIZE = 16;

/** Every key that HKDF derives is labelled with this prefix, and then with its purpose. */
export const HKDF_PREFIX = 'fscrypt\0';
export const HKDF_PURPOSE = {
  identifier: 1,
  perFile: 2,
  directKey: 3,
  inoLblk64: 4,
  nameHash: 5,
  inoLblk32: 6,
  inoHash: 7,
} as const;
