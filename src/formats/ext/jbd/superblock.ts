import { copyOf } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { checksumAround } from './checksum.js';
import type { JournalPlace } from './device.js';
import {
  BlockType,
  CHECKSUM_SEED,
  ChecksumType,
  DEFAULT_FAST_COMMIT_BLOCKS,
  FEATURES,
  type Feature,
  MAGIC,
  SUPERBLOCK_V1_SIZE,
  Superblock,
} from './layout.js';

export interface JournalSuperblock {
  version: 1 | 2;
  blockSize: number;
  /** Where the journal ends, its fast-commit area included. */
  length: number;
  /** The first block that holds transactions. */
  first: number;
  /** Where the oldest transaction begins; 0 if the journal is empty. */
  start: number;
  /** The sequence number of the transaction at `start`. */
  sequence: number;
  /** Where an empty journal puts its next transaction; Linux before 6.5 ignores it. */
  head: number;
  /** What an abort recorded: negative, or 0 for none. */
  errno: number;
  /** Blocks at the end that are set aside for fast commits. */
  fastCommitLength: number;
  uuid: Uint8Array;
  /** How many file systems share the journal. */
  userCount: number;
  features: string[];
  checksumOk: boolean;
}

type SuperblockChanges = Partial<Pick<JournalSuperblock, 'start' | 'sequence' | 'head'>> & {
  addFeature?: Feature;
};

type FeatureWords = Record<'compat' | 'incompat' | 'roCompat', number>;

const WORD_LETTERS = { compat: 'C', incompat: 'I', roCompat: 'R' } as const;
const CHECKSUM_FEATURES: Feature[] = ['journal_checksum', 'journal_checksum_v2', 'journal_checksum_v3'];

const corrupt = (problem: string): FlashfsError =>
  new FlashfsError('corrupt', `the journal's superblock ${problem}`);

function featureNames(words: FeatureWords): string[] {
  const names: string[] = [];
  for (const word of ['compat', 'incompat', 'roCompat'] as const) {
    for (let index = 0; index < 32; index++) {
      if (((words[word] >>> index) & 1) === 0) continue;
      const known = Object.entries(FEATURES).find(([, at]) => at.word === word && at.bit === 2 ** index);
      const name = known?.[0] ?? `FEATURE_${WORD_LETTERS[word]}${index}`;
      if (!known && word !== 'compat')
        throw new FlashfsError('unsupported', `the journal has the unknown feature ${name}`);
      names.push(name);
    }
  }
  return names;
}

/** 0 if the journal has no checksums. */
export function checksumVersion(features: readonly string[]): number {
  return CHECKSUM_FEATURES.findIndex((name) => features.includes(name)) + 1;
}

function mixesChecksums(features: readonly string[]): boolean {
  return CHECKSUM_FEATURES.filter((name) => features.includes(name)).length > 1;
}

function checksumOf(block: Uint8Array): number {
  return checksumAround(block.subarray(0, Superblock.size), Superblock.offsetOf('checksum'), CHECKSUM_SEED);
}

/** A copy, with zeros in the fields that version 1 lacks. */
function loadBlock({ log, superblockAt }: JournalPlace): Uint8Array {
  if (superblockAt >= log.blockCount) throw corrupt('lies past the end of the journal');
  const block = copyOf(log.read(superblockAt));
  const { magic, type } = Superblock.read(block, 'big');
  if (magic !== MAGIC) throw corrupt('has no magic number');
  if (type === BlockType.superblockV1) return block.fill(0, SUPERBLOCK_V1_SIZE);
  if (type !== BlockType.superblockV2) throw corrupt(`has the unknown type ${type}`);
  return block;
}

function storeBlock({ log, superblockAt }: JournalPlace, block: Uint8Array): void {
  if (checksumVersion(featureNames(Superblock.read(block, 'big'))) >= 2)
    Superblock.set('checksum', block, 'big', checksumOf(block));
  log.write(superblockAt, block);
}

function enable(block: Uint8Array, feature: Feature): void {
  const { word, bit } = FEATURES[feature];
  Superblock.set(word, block, 'big', (Superblock.get(word, block, 'big') | bit) >>> 0);
}

function requireGeometry({ log, superblockAt }: JournalPlace, superblock: JournalSuperblock): void {
  const { blockSize, length, first, start } = superblock;
  const end = length - superblock.fastCommitLength;
  if (blockSize !== log.blockSize) throw corrupt(`gives blocks of ${blockSize} bytes, not ${log.blockSize}`);
  if (length > log.blockCount) throw corrupt(`claims ${length} blocks where there are ${log.blockCount}`);
  if (first <= superblockAt || first >= end) throw corrupt(`puts the log at blocks ${first} to ${end}`);
  if (start !== 0 && (start < first || start >= end)) throw corrupt(`starts outside the log, at ${start}`);
}

export function readJournalSuperblock(place: JournalPlace): JournalSuperblock {
  const block = loadBlock(place);
  const stored = Superblock.read(block, 'big');
  const features = featureNames(stored);
  const checksummed = checksumVersion(features) >= 2;
  if (mixesChecksums(features)) throw corrupt('asks for two kinds of checksum');
  if (checksummed && stored.checksumType !== ChecksumType.crc32c)
    throw corrupt(`has the unknown checksum type ${stored.checksumType}`);
  const superblock: JournalSuperblock = {
    version: stored.type === BlockType.superblockV1 ? 1 : 2,
    blockSize: stored.blockSize,
    length: stored.length,
    first: stored.first,
    start: stored.start,
    sequence: stored.sequence,
    head: stored.head,
    errno: stored.errno,
    fastCommitLength: features.includes('journal_fast_commit')
      ? stored.fastCommitLength || DEFAULT_FAST_COMMIT_BLOCKS
      : 0,
    uuid: stored.uuid,
    userCount: stored.userCount,
    features,
    checksumOk: !checksummed || stored.checksum === checksumOf(block),
  };
  requireGeometry(place, superblock);
  return superblock;
}

/** Writes just the superblock, with no flush. The caller zeroes the log. */
export function formatJournal(
  place: JournalPlace,
  {
    uuid,
    features = [],
    fastCommitLength = 0,
  }: { uuid: Uint8Array; features?: string[]; fastCommitLength?: number },
): void {
  if (mixesChecksums(features)) throw new FlashfsError('invalid', 'a journal has only one kind of checksum');
  const block = new Uint8Array(place.log.blockSize);
  Superblock.write(block, 'big', {
    magic: MAGIC,
    type: BlockType.superblockV2,
    blockSize: place.log.blockSize,
    length: place.log.blockCount,
    first: place.superblockAt + 1,
    sequence: 1,
    fastCommitLength,
    uuid,
    // An external journal gains its users as file systems attach to it.
    userCount: place.superblockAt === 0 ? 1 : 0,
    checksumType: checksumVersion(features) >= 2 ? ChecksumType.crc32c : 0,
  });
  for (const name of features) {
    if (!Object.hasOwn(FEATURES, name))
      throw new FlashfsError('unsupported', `there is no journal feature ${name}`);
    enable(block, name as Feature);
  }
  storeBlock(place, block);
}

/** Does not flush. All that changes is in the first sector, so a power cut cannot tear it. */
export function updateJournalSuperblock(place: JournalPlace, changes: SuperblockChanges): void {
  const { addFeature, head, ...fields } = changes;
  const block = loadBlock(place);
  const isVersion1 = Superblock.get('type', block, 'big') === BlockType.superblockV1;
  if (addFeature) {
    if (isVersion1) Superblock.write(block, 'big', { type: BlockType.superblockV2, userCount: 1 });
    enable(block, addFeature);
  }
  Superblock.write(block, 'big', isVersion1 ? fields : { ...fields, head });
  storeBlock(place, block);
}
