// An inode's encryption context: which key, which ciphers, and how the IVs are made.
import { concat, copyOf, isFilled, sameBytes, toHex } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { adiantum } from '../../../codecs/ciphers/adiantum.js';
import { AES_BLOCK, type Cipher, cbcCts, cbcEssiv, xts } from '../../../codecs/ciphers/aes.js';
import { randomBytes } from '../../../codecs/ciphers/keys.js';
import {
  CONTEXT_V1,
  CONTEXT_V2,
  IV,
  LE,
  LEAST_PADDING,
  LEAST_UNIT_SIZE,
  MODE,
  NONCE_SIZE,
  POLICY_FLAG,
} from './layout.js';

interface Mode {
  keySize: number;
  ivSize: number;
  create(key: Uint8Array): Cipher;
}

export const MODES: Readonly<Record<number, Mode>> = {
  [MODE['AES-256-XTS']]: { keySize: 64, ivSize: AES_BLOCK, create: xts },
  [MODE['AES-256-CTS']]: { keySize: 32, ivSize: AES_BLOCK, create: cbcCts },
  [MODE['AES-128-CBC-ESSIV']]: { keySize: 16, ivSize: AES_BLOCK, create: cbcEssiv },
  [MODE['AES-128-CTS']]: { keySize: 16, ivSize: AES_BLOCK, create: cbcCts },
  [MODE.Adiantum]: { keySize: 32, ivSize: IV.size, create: adiantum },
};

/** For each mode of contents, the mode of names that goes with it. */
const NAMES_MODE: Readonly<Record<number, number>> = {
  [MODE['AES-256-XTS']]: MODE['AES-256-CTS'],
  [MODE['AES-128-CBC-ESSIV']]: MODE['AES-128-CTS'],
  [MODE.Adiantum]: MODE.Adiantum,
};

/** Without one of the flags, each inode has a key of its own. With one, inodes share a key and their IVs differ. */
export type Scheme = 'perFile' | 'directKey' | 'inoLblk64' | 'inoLblk32';

export interface Context {
  /** The context as it is stored, less the nonce. */
  policy: Uint8Array;
  nonce: Uint8Array;
  version: number;
  /** In words: `identifier 0123...` for a v2 policy, and `descriptor 0123...` for v1. It is no secret. */
  keyName: string;
  contentsMode: number;
  namesMode: number;
  /** Undefined if Linux would not accept the flags. */
  scheme?: Scheme;
  padding: number;
  /** How many bytes of a file are encrypted together. */
  unitSize: number;
}

export const keyNameOf = (version: number, bytes: Uint8Array): string =>
  `${version === 1 ? 'descriptor' : 'identifier'} ${toHex(bytes)}`;

function schemeOf(version: number, contentsMode: number, flags: number): Scheme | undefined {
  const schemeFlags = flags & ~POLICY_FLAG.padding;
  if (schemeFlags === 0) return 'perFile';
  if (schemeFlags === POLICY_FLAG.directKey && contentsMode === MODE.Adiantum) return 'directKey';
  if (version === 1 || contentsMode !== MODE['AES-256-XTS']) return undefined;
  if (schemeFlags === POLICY_FLAG.inoLblk64) return 'inoLblk64';
  return schemeFlags === POLICY_FLAG.inoLblk32 ? 'inoLblk32' : undefined;
}

/** `stored` is the value of the inode's xattr, if it has that. */
export function parseContext(stored: Uint8Array | undefined, blockSize: number): Context {
  if (!stored) throw corrupt('it is marked as encrypted, but has no encryption context');
  const bytes = copyOf(stored);
  const malformed = 'its encryption context is malformed, or of an unknown version';
  const v2 = bytes.length === CONTEXT_V2.size ? CONTEXT_V2.read(bytes, LE) : undefined;
  if (!v2 && bytes.length !== CONTEXT_V1.size) throw corrupt(malformed);
  const { version, contentsMode, namesMode, flags, keyName, nonce } = v2 ?? CONTEXT_V1.read(bytes, LE);
  const unitSize = v2?.logUnitSize ? 2 ** v2.logUnitSize : blockSize;
  const isSound = v2
    ? version === 2 && isFilled(v2.reserved, 0) && unitSize >= LEAST_UNIT_SIZE && unitSize <= blockSize
    : version === 1;
  if (!isSound) throw corrupt(malformed);
  return {
    policy: bytes.subarray(0, -NONCE_SIZE),
    nonce,
    version,
    keyName: keyNameOf(version, keyName),
    contentsMode,
    namesMode,
    scheme: schemeOf(version, contentsMode, flags),
    padding: LEAST_PADDING << (flags & POLICY_FLAG.padding),
    unitSize,
  };
}

const modeName = (mode: number): string =>
  Object.entries(MODE).find(([, number]) => number === mode)?.[0] ?? `the unknown mode ${mode}`;

/** Why no key would let us decrypt the inode. Undefined if the right one would. */
export function whyUnsupported({ contentsMode, namesMode, scheme }: Context): string | undefined {
  if (NAMES_MODE[contentsMode] !== namesMode) {
    const modes = `${modeName(contentsMode)} for contents and ${modeName(namesMode)} for names`;
    return `it is encrypted with ${modes}, which is not supported`;
  }
  return scheme ? undefined : 'it is encrypted under a policy whose flags are not supported';
}

/** Linux opens a file in an encrypted directory only if both have the same policy. */
export const samePolicy = (a: Context, b: Context): boolean => sameBytes(a.policy, b.policy);

/**
 * Throws where Linux would refuse, with EXDEV, to link or move an inode into an encrypted directory. `stored` is the
 * inode's context, if it is encrypted.
 */
export function requireSamePolicy(
  directory: Context,
  stored: Uint8Array | undefined,
  blockSize: number,
): void {
  if (stored && samePolicy(parseContext(stored, blockSize), directory)) return;
  throw new FlashfsError(
    'invalid',
    "an encrypted directory takes only files with its own key and policy; copy the file in with 'flashfs put'",
  );
}

/** What a new file, directory or symlink stores: its directory's policy, and a nonce that was never used. */
export const inheritContext = ({ policy }: Context): Uint8Array => concat([policy, randomBytes(NONCE_SIZE)]);
