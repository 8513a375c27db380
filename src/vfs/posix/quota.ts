import { concat, isFilled, sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { readU32, writeU32 } from '../../codecs/structs/struct.js';
import * as layout from './quota-layout.js';

const { BLOCK_SIZE, ENTRY, HEADER, LEAF_HEADER } = layout;

export interface Usage {
  bytes: number;
  inodes: number;
}

const NO_USAGE: Usage = { bytes: 0, inodes: 0 };

const corrupt = (reason: string): FlashfsError => new FlashfsError('corrupt', `the quota file ${reason}`);
const entryOffset = (slot: number): number => LEAF_HEADER.size + slot * ENTRY.size;

function findEntry(leaf: Uint8Array, id: number): Uint8Array {
  for (let slot = 0; slot < layout.ENTRIES_PER_LEAF; slot++) {
    const entry = leaf.subarray(entryOffset(slot), entryOffset(slot + 1));
    if (ENTRY.get('id', entry, 'little') === id && !isFilled(entry, 0)) return entry;
  }
  throw corrupt(`lists id ${id} but has no entry for it`);
}

/** The stored entry of each id that a lookup through the tree would find. */
function readEntries(file: Uint8Array): Map<number, Uint8Array> {
  if (file.length < HEADER.size) throw corrupt('is too short for its header');
  const { magic, version, blocks } = HEADER.read(file, 'little');
  if (!layout.MAGICS.includes(magic) || version !== layout.VERSION)
    throw corrupt('is not in the vfsv1 format');
  if (blocks * BLOCK_SIZE > file.length) throw corrupt(`is shorter than the ${blocks} blocks it counts`);
  const entries = new Map<number, Uint8Array>();
  const branches = new Set<number>();

  function visit(index: number, depth: number, prefix: number): void {
    if (index >= blocks) throw corrupt(`refers to block ${index}, past its end`);
    if (branches.has(index)) throw corrupt(`uses block ${index} twice`);
    const block = file.subarray(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE);
    if (depth === layout.TREE_DEPTH) {
      entries.set(prefix, findEntry(block, prefix));
      return;
    }
    branches.add(index);
    for (let digit = 0; digit < layout.REFERENCES_PER_BLOCK; digit++) {
      const child = readU32(block, digit * layout.REFERENCE_SIZE, 'little');
      if (child !== 0) visit(child, depth + 1, prefix * layout.REFERENCES_PER_BLOCK + digit);
    }
  }

  visit(layout.ROOT_BLOCK, 0, 0);
  return entries;
}

/** Throws `corrupt` for what Linux refuses in the header and the lists of free space, which a lookup never needs. */
export function requireLoadableQuota(file: Uint8Array, type: 0 | 1 | 2): void {
  const entries = readEntries(file);
  const { magic, blocks, firstFreeBlock, firstLeafWithRoom } = HEADER.read(file, 'little');
  if (magic !== layout.MAGICS[type]) throw corrupt('is for another kind of id');
  const leaves = [...entries.values()].map((entry) =>
    Math.floor((entry.byteOffset - file.byteOffset) / BLOCK_SIZE),
  );
  // A set's iteration reaches what is added on the way, and each block only once.
  const listed = new Set([firstFreeBlock, firstLeafWithRoom, ...leaves]);
  for (const index of listed) {
    if (index === 0) continue;
    if (index === layout.ROOT_BLOCK || index >= blocks)
      throw corrupt(`has block ${index} in a list of free space`);
    const header = LEAF_HEADER.read(file, 'little', index * BLOCK_SIZE);
    if (header.entries > layout.ENTRIES_PER_LEAF) throw corrupt(`counts too many entries in block ${index}`);
    listed.add(header.nextWithRoom).add(header.previousWithRoom);
  }
}

/** What each id is charged with. An id that has an entry but owns nothing is listed with zeros. */
export function readQuota(file: Uint8Array): Map<number, Usage> {
  const usage = new Map<number, Usage>();
  for (const [id, entry] of readEntries(file)) {
    const { bytes, inodes } = ENTRY.read(entry, 'little');
    usage.set(id, { bytes, inodes });
  }
  return usage;
}

/** Lays out blocks in the order that Linux would for the same insertions. */
class TreeBuilder {
  private readonly blocks: Uint8Array[] = [new Uint8Array(BLOCK_SIZE), new Uint8Array(BLOCK_SIZE)];
  private leafWithRoom = 0;

  add(id: number, entry: Uint8Array): void {
    let branch = this.blocks[layout.ROOT_BLOCK];
    for (let below = layout.TREE_DEPTH - 1; below >= 0; below--) {
      const digit = Math.floor(id / layout.REFERENCES_PER_BLOCK ** below) % layout.REFERENCES_PER_BLOCK;
      const at = digit * layout.REFERENCE_SIZE;
      const child = below === 0 ? this.store(entry) : readU32(branch, at, 'little') || this.newBlock();
      writeU32(branch, at, 'little', child);
      branch = this.blocks[child];
    }
  }

  finish(): Uint8Array {
    HEADER.write(this.blocks[0], 'little', {
      blocks: this.blocks.length,
      firstLeafWithRoom: this.leafWithRoom,
    });
    return concat(this.blocks);
  }

  /** Returns the leaf that took the entry. */
  private store(entry: Uint8Array): number {
    const index = this.leafWithRoom || this.newBlock();
    const leaf = this.blocks[index];
    const slot = LEAF_HEADER.get('entries', leaf, 'little');
    leaf.set(entry, entryOffset(slot));
    LEAF_HEADER.write(leaf, 'little', { entries: slot + 1 });
    this.leafWithRoom = slot + 1 < layout.ENTRIES_PER_LEAF ? index : 0;
    return index;
  }

  private newBlock(): number {
    return this.blocks.push(new Uint8Array(BLOCK_SIZE)) - 1;
  }
}

function updatedEntry(old: Uint8Array | undefined, id: number, { bytes, inodes }: Usage): Uint8Array {
  const entry = new Uint8Array(ENTRY.size);
  if (old && !sameBytes(old, layout.EMPTY_ENTRY)) entry.set(old);
  ENTRY.write(entry, 'little', { id, bytes, inodes });
  return isFilled(entry, 0) ? layout.EMPTY_ENTRY : entry;
}

/**
 * A whole new quota file for users (0), groups (1) or projects (2), with the limits, timers and grace
 * periods of `old`. Throws `corrupt` if `old` is damaged, rather than lose its limits unnoticed.
 */
export function rewriteQuota(
  old: Uint8Array | undefined,
  type: 0 | 1 | 2,
  usage: ReadonlyMap<number, Usage>,
): Uint8Array {
  const magic = layout.MAGICS[type];
  const kept = old ? readEntries(old) : new Map<number, Uint8Array>();
  const header = old && HEADER.read(old, 'little');
  if (header && header.magic !== magic) throw corrupt('is for another kind of id');

  const tree = new TreeBuilder();
  for (const id of [...new Set([...kept.keys(), ...usage.keys()])].sort((a, b) => a - b)) {
    tree.add(id, updatedEntry(kept.get(id), id, usage.get(id) ?? NO_USAGE));
  }
  const file = tree.finish();
  HEADER.write(file, 'little', {
    magic,
    version: layout.VERSION,
    spaceGrace: header?.spaceGrace ?? layout.DEFAULT_GRACE,
    inodeGrace: header?.inodeGrace ?? layout.DEFAULT_GRACE,
  });
  return file;
}

/** Adds to an id's usage in place, or takes from it. False if the id has no entry. */
export function chargeQuota(file: Uint8Array, id: number, change: Usage): boolean {
  const entry = readEntries(file).get(id);
  if (!entry) return false;
  const { bytes, inodes } = ENTRY.read(entry, 'little');
  const usage = { bytes: Math.max(0, bytes + change.bytes), inodes: Math.max(0, inodes + change.inodes) };
  entry.set(updatedEntry(entry, id, usage));
  return true;
}
