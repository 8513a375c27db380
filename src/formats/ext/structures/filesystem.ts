import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import { ReadBudget } from '../../shared/read-budget.js';
import { DYNAMIC_REVISION, LE, SUPERBLOCK } from '../layout.js';
import { type Feature, has, withFeatures } from './features.js';
import { type Superblock, type SuperblockFields, superblockChecksum, superblockPlace } from './superblock.js';

/** Where blocks come from: the disk, or the disk as its journal would leave it. */
export interface BlockSource {
  read(block: number, count?: number): Uint8Array;
}

interface DataWrite {
  block: number;
  /** Whole blocks. */
  bytes: Uint8Array;
}

export interface Changes {
  metadata: Map<number, Uint8Array>;
  data: DataWrite[];
  /** In blocks. */
  freed: Range[];
  inodes: Set<number>;
}

const CACHED_BLOCKS = 2048;
/**
 * Slack in the budget for maps. One map may exceed the image by `blocks`, as in a truncated dump, and `files` such
 * maps may do so before the other files become unreadable.
 */
const SPARE = { blocks: 1 << 16, files: 4 };
/** With `shared_blocks`, how often a block may serve on average. */
export const MAX_SHARING = 64;
const noChanges = (): Changes => ({ metadata: new Map(), data: [], freed: [], inodes: new Set() });

/**
 * The blocks of a file system, with the changes of the current operation on top. All state that can change lives
 * in blocks, so an operation ends either in `takeChanges`, to write them, or in `dropChanges`, to undo it.
 */
export class Filesystem {
  readonly sb: Superblock;
  /** Fewer than the superblock counts if the image is cut short. */
  readonly storedBlocks: number;
  changes: Changes = noChanges();
  private readonly source: BlockSource;
  private readonly cache = new Map<number, Uint8Array>();
  private readonly checksumUpdates = new Map<string | number, () => void>();
  private counted?: { mapped: ReadBudget; listed: ReadBudget };

  constructor(source: BlockSource, sb: Superblock, storedBlocks: number) {
    this.source = source;
    this.sb = sb;
    this.storedBlocks = Math.min(storedBlocks, sb.blockCount);
  }

  /** Limits on the blocks in all maps, and in all directories. They restart after a change, which moves blocks. */
  get budgets(): { mapped: ReadBudget; listed: ReadBudget } {
    if (!this.counted) {
      const blocks = this.storedBlocks * (has(this.sb, 'shared_blocks') ? MAX_SHARING : 1);
      const each = blocks + SPARE.blocks;
      this.counted = {
        mapped: new ReadBudget(each * SPARE.files, each),
        listed: new ReadBudget(this.storedBlocks),
      };
    }
    return this.counted;
  }

  /** Why a file cannot have these blocks, or undefined if it can. */
  whyUnusable(block: number, count = 1): string | undefined {
    if (block <= superblockPlace(this.sb).block || block + count > this.sb.blockCount)
      return `block ${block} lies outside the file system`;
    return block + count > this.storedBlocks ? `block ${block} lies past the end of the image` : undefined;
  }

  /** A metadata block, not to be modified. */
  block(block: number): Uint8Array {
    const known = this.changes.metadata.get(block) ?? this.cache.get(block);
    if (known) return known;
    if (block >= this.storedBlocks) throw corrupt(this.whyUnusable(block) as string);
    if (this.cache.size >= CACHED_BLOCKS) this.cache.clear();
    const bytes = this.source.read(block);
    this.cache.set(block, bytes);
    return bytes;
  }

  /** A metadata block, to be modified. */
  change(block: number): Uint8Array {
    return this.changes.metadata.get(block) ?? this.replace(block, copyOf(this.block(block)));
  }

  replace(block: number, bytes: Uint8Array = new Uint8Array(this.sb.blockSize)): Uint8Array {
    this.changes.metadata.set(block, bytes);
    return bytes;
  }

  readData(block: number, count = 1): Uint8Array {
    const { blockSize } = this.sb;
    let bytes = this.source.read(block, count);
    for (const write of this.changes.data) {
      const shift = (write.block - block) * blockSize;
      if (shift >= bytes.length || shift + write.bytes.length <= 0) continue;
      bytes = copyOf(bytes);
      bytes.set(write.bytes.subarray(Math.max(0, -shift), bytes.length - shift), Math.max(0, shift));
    }
    return bytes;
  }

  /** Records that these blocks are freed, and drops any change to them. */
  forget(range: Range): void {
    const last = this.changes.freed.at(-1);
    // A file is freed from its end, a block at a time.
    if (last?.start === range.end) last.start = range.start;
    else this.changes.freed.push({ ...range });
    for (let block = range.start; block < range.end; block++) {
      this.changes.metadata.delete(block);
      this.cache.delete(block);
      this.checksumUpdates.delete(block);
    }
  }

  /**
   * Defers a checksum until the changes are taken, so that it is computed once for each `key`. A number stands for a
   * block, whose update is dropped if it is freed, and a negative one for an inode.
   */
  updateChecksumLater(key: string | number, updateChecksum: () => void): void {
    this.checksumUpdates.set(key, updateChecksum);
  }

  takeChanges(): Changes {
    for (const updateChecksum of this.checksumUpdates.values()) updateChecksum();
    const { changes } = this;
    for (const block of changes.metadata.keys()) this.cache.delete(block);
    this.dropChanges();
    return changes;
  }

  /** The file system as it was before the running operation. */
  withoutChanges(): Filesystem {
    const read = (block: number): Uint8Array => this.cache.get(block) ?? this.source.read(block);
    return new Filesystem({ read }, this.sb, this.storedBlocks);
  }

  dropChanges(): void {
    this.changes = noChanges();
    this.checksumUpdates.clear();
    this.counted = undefined;
  }

  /** The superblock with all changes so far. `sb` stays as it was at the mount. */
  get currentSuperblock(): SuperblockFields {
    const { block, at } = superblockPlace(this.sb);
    return SUPERBLOCK.read(this.block(block), LE, at);
  }

  updateSuperblock(values: Partial<SuperblockFields>): void {
    const { block, at } = superblockPlace(this.sb);
    const bytes = this.change(block).subarray(at);
    SUPERBLOCK.write(bytes, LE, values);
    if (this.sb.hasChecksums) SUPERBLOCK.set('checksum', bytes, LE, superblockChecksum(bytes));
  }

  setFeature(feature: Feature, isOn: boolean): void {
    const current = this.currentSuperblock;
    if (has(current, feature) === isOn) return;
    // Revision 0 has no features, and implies the two fields that revision 1 stores.
    const { firstIno, inodeSize } = this.sb;
    const upgrade = current.revision < DYNAMIC_REVISION && {
      revision: DYNAMIC_REVISION,
      firstIno,
      inodeSize,
    };
    this.updateSuperblock({ ...withFeatures(current, [feature], isOn), ...upgrade });
  }
}

/** Writes changes straight to their home locations, with no journal. */
export function writeHome(
  { metadata, data }: Changes,
  disk: { write(block: number, bytes: Uint8Array): void },
): void {
  for (const { block, bytes } of data) disk.write(block, bytes);
  for (const [block, bytes] of metadata) disk.write(block, bytes);
}
