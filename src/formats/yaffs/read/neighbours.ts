// Looks for signs that the blocks belong to more than one partition.
//
// YAFFS has no superblock, so two partitions in one dump scan as one log. Both number their objects from 257 and their
// blocks from 0x1000, so the scan takes one's files for newer versions of the other's. What gives this away is
// a history that no driver could have written: numbers that start again, or an object that turns into another without
// having been deleted.
import { indexOfBytes } from '../../../base/bytes.js';
import { hex } from '../../../base/numbers.js';
import type { Page } from '../../../mtd/chip/page.js';
import { groupBy } from '../../shared/groups.js';
import { ID, JFFS2_CLEAN_MARKERS, SEQUENCE } from '../layout.js';
import { type Block, byAge, usedBlocks } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { type Chunk, isSound, type SoundChunk } from '../structures/chunk.js';
import type { Header } from '../structures/header.js';
import { isDeletedDirectory } from '../structures/object.js';
import { isFromTool, isToolSequence, type Tags } from '../structures/tags.js';
import { nextSerial } from './forward.js';
import { peekHeader } from './read-header.js';

export interface SecondFileSystem {
  /** A page that cannot belong to the same file system as an earlier one. */
  page: number;
  reason: string;
}

interface StoredHeader extends Pick<SoundChunk, 'page' | 'tags'> {
  header: Header;
}

/** Two headers with one object id. In YAFFS2, `newer` is the next one in the log. */
interface HeaderPair {
  older: StoredHeader;
  newer: StoredHeader;
}

function headerChunks({ runs }: Block): SoundChunk[] {
  return runs.filter((run): run is SoundChunk => run.index === 0 && isSound(run) && !run.tags.deleted);
}

/** Leaves out the pairs between which the object may have been deleted, and its id given to a new one. */
function headerPairs(chip: Chip, log: Block[]): HeaderPair[] {
  const headers = log.flatMap(headerChunks);
  // Most objects have one header, and are not worth a list.
  const counts = new Uint8Array(ID.last + 1);
  for (const { id } of headers) counts[id] = Math.min(2, counts[id] + 1);
  const compared = headers.filter((chunk) => counts[chunk.id] > 1 || chunk.tags.extra?.shadows);
  const byId = groupBy(compared, ({ id }) => id);
  const pairs: HeaderPair[] = [];
  const shadowed = new Set<number>();
  for (const chunks of byId.values()) {
    let older: StoredHeader | undefined;
    for (const chunk of chunks) {
      const header = peekHeader(chip, chunk);
      const newer =
        header && !isDeletedDirectory(header.parent)
          ? { page: chunk.page, tags: chunk.tags, header }
          : undefined;
      if (header) shadowed.add(header.shadows);
      if (older && newer) pairs.push({ older, newer });
      older = newer;
    }
  }
  return pairs.filter(({ older }) => !shadowed.has(older.tags.id));
}

const isRenamed = ({ older, newer }: HeaderPair): boolean => older.header.name !== newer.header.name;

function followsAnotherPage({ page }: StoredHeader, log: Block[], pagesPerBlock: number): boolean {
  const block = log.find(({ index }) => index === Math.floor((page - 1) / pagesPerBlock));
  return block?.chunks.some((chunk) => chunk.page === page - 1) ?? false;
}

/** An image tool writes one header for each object. A driver may copy it, but to a later block or serial number. */
function isBuiltTwice(pair: HeaderPair, { geometry }: Chip, log: Block[]): boolean {
  const older = pair.older.tags;
  const newer = pair.newer.tags;
  if (!isFromTool(older, geometry) || !isFromTool(newer, geometry)) return false;
  // An edit repeats the root's header in the tool's form, but never as the first page after erased flash.
  if (newer.id === ID.root && followsAnotherPage(pair.newer, log, geometry.pagesPerBlock)) return false;
  return isRenamed(pair) || (older.sequence === newer.sequence && older.serial === newer.serial);
}

/** A truncation writes a header at once, so one header cannot both rename a file and shorten it. */
function findReplacedFile(pairs: HeaderPair[], log: Block[]): HeaderPair | undefined {
  const ranks = new Map([...new Set(log.map(({ sequence }) => sequence))].map((each, rank) => [each, rank]));
  const erasedBefore = ({ tags }: StoredHeader): number => tags.sequence - (ranks.get(tags.sequence) ?? 0);
  return pairs.find(
    (pair) =>
      isRenamed(pair) &&
      pair.newer.header.size < pair.older.header.size &&
      erasedBefore(pair.older) === erasedBefore(pair.newer),
  );
}

/** YAFFS1 marks a header deleted as soon as it is replaced, so a power cut leaves at most one that differs. */
function findUnmarkedHeaders(pairs: HeaderPair[]): HeaderPair | undefined {
  const isCopy = (pair: HeaderPair): boolean =>
    !isRenamed(pair) &&
    (pair.newer.tags.serial === nextSerial(pair.older) || pair.older.tags.serial === nextSerial(pair.newer));
  return pairs.filter((pair) => !isCopy(pair)).at(1);
}

function findSharedId(chip: Chip, used: Block[]): SecondFileSystem | undefined {
  const log = used.toSorted(byAge);
  const pairs = headerPairs(chip, log);
  const pair =
    pairs.find(
      (each) => each.older.header.type !== each.newer.header.type || isBuiltTwice(each, chip, log),
    ) ?? (chip.geometry.version === 1 ? findUnmarkedHeaders(pairs) : findReplacedFile(pairs, log));
  if (!pair) return undefined;
  const page = Math.max(pair.older.page, pair.newer.page);
  return { page, reason: `two objects have the id ${pair.older.tags.id}` };
}

/**
 * An image tool gives one sequence number to many blocks, and later ones may come to lie between those. But it does
 * so with a tool's numbers only, and fills each block before it starts the next.
 */
function findRepeatedSequence({ geometry }: Chip, used: Block[]): SecondFileSystem | undefined {
  const latest = new Map<number, Block>();
  const resumed = new Set<number>();
  for (const [position, block] of used.entries()) {
    const { sequence } = block;
    const earlier = latest.get(sequence);
    latest.set(sequence, block);
    if (!earlier) continue;
    if (used[position - 1] !== earlier) resumed.add(isToolSequence(sequence) ? SEQUENCE.lowest : sequence);
    const last = earlier.runs[earlier.runs.length - 1];
    const endsEarly = !last.flaw && (last.lastPage + 1) % geometry.pagesPerBlock !== 0;
    const ids = new Set(endsEarly ? headerChunks(earlier).map(({ tags }) => tags.id) : []);
    if (resumed.size > 1 || (ids.size > 0 && headerChunks(block).some(({ tags }) => ids.has(tags.id))))
      return { page: block.runs[0].page, reason: `the sequence number ${hex(sequence)} is used twice` };
  }
  return undefined;
}

export function findSecondFileSystem(chip: Chip, blocks: Block[]): SecondFileSystem | undefined {
  const used = usedBlocks(blocks).filter((block) => !isForeign(chip, block));
  return (
    findSharedId(chip, used) ?? (chip.geometry.version === 2 ? findRepeatedSequence(chip, used) : undefined)
  );
}

/** So many OOB bytes are no stray bits. */
const WRITTEN_OOB_BYTES = 3;

/** Yaffs writes a page's tags and ECC together, so it did not write an OOB that is in use but has no tags. */
export function isAnothersPage(page: Page, tags: Tags | undefined): boolean {
  if (JFFS2_CLEAN_MARKERS.some((marker) => indexOfBytes(page.oob, marker) >= 0)) return true;
  return !tags && page.countWrittenOob() >= WRITTEN_OOB_BYTES;
}

function hasBelievableTags({ flaw }: Chunk): boolean {
  return flaw === undefined || flaw === 'wrong-sequence' || flaw === 'bad-header';
}

/** Whether a block holds data, but nothing that Yaffs wrote. It may be wrecked, or be part of another partition. */
export function isForeign({ geometry, flash }: Chip, { runs, writtenPages }: Block): boolean {
  let own = 0;
  for (const run of runs) if (hasBelievableTags(run)) own += run.count;
  // Other data passes now and then for tags with a weak ECC or none.
  const needed = geometry.version === 2 && geometry.tagsEcc ? 1 : writtenPages / 2;
  if (writtenPages === 0 || own >= needed) return false;
  // A lone page is what a power cut leaves of a block's first write.
  return writtenPages > 1 || isAnothersPage(flash.peekRawPage(runs[0].page), runs[0].tags);
}
