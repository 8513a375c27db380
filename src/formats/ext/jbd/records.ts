import { copyOf } from '../../../base/bytes.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { readU32, WORD_RANGE, writeU32 } from '../../../codecs/structs/struct.js';
import { checksumAround } from './checksum.js';
import {
  BlockType,
  CHECKSUM_SEED,
  CHECKSUM_SIZE,
  ChecksumType,
  Commit,
  Header,
  MAGIC,
  MAGIC_SIZE,
  Revoke32,
  Revoke64,
  RevokeHeader,
  TAG_PADDING_V2,
  TAG_SIZE_32,
  TAG_SIZE_64,
  TAIL_SIZE,
  Tag,
  TagFlag,
  UUID_SIZE,
} from './layout.js';
import { checksumVersion, type JournalSuperblock } from './superblock.js';

export interface BlockTag {
  target: number;
  escaped: boolean;
  checksum: number;
}

/** `torn`: only the start of the block was written, which holds all that matters. */
export type CommitState = 'verified' | 'unchecked' | 'torn' | 'bad';

export function startsWithMagic(block: Uint8Array): boolean {
  return Header.get('magic', block, 'big') === MAGIC;
}

export function readHeader(block: Uint8Array): { type: number; sequence: number } | undefined {
  return startsWithMagic(block) ? Header.read(block, 'big') : undefined;
}

/** Without its magic, logged data cannot pass for one of the journal's own blocks. */
export function withoutMagic(block: Uint8Array): Uint8Array {
  return copyOf(block).fill(0, 0, MAGIC_SIZE);
}

export function withMagic(block: Uint8Array): Uint8Array {
  const restored = copyOf(block);
  Header.set('magic', restored, 'big', MAGIC);
  return restored;
}

/** Descriptor, revoke and commit blocks, whose layout depends on the journal's features. */
export class Records {
  readonly checksumVersion: number;
  readonly is64Bit: boolean;
  readonly tagsPerBlock: number;
  readonly revokesPerBlock: number;
  private readonly blockSize: number;
  private readonly uuid: Uint8Array;
  private readonly seed: number;
  private readonly tagSize: number;
  private readonly revoke: typeof Revoke32;
  /** Where the room for tags or revokes ends. */
  private readonly tailAt: number;

  constructor({ features, blockSize, uuid }: JournalSuperblock) {
    const version = checksumVersion(features);
    this.checksumVersion = version;
    this.is64Bit = features.includes('journal_64bit');
    this.blockSize = blockSize;
    this.uuid = uuid;
    this.seed = crc32c(uuid, CHECKSUM_SEED);
    const plainTagSize = this.is64Bit ? TAG_SIZE_64 : TAG_SIZE_32;
    this.tagSize = version === 3 ? Tag.size : plainTagSize + (version === 2 ? TAG_PADDING_V2 : 0);
    this.revoke = this.is64Bit ? Revoke64 : Revoke32;
    this.tailAt = blockSize - (version >= 2 ? TAIL_SIZE : 0);
    this.tagsPerBlock = Math.floor((this.tailAt - Header.size - UUID_SIZE) / this.tagSize);
    this.revokesPerBlock = Math.floor((this.tailAt - RevokeHeader.size) / this.revoke.size);
  }

  /** What a tag holds for a block as it lies in the log; 0 before checksum v2. */
  dataChecksum(sequence: number, logged: Uint8Array): number {
    if (this.checksumVersion < 2) return 0;
    const prefix = new Uint8Array(Header.fields.sequence.size);
    writeU32(prefix, 0, 'big', sequence);
    const checksum = crc32c(logged, crc32c(prefix, this.seed));
    return this.checksumVersion === 2 ? checksum & MAX_U16 : checksum;
  }

  /** For descriptor and revoke blocks. */
  tailOk(block: Uint8Array): boolean {
    return (
      this.checksumVersion < 2 ||
      readU32(block, this.tailAt, 'big') === checksumAround(block, this.tailAt, this.seed)
    );
  }

  readTags(block: Uint8Array): BlockTag[] {
    const tags: BlockTag[] = [];
    for (let at = Header.size; at + this.tagSize <= this.tailAt; ) {
      const flags = Tag.get('flags', block, 'big', at);
      const high = this.is64Bit ? Tag.get('targetHigh', block, 'big', at) : 0;
      tags.push({
        target: high * WORD_RANGE + Tag.get('target', block, 'big', at),
        escaped: (flags & TagFlag.escaped) !== 0,
        checksum: this.checksumVersion >= 2 ? Tag.get(this.tagChecksumField, block, 'big', at) : 0,
      });
      if (flags & TagFlag.last) break;
      at += this.tagSize + (flags & TagFlag.sameUuid ? 0 : UUID_SIZE);
    }
    return tags;
  }

  encodeDescriptor(sequence: number, tags: readonly BlockTag[]): Uint8Array {
    const block = this.newBlock(BlockType.descriptor, sequence);
    let at = Header.size;
    for (const [index, { target, escaped, checksum }] of tags.entries()) {
      const flags =
        (escaped ? TagFlag.escaped : 0) |
        (index > 0 ? TagFlag.sameUuid : 0) |
        (index === tags.length - 1 ? TagFlag.last : 0);
      Tag.set('target', block, 'big', this.is64Bit ? target % WORD_RANGE : target, at);
      Tag.set('flags', block, 'big', flags, at);
      if (this.is64Bit) Tag.set('targetHigh', block, 'big', Math.floor(target / WORD_RANGE), at);
      if (this.checksumVersion >= 2) Tag.set(this.tagChecksumField, block, 'big', checksum, at);
      at += this.tagSize;
      // Only the first tag is followed by the UUID.
      if (index > 0) continue;
      block.set(this.uuid, at);
      at += UUID_SIZE;
    }
    return this.withTail(block);
  }

  /** Undefined if the block claims more than it can hold. */
  readRevokes(block: Uint8Array): number[] | undefined {
    const used = RevokeHeader.get('used', block, 'big');
    if (used > this.tailAt) return undefined;
    const targets: number[] = [];
    for (let at = RevokeHeader.size; at + this.revoke.size <= used; at += this.revoke.size)
      targets.push(this.revoke.get('target', block, 'big', at));
    return targets;
  }

  encodeRevokes(sequence: number, targets: readonly number[]): Uint8Array {
    const block = this.newBlock(BlockType.revoke, sequence);
    let at = RevokeHeader.size;
    for (const target of targets) {
      this.revoke.set('target', block, 'big', target, at);
      at += this.revoke.size;
    }
    RevokeHeader.set('used', block, 'big', at);
    return this.withTail(block);
  }

  /** `runningChecksum` is checksum v1's, over the transaction's descriptors and data. */
  readCommit(block: Uint8Array, runningChecksum: number): { state: CommitState; time: number } {
    const { checksumType, checksumSize, checksum, seconds: time } = Commit.read(block, 'big');
    if (this.checksumVersion === 0) return { state: 'unchecked', time };
    if (this.checksumVersion === 1) {
      // A kernel that predates the feature leaves the fields blank.
      if (checksumType === 0 && checksumSize === 0 && checksum === 0) return { state: 'unchecked', time };
      const matches =
        checksumType === ChecksumType.crc32 && checksumSize === CHECKSUM_SIZE && checksum === runningChecksum;
      return { state: matches ? 'verified' : 'bad', time };
    }
    if (checksum === this.commitChecksum(block)) return { state: 'verified', time };
    const matchesWithoutRest = checksum === this.commitChecksum(copyOf(block).fill(0, Commit.size));
    return { state: matchesWithoutRest ? 'torn' : 'bad', time };
  }

  encodeCommit(sequence: number, runningChecksum: number, seconds: number): Uint8Array {
    const block = this.newBlock(BlockType.commit, sequence);
    Commit.set('seconds', block, 'big', seconds);
    if (this.checksumVersion === 1) {
      Commit.write(block, 'big', {
        checksumType: ChecksumType.crc32,
        checksumSize: CHECKSUM_SIZE,
        checksum: runningChecksum,
      });
    }
    if (this.checksumVersion >= 2) Commit.set('checksum', block, 'big', this.commitChecksum(block));
    return block;
  }

  private get tagChecksumField(): 'checksumV2' | 'checksumV3' {
    return this.checksumVersion === 2 ? 'checksumV2' : 'checksumV3';
  }

  private commitChecksum(block: Uint8Array): number {
    return checksumAround(block, Commit.offsetOf('checksum'), this.seed);
  }

  private newBlock(type: number, sequence: number): Uint8Array {
    const block = new Uint8Array(this.blockSize);
    Header.write(block, 'big', { magic: MAGIC, type, sequence });
    return block;
  }

  private withTail(block: Uint8Array): Uint8Array {
    if (this.checksumVersion >= 2)
      writeU32(block, this.tailAt, 'big', checksumAround(block, this.tailAt, this.seed));
    return block;
  }
}
