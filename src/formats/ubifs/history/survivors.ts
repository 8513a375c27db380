// Gathers every node that is still on flash, and so which sequence numbers are not.
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { countWhile } from '../../../base/search.js';
import type { StaleCopy } from '../../../mtd/ubi/leb-device.js';
import { addTo } from '../../shared/groups.js';
import { HEADER, INODE_FLAG, LE, NODE_TYPE, ROOT_INUM } from '../layout.js';
import type { NodeReader } from '../read/node-reader.js';
import { HIGHEST_KEY } from '../read/tnc.js';
import { type Branch, decodeIndex, isWithinKeys } from '../structures/index-node.js';
import { decodeTruncation } from '../structures/journal-nodes.js';
import { compareKeys, keyOfNode } from '../structures/key.js';
import {
  decodeData,
  decodeEntry,
  decodeInode,
  type EntryNode,
  type InodeNode,
  isLeafType,
} from '../structures/leaves.js';
import { decodeMaster, rootOf } from '../structures/master.js';
import { describePlace, type Place } from '../structures/node.js';
import { type ScannedNode, salvageNodes } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';
import { findCommits, type OldIndex, type OldLeaf } from './commits.js';

export interface OldInode
  extends OldLeaf,
    Pick<InodeNode, 'size' | 'nlink' | 'creatSqnum' | 'mode' | 'uid' | 'gid' | 'mtime'> {
  kind: 'inode';
  isEncrypted: boolean;
  read(): Uint8Array;
}

export interface OldBlock extends OldLeaf {
  kind: 'data';
  block: number;
  size: number;
  isEncrypted: boolean;
  read(): Uint8Array;
}

/** A directory entry or an xattr entry. */
export interface OldEntry extends OldLeaf, Pick<EntryNode, 'name' | 'inum' | 'cookie'> {}

export type FileNode = OldInode | OldBlock;

/** The present contents of a LEB, or earlier ones that UBI has yet to erase. */
interface LebCopy extends StaleCopy {
  isStale: boolean;
}

export function* lebCopies({ device, sb }: NodeReader): Generator<LebCopy> {
  for (let lnum = 0; lnum < Math.min(sb.lebCnt, device.lebCount); lnum++)
    if (device.isMapped(lnum))
      yield { lnum, isStale: false, read: (offs, len) => device.read(lnum, offs, len) };
  for (const copy of device.staleCopies()) yield { ...copy, isStale: true };
}

/** Copies that garbage collection made share one of these. */
interface Survivor {
  crc: number;
  leaf?: OldLeaf;
  startsLeb: boolean;
}

export class Survivors {
  /** By inode number, oldest first. */
  readonly files: Map<number, FileNode[]> = new Map();
  readonly entries: OldEntry[] = [];
  /** By inode number, with the size after each. */
  readonly truncations: Map<number, { sqnum: number; size: number }[]> = new Map();
  /** Latest first. */
  readonly commits: OldIndex[];
  private readonly bySqnum = new Map<number, Survivor>();
  /** These three hold only what is in the present LEBs, by `describePlace`. */
  private readonly leafAt = new Map<string, OldLeaf>();
  private readonly indexAt = new Map<string, OldIndex>();
  private readonly roots = new Set<string>();
  /** In order, those whose use is known. */
  private readonly sqnums: Float64Array;

  /** `liveLeaves` are those that today's index leads to. */
  constructor(reader: NodeReader, liveLeaves: Place[]) {
    const { sb } = reader;
    const live = new Set(liveLeaves.map(describePlace));
    let newest = 0;
    for (const copy of lebCopies(reader)) {
      const nodes = [...salvageNodes(copy.read(0, sb.lebSize), copy.lnum)];
      // A stale block whose numbers clash with the others, or lie beyond them, may be left from an earlier file system in this volume.
      if (copy.isStale && nodes.some((node) => node.sqnum > newest || this.clashes(node))) continue;
      let newestSoFar = 0;
      for (const node of nodes) {
        // A LEB is filled in order, and garbage collection copies only live nodes.
        newestSoFar = Math.max(newestSoFar, node.sqnum);
        const liveUntil = !copy.isStale && live.has(describePlace(node)) ? Infinity : newestSoFar;
        if (!this.clashes(node)) unlessCorrupt(() => this.add(node, copy, liveUntil, sb));
      }
      newest = Math.max(newest, newestSoFar);
    }
    for (const nodes of this.files.values()) nodes.sort((a, b) => a.sqnum - b.sqnum);
    this.commits = this.linkIndexes();
    this.sqnums = Float64Array.from(new Set([...this.bySqnum.keys(), ...this.numbersWithoutNode()])).sort();
  }

  get newest(): number {
    return this.sqnums.at(-1) ?? 0;
  }

  /** Whether no node is lost that was written after the first number, up to the second. */
  hasAllBetween(after: number, upTo: number): boolean {
    const rank = (limit: number): number => countWhile(this.sqnums, (sqnum) => sqnum <= limit);
    return upTo <= after || rank(upTo) - rank(after) === upTo - after;
  }

  private clashes({ sqnum, bytes }: ScannedNode): boolean {
    const known = this.bySqnum.get(sqnum);
    return known !== undefined && known.crc !== HEADER.get('crc', bytes, LE);
  }

  private add(node: ScannedNode, copy: LebCopy, liveUntil: number, sb: Superblock): void {
    const { sqnum, type, bytes, len, offs } = node;
    const survivor = this.bySqnum.get(sqnum) ?? {
      crc: HEADER.get('crc', bytes, LE),
      startsLeb: offs === 0,
      leaf: isLeafType(type) ? this.addLeaf(node, copy) : undefined,
    };
    this.bySqnum.set(sqnum, survivor);
    if (survivor.leaf) survivor.leaf.liveUntil = Math.max(survivor.leaf.liveUntil, liveUntil);
    if (copy.isStale) return;
    if (survivor.leaf) {
      if (!survivor.leaf.place || liveUntil === Infinity)
        survivor.leaf.place = { lnum: node.lnum, offs, len };
      this.leafAt.set(describePlace(node), survivor.leaf);
    }
    if (type === NODE_TYPE.truncation) {
      const { inum, newSize } = decodeTruncation(bytes);
      addTo(this.truncations, inum, { sqnum, size: newSize });
    }
    if (type === NODE_TYPE.master) this.roots.add(describePlace(rootOf(decodeMaster(bytes))));
    if (type === NODE_TYPE.index) {
      const index = { ...decodeIndex(bytes, sb), sqnum, isRoot: false, children: [], leaves: [], time: 0 };
      this.indexAt.set(describePlace(node), index);
    }
  }

  private addLeaf({ type, sqnum, bytes, offs, len }: ScannedNode, copy: LebCopy): OldLeaf {
    const key = keyOfNode(bytes);
    if (key.type !== type) throw corrupt('its key is of another type');
    const leaf = { key, sqnum, liveUntil: sqnum };
    const read = (): Uint8Array => copy.read(offs, len);
    let node: FileNode;
    if (type === NODE_TYPE.inode) {
      const { size, nlink, creatSqnum, mode, uid, gid, mtime, flags } = decodeInode(bytes);
      const isEncrypted = (flags & INODE_FLAG.encrypted) !== 0;
      node = { kind: 'inode', ...leaf, size, nlink, creatSqnum, mode, uid, gid, mtime, isEncrypted, read };
    } else if (type === NODE_TYPE.data) {
      const { size, comprSize } = decodeData(bytes);
      node = { kind: 'data', ...leaf, block: key.value, size, isEncrypted: comprSize !== 0, read };
    } else {
      const { name, inum, cookie } = decodeEntry(bytes);
      const entry = { ...leaf, name, inum, cookie };
      this.entries.push(entry);
      return entry;
    }
    addTo(this.files, key.inum, node);
    return node;
  }

  /** A place may have been erased and used again, so what lies there must fit the branch, and be older. */
  private linkIndexes(): OldIndex[] {
    for (const [place, index] of this.indexAt) {
      const leafOf = (branch: Branch): OldLeaf | undefined => {
        const leaf = this.leafAt.get(describePlace(branch));
        const fits = leaf?.place?.len === branch.len && compareKeys(leaf.key, branch.key) === 0;
        return fits && leaf.sqnum < index.sqnum ? leaf : undefined;
      };
      const childOf = (branch: Branch, slot: number): OldIndex | undefined => {
        const child = this.indexAt.get(describePlace(branch));
        if (child?.level !== index.level - 1 || child.sqnum >= index.sqnum) return undefined;
        const high = index.branches[slot + 1]?.key ?? HIGHEST_KEY;
        return isWithinKeys(child.branches, branch.key, high) ? child : undefined;
      };
      if (index.level === 0) index.leaves = index.branches.map(leafOf);
      else index.children = index.branches.map(childOf);
      index.isRoot = this.roots.has(place) && index.branches[0].key.inum === ROOT_INUM;
    }
    return findCommits([...this.indexAt.values()]);
  }

  /**
   * Creating an inode uses up a number. So does the log's reference to a new LEB, which the next commit erases. It shows
   * as a gap of one where a file goes on, with its next block, at the start of a LEB.
   */
  private *numbersWithoutNode(): Generator<number> {
    for (const nodes of this.files.values()) {
      for (const [index, node] of nodes.entries()) {
        if (node.kind === 'inode' && node.creatSqnum < node.sqnum) yield node.creatSqnum;
        const previous = nodes[index - 1];
        if (node.kind !== 'data' || previous?.sqnum !== node.sqnum - 2) continue;
        const nextBlock = previous.kind === 'data' ? previous.block + 1 : 0;
        if (node.block === nextBlock && this.bySqnum.get(node.sqnum)?.startsLeb) yield node.sqnum - 1;
      }
    }
  }
}
