// Finds a member's bytes: stored plainly, or in one of GNU tar's four sparse formats.
import { corrupt, FlashfsError } from '../../base/errors.js';
import { fromBytes } from '../../base/names.js';
import { MIB, type Range, sum } from '../../base/numbers.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Chunk } from '../../vfs/contract/inode.js';
import { excerpt, numberOf, parseDecimal } from './fields.js';
import type { ArchiveInput } from './input.js';
import { BLOCK_SIZE, OLD_SPARSE, PAX_KEY, SPARSE_VERSION, type SparseTable } from './layout.js';
import type { Records } from './pax.js';

const CHUNK_SIZE = MIB;
const MOST_REGIONS = 500_000;

export interface Content {
  size: number;
  /** The parts of the file that are stored, one after the other from `dataOffset` on. */
  regions: Range[];
  dataOffset: number;
  /** The archive has a map of the regions. */
  isSparse?: boolean;
}

export function* readContent(source: ByteSource, { regions, dataOffset }: Content): Generator<Chunk> {
  let position = dataOffset;
  for (const { start, end } of regions) {
    for (let offset = start; offset < end; offset += CHUNK_SIZE) {
      const length = Math.min(CHUNK_SIZE, end - offset);
      yield { offset, bytes: source.read(position, length) };
      position += length;
    }
  }
}

/** Steps over the data of a file member. */
export function locateContent(input: ArchiveInput, records: Records, storedSize: number): Content {
  const major = records.get(PAX_KEY.sparseMajor);
  const minor = records.get(PAX_KEY.sparseMinor);
  const realSize = records.get(PAX_KEY.sparseSize) ?? records.get(PAX_KEY.oldSparseSize);
  const map = records.get(PAX_KEY.sparseMap);
  if ((major ?? realSize ?? map) === undefined) {
    return { size: storedSize, regions: [{ start: 0, end: storedSize }], dataOffset: input.skip(storedSize) };
  }
  const size = parseDecimal(realSize ?? '', 'sparse size');
  if (major === undefined || major === '0') {
    const numbers = map ? map.split(',', 2 * MOST_REGIONS + 1) : [];
    return sparseContent(
      input,
      numbers.map((text) => parseDecimal(text, 'sparse map entry')),
      size,
      storedSize,
    );
  }
  if (major !== SPARSE_VERSION.major || minor !== SPARSE_VERSION.minor) {
    throw new FlashfsError('unsupported', `sparse format ${excerpt(`${major}.${minor}`)} is not known`);
  }
  const end = input.position + storedSize;
  const numbers = readLeadingMap(input, end);
  return sparseContent(input, numbers, size, end - input.position);
}

/** Steps over the extension blocks and data of an old GNU sparse member. */
export function locateOldSparse(input: ArchiveInput, header: Uint8Array, storedSize: number): Content {
  const numbers: number[] = [];
  const length = OLD_SPARSE.numberLength;
  const readTable = (block: Uint8Array, table: SparseTable): boolean => {
    for (let index = 0; index < 2 * table.entries; index++) {
      const offset = table.offset + index * length;
      if (block[offset] === 0) break;
      numbers.push(numberOf(block, { offset, length }, 'sparse map entry'));
    }
    checkRegionCount(numbers.length / 2);
    return block[table.isExtended] !== 0;
  };
  let hasMore = readTable(header, OLD_SPARSE.inHeader);
  while (hasMore) hasMore = readTable(input.take(BLOCK_SIZE), OLD_SPARSE.inExtension);
  return sparseContent(input, numbers, numberOf(header, OLD_SPARSE.realSize, 'sparse size'), storedSize);
}

function checkRegionCount(count: number): void {
  if (count <= MOST_REGIONS) return;
  throw new FlashfsError('limit', `it has over ${MOST_REGIONS} sparse regions; archive it without --sparse`);
}

function readLeadingMap(input: ArchiveInput, end: number): number[] {
  let text = '';
  const next = (): number => {
    while (!text.includes('\n')) {
      if (text.length > BLOCK_SIZE || input.position + BLOCK_SIZE > end)
        throw corrupt('its sparse map is cut short');
      text += fromBytes(input.take(BLOCK_SIZE));
    }
    const line = text.slice(0, text.indexOf('\n'));
    text = text.slice(line.length + 1);
    return parseDecimal(line, 'sparse map entry');
  };
  const count = next();
  checkRegionCount(count);
  const numbers: number[] = [];
  while (numbers.length < 2 * count) numbers.push(next());
  return numbers;
}

/** `numbers` are offsets and lengths in turn. */
function sparseContent(input: ArchiveInput, numbers: number[], size: number, storedSize: number): Content {
  checkRegionCount(numbers.length / 2);
  if (numbers.length % 2 !== 0 || size < 0) throw corrupt('its sparse map is malformed');
  input.budget.spendOnItems(numbers.length / 2);
  const regions: Range[] = [];
  for (let index = 0; index < numbers.length; index += 2) {
    const start = numbers[index];
    const length = numbers[index + 1];
    if (length === 0) continue;
    if (length < 0 || start < (regions.at(-1)?.end ?? 0) || start + length > size) {
      throw corrupt('its sparse regions overlap or lie outside the file');
    }
    regions.push({ start, end: start + length });
  }
  const mapped = sum(regions, ({ start, end }) => end - start);
  if (mapped !== storedSize)
    throw corrupt(`its sparse map covers ${mapped} bytes, but ${storedSize} are stored`);
  return { size, regions, dataOffset: input.skip(storedSize), isSparse: true };
}
