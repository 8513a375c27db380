// The earlier versions of F2FS files.
//
// F2FS never overwrites a node, so each old copy of an inode is a version of its file. copies.ts finds the copies and
// their order; node-history.ts picks the direct and indirect nodes that went with each; state.ts walks them to the
// data blocks; and blocks.ts decides whether a block has been reused since. paths.ts finds the names.
//
// Data, unlike nodes, may be updated in place. So a file's copies are visited newest first, and a block that the file
// kept through a later change counts as missing. A version's serial number is its copy's place in the logs.

import { sameBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { attributesOf, missingBytes } from '../../shared/history/version.js';
import { ADDRESS } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { quotaFiles } from '../read/quotas.js';
import type { Inode } from '../structures/inode.js';
import { has } from '../structures/superblock.js';
import { isUnwritten } from '../tree/block-map.js';
import { clusterFault, storedIn, unpackCluster } from '../tree/cluster.js';
import type { Filesystem } from '../tree/filesystem.js';
import { OldBlocks } from './blocks.js';
import type { NodeCopy } from './copies.js';
import { identityOf, NodeHistory } from './node-history.js';
import { pathAt } from './paths.js';
import { type FileState, PastFilesystem, stateOf, type Unit } from './state.js';

/** Differs between two copies of an inode if the file changed between them. */
const stampOf = (inode: Inode): string =>
  (['size', 'mtime', 'mtimeNsec', 'ctime', 'ctimeNsec'] as const).map((name) => inode.get(name)).join();

const isCluster = ({ addresses }: Unit): boolean => addresses.length > 1;
const blocksOf = (unit: Unit): number[] => (isCluster(unit) ? storedIn(unit.addresses) : unit.addresses);
const inlineData = (inode: Inode): Uint8Array => inode.inlineArea.subarray(0, inode.get('size'));

/** Whether listing `a` would add nothing to the later state, `b`. */
function isSameVersion(a: FileState, b: FileState): boolean {
  const fields = ['size', 'mtime', 'mtimeNsec'] as const;
  if (fields.some((name) => a.inode.get(name) !== b.inode.get(name))) return false;
  if (a.inode.is('data') || b.inode.is('data'))
    return a.inode.is('data') && b.inode.is('data') && sameBytes(inlineData(a.inode), inlineData(b.inode));
  // Linux can checkpoint a file before it writes the data back, which only reserves the blocks.
  if (a.units.length > 0 && a.units.every(({ addresses }) => addresses[0] === ADDRESS.reserved)) return true;
  return (
    a.unknown.length >= b.unknown.length &&
    a.units.length === b.units.length &&
    a.units.every(
      ({ index, addresses }, n) =>
        index === b.units[n].index && addresses.every((address, k) => address === b.units[n].addresses[k]),
    )
  );
}

function* contentOf(fs: Filesystem, inode: Inode, units: Unit[]): Generator<Chunk> {
  if (inode.is('data')) yield { offset: 0, bytes: inlineData(inode) };
  for (const unit of units) {
    const offset = unit.index * fs.sb.blockSize;
    const bytes = isCluster(unit)
      ? unpackCluster(fs, inode, unit.addresses)
      : fs.disk.read(unit.addresses[0]);
    yield { offset, bytes: bytes.subarray(0, inode.get('size') - offset) };
  }
}

/** Linux updates data in place, so a block that a file kept through a change may hold the later bytes. */
class LaterStates {
  last?: FileState;
  /** By address, the stamp of the newest state that has it. */
  private readonly stamps = new Map<number, string>();
  /** The stamp of the newest state with unknown nodes, which may have kept any block. */
  private unknownStamp?: string;

  /** Newest first. */
  add(state: FileState): void {
    const stamp = stampOf(state.inode);
    for (const address of state.units.flatMap(blocksOf))
      if (!this.stamps.has(address)) this.stamps.set(address, stamp);
    const end = Math.ceil(state.inode.get('size') / state.inode.node.bytes.length);
    if (state.unknown.some(({ start }) => start < end)) this.unknownStamp ??= stamp;
    this.last = state;
  }

  mayHaveChanged(unit: Unit, ino: number, stamp: string): boolean {
    if (unit.nid !== ino && (this.unknownStamp ?? stamp) !== stamp) return true;
    return blocksOf(unit).some((address) => (this.stamps.get(address) ?? stamp) !== stamp);
  }
}

class VersionFinder {
  private readonly fs: Filesystem;
  private readonly history: NodeHistory;
  private readonly past: PastFilesystem;
  private readonly blocks: OldBlocks;

  constructor(fs: Filesystem) {
    this.fs = fs;
    this.history = new NodeHistory(fs);
    this.past = new PastFilesystem(this.history);
    this.blocks = new OldBlocks(this.history);
  }

  *versions(): Generator<FileVersion> {
    const { fs, history } = this;
    const hidden = quotaFiles(fs.sb).map(({ ino }) => ino);
    for (const [ino, copies] of history.byNid) {
      const isUntouched = copies.length === 1 && fs.nat.get(ino).address === copies[0].address;
      if (hidden.includes(ino) || (isUntouched && !fs.dirtyNodes.has(ino))) continue;
      fs.trimCache();
      yield* this.versionsOf(ino, copies);
    }
  }

  private *versionsOf(ino: number, copies: NodeCopy[]): Generator<FileVersion> {
    const { fs, history } = this;
    const live = unlessCorrupt(() => fs.inode(ino));
    let identity = live && identityOf(live);
    let later = new LaterStates();
    if (live?.type === 'file') later.add(stateOf(fs, live));
    const isDamaged = !live && fs.nat.get(ino).ino === ino && fs.nat.get(ino).address !== ADDRESS.none;
    for (const copy of copies.toReversed()) {
      const inode = copy.ino === ino ? history.inode(copy) : undefined;
      if (inode?.type !== 'file') continue;
      if (identityOf(inode) !== identity) {
        identity = identityOf(inode);
        later = new LaterStates();
      }
      // What follows the checkpoint counts only once recovery has applied it.
      const isApplied = copy.isFsynced && (fs.dirtyNodes.has(ino) || fs.nat.freed.has(ino));
      if (copy.epoch >= fs.checkpoint.version && !isApplied && fs.nat.get(ino).address !== copy.address) {
        continue;
      }
      const isCurrent = live && fs.nat.get(ino).address === copy.address && !fs.dirtyNodes.has(ino);
      if (isCurrent) continue;
      const state = this.past.stateAt(copy);
      if (!later.last || !isSameVersion(state, later.last))
        yield { ...this.version(copy, state, later), isDeleted: !later.last && !isDamaged };
      later.add(state);
    }
  }

  private version(copy: NodeCopy, state: FileState, later: LaterStates): Omit<FileVersion, 'isDeleted'> {
    const { fs, history } = this;
    const { inode } = state;
    const { blockSize } = fs.sb;
    const size = inode.get('size');
    const stamp = stampOf(inode);
    const isReadable =
      !inode.advises('encrypted') &&
      !inode.failsChecksum &&
      // Linux can write an inode before the inline data that its size already counts.
      (!inode.is('data') || inode.is('dataExists') || inode.get('size') === 0 || !inode.get('generation'));
    // A lost later copy could have recorded an update in place.
    const isFollowed = history.hasKnownSuccessor(copy);
    const lost: Range[] = isReadable ? [...state.unknown] : [{ start: 0, end: Number.POSITIVE_INFINITY }];
    const units = state.units.filter((unit) => {
      if (!isReadable || unit.index * blockSize >= size) return false;
      const isSound =
        isFollowed && !later.mayHaveChanged(unit, inode.ino, stamp) && this.isIntact(copy, inode, unit);
      if (!isSound) lost.push({ start: unit.index, end: unit.index + unit.addresses.length });
      return isSound;
    });
    const attributes = {
      mode: inode.get('mode'),
      uid: inode.get('uid'),
      gid: inode.get('gid'),
      mtime: inode.get('mtime'),
    };
    return {
      ino: inode.ino,
      serial: copy.order,
      path: pathAt(history, inode, copy.epoch),
      size,
      ...attributesOf(attributes),
      missing: missingBytes(lost, blockSize, size),
      content: () => (isReadable && size > 0 ? contentOf(fs, inode, units) : []),
    };
  }

  /** A reserved block fails this too: its data may have been only in memory. */
  private isIntact(copy: NodeCopy, inode: Inode, unit: Unit): boolean {
    const holder = unit.nid === copy.nid ? copy : (this.history.nodeAsOf(copy, unit.nid) as NodeCopy);
    const isStored = (address: number, slot: number): boolean =>
      !isCluster(unit) || (slot > 0 && !isUnwritten(address));
    return (
      unit.addresses.every(
        (address, slot) =>
          !isStored(address, slot) || this.blocks.isUnchanged(address, holder, unit.slot + slot),
      ) &&
      (!isCluster(unit) || !clusterFault(this.fs, inode, unit.addresses))
    );
  }
}

/** Nothing can be proven without the tables, or without the summaries that the read-only layout lacks. */
export function pastVersions({ fs, isRescued }: Mounted): Iterable<FileVersion> {
  return isRescued || has(fs.sb, 'ro') ? [] : new VersionFinder(fs).versions();
}
