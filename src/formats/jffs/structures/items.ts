// The items into which the scan splits the flash: nodes, damage, erased space and zeros.
import type { ByteString } from '../../../base/names.js';
import { alignUp } from '../../../base/numbers.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import { HEADER, MIN_ERASE_SIZE, VOID, WORD } from '../layout.js';

export type StoredHeader = ValuesOf<typeof HEADER>;
/** What is kept of a sound node's header. The rest matters only to the scan and to `dump`. */
export type Header = Omit<StoredHeader, 'magic' | 'nlink' | 'flags' | 'dchksum' | 'nchksum' | 'chksum'>;

export function keptOf(stored: StoredHeader): Header {
  const { ino, pino, version, mode, uid, gid, atime, mtime, ctime, offset, dsize, rsize, nsize, accurate } =
    stored;
  return { ino, pino, version, mode, uid, gid, atime, mtime, ctime, offset, dsize, rsize, nsize, accurate };
}

interface Place {
  /** On flash; the header's `offset` is the one in the file. */
  at: number;
  length: number;
}

/** A node whose three checksums match. */
export interface Node extends Place {
  kind: 'node';
  header: Header;
  /** Empty if the node leaves the name as it was. */
  name: ByteString;
  deletes: boolean;
  /** The inode that this node's rename replaces. */
  victim?: number;
  /** How many of its data bytes the file still shows. */
  liveBytes: number;
}

/** Each is also a finding's code. */
export type Problem =
  | 'garbage'
  | 'header-checksum'
  | 'name-checksum'
  | 'data-checksum'
  | 'malformed-node'
  | 'oversized-node'
  | 'truncated-image';

/** `void`: the node was cancelled on purpose. `debris`: a further piece of the broken node before it. */
export type Cause = 'damaged' | 'torn' | 'half-erased' | 'void' | 'debris';

export interface Damage extends Place {
  kind: 'damage';
  problem: Problem;
  /** As it reads, right or wrong. */
  header?: StoredHeader;
  /** By how much the bytes sum to more than the checksum that failed. */
  excess: number;
  cause: Cause;
}

interface Blank extends Place {
  kind: 'erased' | 'zeros';
}

export type Item = Node | Damage | Blank;

export function endOf({ at, length }: Place): number {
  return at + length;
}

export function nodeLength(nameLength: number, dataLength: number): number {
  return HEADER.size + alignUp(nameLength, WORD) + alignUp(dataLength, WORD);
}

export function dataStart({ at, header }: Node): number {
  return at + nodeLength(header.nsize, 0);
}

/** How many bytes the node puts into its file. */
export function contentLength({ header, victim }: Node): number {
  return victim === undefined ? header.dsize : 0;
}

/** Erased space that would be free with some erase size. */
export function isGap({ kind, length }: Item): boolean {
  return kind === 'erased' && length >= MIN_ERASE_SIZE;
}

/** A sound node whose `accurate` byte has not been cleared. Linux ignores all others. */
export function isAccurate(item: Item): item is Node {
  return item.kind === 'node' && item.header.accurate !== VOID;
}

/** The header of a node, sound or damaged, if the header's own checksum vouches for it. */
export function trustedHeader(item: Item): Header | undefined {
  if (item.kind === 'damage') return item.problem === 'header-checksum' ? undefined : item.header;
  return item.kind === 'node' ? item.header : undefined;
}
