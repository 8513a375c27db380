// A landmark is a structure that proves what the bytes around it are: a node with a good checksum, or a superblock
// whose fields agree. Wrappers that have no magic of their own use landmarks to see whether a file is a plain image.
import { copyOf, type Endian, isFilled } from '../../../base/bytes.js';
import { alignDown, KIB, MAX_U32, MIB, sum } from '../../../base/numbers.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import { readU32, writeU32 } from '../../../codecs/structs/struct.js';
import { type ByteSource, peekAt } from '../../store/source.js';
import * as ubi from '../../ubi/layout.js';
import { reverseWords } from '../swapped/source.js';
import * as layout from './layout.js';

const WORD = 4;
/** Most images have a landmark this early, and nothing more of them is read. */
const FIRST_WINDOW = 4 * KIB;
/** Bounds the time spent on a file that is full of magics. */
const MOST_CANDIDATES = 200_000;

interface Kind {
  endians: readonly Endian[];
  /** Each four bytes that can announce the structure, and where in it they lie. */
  magics(endian: Endian): Uint8Array[];
  magicAt?: number;
  size: number;
  holds(bytes: Uint8Array, endian: Endian): boolean;
}

export interface Landmark {
  offset: number;
  /** The size of the words whose bytes must be reversed to see it; 1 if it lies there as it is. */
  wordSize: number;
}

function wordOf(value: number, endian: Endian): Uint8Array {
  const bytes = new Uint8Array(WORD);
  writeU32(bytes, 0, endian, value);
  return bytes;
}

const EITHER: readonly Endian[] = ['little', 'big'];

const KINDS: readonly Kind[] = [
  {
    endians: EITHER,
    magics: (endian) =>
      layout.JFFS2_TYPES.map((type) =>
        layout.JFFS2_NODE.encode(endian, { magic: layout.JFFS2_MAGIC, type }).subarray(0, WORD),
      ),
    size: layout.JFFS2_NODE.size,
    holds(bytes, endian) {
      const { covered, crc } = layout.JFFS2_NODE.read(bytes, endian);
      return crc32(covered) === crc;
    },
  },
  {
    endians: EITHER,
    magics: (endian) => [wordOf(layout.JFFS_MAGIC, endian)],
    size: layout.JFFS_NODE.size,
    holds(bytes, endian) {
      const { covered, accurate, checksum } = layout.JFFS_NODE.read(bytes, endian);
      return sum(covered, (byte) => byte) - accurate === checksum;
    },
  },
  {
    endians: EITHER,
    magics: (endian) => Array.from(layout.YAFFS_TYPES.keys(), (type) => wordOf(type, endian)),
    size: layout.YAFFS_HEADER.size,
    // A header has no checksum. But its name starts in the middle of a word, so swapping puts 0xFF or 0 first in it.
    holds(bytes, endian) {
      const { type, name, mode } = layout.YAFFS_HEADER.read(bytes, endian);
      if ((mode & ~layout.PERMISSION_BITS) !== layout.YAFFS_TYPES.get(type)) return false;
      const length = name.indexOf(0);
      return (
        length > 0 && !name.subarray(0, length).includes(0xff) && isFilled(name, 0, length, name.length - 1)
      );
    },
  },
  {
    endians: ['little'],
    magics: (endian) => layout.EXT_STATES.map((state) => wordOf((state << 16) | layout.EXT_MAGIC, endian)),
    magicAt: layout.EXT_MAGIC_AT,
    size: layout.EXT_SUPERBLOCK.size,
    holds(bytes, endian) {
      const { logBlockSize, blocksPerGroup, revision } = layout.EXT_SUPERBLOCK.read(bytes, endian);
      return logBlockSize <= layout.EXT_MAX_LOG_BLOCK_SIZE && blocksPerGroup > 0 && revision <= 1;
    },
  },
  {
    endians: ['little'],
    magics: (endian) => [wordOf(layout.F2FS_MAGIC, endian)],
    size: layout.F2FS_SUPERBLOCK.size,
    holds: (bytes, endian) =>
      layout.F2FS_SUPERBLOCK.get('logBlocksPerSegment', bytes, endian) === layout.F2FS_LOG_BLOCKS_PER_SEGMENT,
  },
  {
    endians: ['little'],
    magics: (endian) => [wordOf(layout.SQUASHFS_MAGIC, endian)],
    size: layout.SQUASHFS_SUPERBLOCK.size,
    holds(bytes, endian) {
      const { blockSize, logBlockSize } = layout.SQUASHFS_SUPERBLOCK.read(bytes, endian);
      return blockSize === 2 ** logBlockSize;
    },
  },
  {
    endians: ['big'],
    magics: (endian) => [wordOf(ubi.EC_MAGIC, endian)],
    size: ubi.HEADER.size,
    holds(bytes, endian) {
      const { covered, crc } = ubi.HEADER.read(bytes, endian);
      return crc32(covered, MAX_U32) === crc;
    },
  },
  {
    endians: ['big'],
    magics: (endian) => [wordOf(layout.UIMAGE_MAGIC, endian)],
    size: layout.UIMAGE_HEADER.size,
    holds(bytes, endian) {
      const covered = copyOf(bytes);
      layout.UIMAGE_HEADER.set('crc', covered, endian, 0);
      return ~crc32(covered, MAX_U32) >>> 0 === layout.UIMAGE_HEADER.get('crc', bytes, endian);
    },
  },
  {
    endians: ['little'],
    magics: (endian) => [wordOf(layout.GPT_MAGIC.first, endian)],
    size: layout.GPT_HEADER.size,
    holds: (bytes, endian) => layout.GPT_HEADER.get('secondMagic', bytes, endian) === layout.GPT_MAGIC.second,
  },
];

interface Candidate {
  kind: Kind;
  endian: Endian;
  wordSize: number;
}

/** By the four bytes that a file would hold, what they could be the magic of. */
function candidatesByMagic(wordSizes: readonly number[]): Map<number, Candidate[]> {
  const candidates = new Map<number, Candidate[]>();
  const magics = KINDS.flatMap((kind) =>
    kind.endians.flatMap((endian) => kind.magics(endian).map((magic) => ({ kind, endian, magic }))),
  );
  for (const wordSize of wordSizes) {
    for (const { kind, endian, magic } of magics) {
      const key = readU32(reverseWords(copyOf(magic), wordSize), 0, 'little') | 0;
      candidates.set(key, [...(candidates.get(key) ?? []), { kind, endian, wordSize }]);
    }
  }
  return candidates;
}

const FILTER_BITS = 16;
const filterSlot = (word: number): number => Math.imul(word, 0x9e3779b1) >>> (32 - FILTER_BITS);

/** The index of the next word that may be a magic, or the length. The filter spares nearly all words a look-up. */
function nextPassing(words: DataView, from: number, filter: Uint8Array): number {
  const end = words.byteLength;
  let at = from;
  while (at < end && filter[filterSlot(words.getInt32(at, true))] === 0) at += WORD;
  return at;
}

/**
 * The landmarks that start before `limit`, in order, at multiples of four bytes. `wordSizes` are 1, 2 or 4. Where
 * several fit one place, the earliest in that list counts.
 */
export function* landmarksOf(
  source: ByteSource,
  limit: number,
  wordSizes: readonly number[] = [1],
): Generator<Landmark> {
  const candidates = candidatesByMagic(wordSizes);
  const filter = new Uint8Array(2 ** FILTER_BITS);
  for (const word of candidates.keys()) filter[filterSlot(word)] = 1;
  const end = alignDown(Math.min(limit, source.size), WORD);
  let tried = 0;
  for (let start = 0; start < end && tried < MOST_CANDIDATES; ) {
    const length = Math.min(start === 0 ? FIRST_WINDOW : MIB, end - start);
    const window = peekAt(source, start, length);
    const words = new DataView(window.buffer, window.byteOffset, length);
    // Reading spoils a peeked window, so the places are listed before any is looked at.
    const places: { at: number; word: number }[] = [];
    for (let at = nextPassing(words, 0, filter); at < length; at = nextPassing(words, at + WORD, filter))
      places.push({ at, word: words.getInt32(at, true) });
    for (const { at, word } of places) {
      for (const { kind, endian, wordSize } of candidates.get(word) ?? []) {
        const offset = start + at - (kind.magicAt ?? 0);
        if (offset < 0 || offset + kind.size > source.size || ++tried > MOST_CANDIDATES) continue;
        if (!kind.holds(reverseWords(copyOf(source.read(offset, kind.size)), wordSize), endian)) continue;
        yield { offset, wordSize };
        break;
      }
    }
    start += length;
  }
}
