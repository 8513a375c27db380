// Encrypts and decrypts what one inode holds: a file's content, a directory's names, or a symlink's target.
import { concat, lengthWithoutFill, NO_BYTES } from '../../../base/bytes.js';
import { foldName } from '../../../base/casefold.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { type ByteString, fromBytes, isText, toBytes } from '../../../base/names.js';
import { alignUp } from '../../../base/numbers.js';
import { siphash } from '../../../codecs/checksums/siphash.js';
import type { Cipher } from '../../../codecs/ciphers/aes.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { type Context, MODES } from './context.js';
import { HASHED_INO, IV, LE, NAME_LENGTH, SIPHASH_KEY_SIZE, SYMLINK_HEADER } from './layout.js';
import type { MasterKey } from './master-key.js';
import { noKeyTarget, targetCiphertext } from './no-key-name.js';

const lowWord = (value: bigint): number => Number(BigInt.asUintN(32, value));

/** Nothing is derived until it is used, so one is cheap to make. */
export class InodeKey {
  readonly context: Context;
  readonly #master: MasterKey;
  readonly #ino: number;
  readonly #uuid: Uint8Array;
  readonly #ciphers = new Map<number, Cipher>();
  #inoHash?: number;
  #nameHashKey?: Uint8Array;

  /** `context` is a supported one, and `uuid` is the file system's. */
  constructor(master: MasterKey, context: Context, ino: number, uuid: Uint8Array) {
    this.#master = master;
    this.context = context;
    this.#ino = ino;
    this.#uuid = uuid;
  }

  /** Whole blocks, which lie at `offset` in the file. UBIFS stores shorter ones, each a multiple of 16 bytes. */
  encryptContent(blocks: Uint8Array, offset: number): Uint8Array {
    return this.#runOnContent('encrypt', blocks, offset);
  }

  decryptContent(blocks: Uint8Array, offset: number): Uint8Array {
    return this.#runOnContent('decrypt', blocks, offset);
  }

  /** The name of an entry in this directory, as it is stored. */
  encryptName(name: ByteString): ByteString {
    return fromBytes(this.#encryptText(name, NAME_LENGTH.most));
  }

  /**
   * Undefined if the result is no name, which means damage or a wrong key. In a directory that folds case, give the
   * low word of the entry's hash too.
   */
  decryptName(stored: ByteString, foldedHash?: number): ByteString | undefined {
    const name = this.#decryptText(stored);
    if (name === undefined || !isValidName(name)) return undefined;
    // Kernels differ in how they fold a few characters. Damage gives random bytes, which are hardly ever text.
    const isSound = foldedHash === undefined || isText(name) || this.foldedHash(name).low === foldedHash;
    return isSound ? name : undefined;
  }

  /** What this symlink stores. Linux leaves room for a NUL after it in the block. */
  encryptTarget(target: ByteString, blockSize: number): Uint8Array {
    const most = blockSize - SYMLINK_HEADER.size - 1;
    if (target.length > most)
      throw new FlashfsError('limit', `the target of an encrypted symlink has at most ${most} bytes`);
    const ciphertext = this.#encryptText(target, most);
    return concat([SYMLINK_HEADER.encode(LE, { length: ciphertext.length }), ciphertext]);
  }

  decryptTarget(stored: Uint8Array): ByteString {
    const target = this.#decryptText(targetCiphertext(stored));
    if (!target || target.includes('\0')) throw corrupt("the symlink's target cannot be decrypted");
    return target;
  }

  /**
   * The hash of a name in a directory that also folds case. Names that differ in case have unrelated ciphertexts, so
   * it is a keyed hash of the folded plaintext. F2FS uses the low word; ext4 the high one, with the low as minor hash.
   */
  foldedHash(name: ByteString, fold = foldName): { high: number; low: number } {
    this.#nameHashKey ??= this.#master.derive('nameHash', this.context.nonce, SIPHASH_KEY_SIZE);
    const hash = siphash(this.#nameHashKey, toBytes(fold(name) ?? name));
    return { high: lowWord(hash >> 32n), low: lowWord(hash) };
  }

  #encryptText(text: ByteString, most: number): Uint8Array {
    const length = Math.min(most, alignUp(Math.max(text.length, NAME_LENGTH.least), this.context.padding));
    return this.#run('encrypt', this.context.namesMode, concat([toBytes(text)], length), 0);
  }

  #decryptText(stored: ByteString): ByteString | undefined {
    if (stored.length < NAME_LENGTH.least) return undefined;
    const padded = this.#run('decrypt', this.context.namesMode, toBytes(stored), 0);
    return fromBytes(padded, 0, lengthWithoutFill(padded, 0));
  }

  #runOnContent(direction: keyof Cipher, blocks: Uint8Array, offset: number): Uint8Array {
    const { contentsMode, unitSize } = this.context;
    const result = new Uint8Array(blocks.length);
    for (let at = 0; at < blocks.length; at += unitSize) {
      const unit = blocks.subarray(at, at + unitSize);
      result.set(this.#run(direction, contentsMode, unit, (offset + at) / unitSize), at);
    }
    return result;
  }

  #run(direction: keyof Cipher, mode: number, bytes: Uint8Array, index: number): Uint8Array {
    const { create, ivSize } = MODES[mode];
    const cipher = this.#ciphers.get(mode) ?? create(this.#master.cipherKey(this.context, mode, this.#uuid));
    this.#ciphers.set(mode, cipher);
    return cipher[direction](bytes, this.#ivOf(index).subarray(0, ivSize));
  }

  /** `index` counts the data units of a file. For a name or a target it is 0. */
  #ivOf(index: number): Uint8Array {
    const { scheme, nonce } = this.context;
    const iv = IV.encode(LE, { index });
    if (scheme === 'directKey') IV.set('nonce', iv, LE, nonce);
    if (scheme === 'inoLblk64') IV.set('ino', iv, LE, this.#ino);
    if (scheme === 'inoLblk32') IV.set('index', iv, LE, (this.#hashOfIno() + index) % WORD_RANGE);
    return iv;
  }

  #hashOfIno(): number {
    this.#inoHash ??= lowWord(
      siphash(
        this.#master.derive('inoHash', NO_BYTES, SIPHASH_KEY_SIZE),
        HASHED_INO.encode(LE, { ino: this.#ino }),
      ),
    );
    return this.#inoHash;
  }
}

/** Blocks of a file, which has no key unless it is encrypted. */
export const decrypted = (blocks: Uint8Array, offset: number, key: InodeKey | undefined): Uint8Array =>
  key ? key.decryptContent(blocks, offset) : blocks;

export const encrypted = (blocks: Uint8Array, offset: number, key: InodeKey | undefined): Uint8Array =>
  key ? key.encryptContent(blocks, offset) : blocks;

/** A symlink's target, from all that it stores. Without the key, it is what Linux would show. */
export const shownTarget = (stored: Uint8Array, key: InodeKey | undefined): ByteString =>
  key ? key.decryptTarget(stored) : noKeyTarget(stored);
