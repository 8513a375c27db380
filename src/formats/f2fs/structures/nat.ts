import { FlashfsError } from '../../../base/errors.js';
import { readU32, type ValuesOf } from '../../../codecs/structs/struct.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { ADDRESS, INO, LE, NAT_ENTRY, SEGMENT } from '../layout.js';
import type { Checkpoint } from './checkpoint.js';
import { journalCapacity } from './summary.js';
import type { Superblock } from './superblock.js';
import { Table } from './table.js';

type NatEntry = ValuesOf<typeof NAT_ENTRY>;

const VERSION_AT = NAT_ENTRY.offsetOf('version');
const INO_AT = NAT_ENTRY.offsetOf('ino');
const ADDRESS_AT = NAT_ENTRY.offsetOf('address');

/** Every use of a node starts here, so the fields are read directly. */
const parseEntry = (bytes: Uint8Array, at: number): NatEntry => ({
  version: bytes[at + VERSION_AT],
  ino: readU32(bytes, at + INO_AT, LE),
  address: readU32(bytes, at + ADDRESS_AT, LE),
});

/** The entries below the root's. Nid 0 means no node. Linux's node and meta inodes have an entry, but no block. */
const BUILT_INS = [
  { nid: 0, address: ADDRESS.none },
  { nid: INO.node, address: 1 },
  { nid: INO.meta, address: 1 },
];

/** The node address table: where each node lies, by its id. */
export class Nat {
  readonly table: Table;
  nextFree: number;
  /** Nids freed since the last checkpoint. It or an fsynced node may refer to them, so they cannot be reused yet. */
  readonly freed = new Set<number>();
  private readonly count: number;

  constructor(disk: Disk, sb: Superblock, { natBitmap, natJournal, nextFreeNid }: Checkpoint) {
    // The two copies alternate segment by segment.
    const blockAddress = (block: number, second: boolean): number =>
      sb.natAt + 2 * block - (block % SEGMENT) + (second ? SEGMENT : 0);
    this.table = new Table(
      disk,
      {
        entrySize: NAT_ENTRY.size,
        count: sb.nidCount,
        journalCapacity: journalCapacity(sb.summarySize, NAT_ENTRY.size),
        bitmap: natBitmap,
        blockAddress,
      },
      natJournal,
    );
    this.count = sb.nidCount;
    this.nextFree = nextFreeNid;
  }

  isValidNid(nid: number): boolean {
    return nid >= INO.root && nid < this.count;
  }

  get(nid: number): NatEntry {
    return this.table.read(nid, parseEntry);
  }

  set(nid: number, entry: NatEntry): void {
    this.table.set(nid, NAT_ENTRY.encode(LE, entry));
  }

  addBuiltIns(): void {
    for (const { nid, address } of BUILT_INS) this.set(nid, { version: 0, ino: nid, address });
  }

  /** The built-in nids whose entries have the wrong address. */
  damagedBuiltIns(): number[] {
    return BUILT_INS.filter(({ nid, address }) => this.get(nid).address !== address).map(({ nid }) => nid);
  }

  /** The version goes up, so that summaries that name the old node no longer match. */
  release(nid: number): void {
    const { version, ino } = this.get(nid);
    this.set(nid, { version: (version + 1) & 0xff, ino, address: ADDRESS.none });
    this.freed.add(nid);
  }

  findFree(): number {
    for (let tries = 0; tries <= this.count; tries++, this.nextFree++) {
      if (!this.isValidNid(this.nextFree)) this.nextFree = INO.root;
      if (this.get(this.nextFree).address === ADDRESS.none && !this.freed.has(this.nextFree))
        return this.nextFree++;
    }
    throw new FlashfsError('no-space', 'every node id is in use; rebuild with a larger --size');
  }

  /** The ids that have a node. */
  used(except?: { has(nid: number): boolean }): number[] {
    return this.table
      .usedKeys(except)
      .filter((nid) => nid >= INO.root && this.get(nid).address !== ADDRESS.none);
  }

  inodes(except?: { has(nid: number): boolean }): number[] {
    return this.used(except).filter((nid) => this.get(nid).ino === nid);
  }
}
