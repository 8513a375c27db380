// Turns the old copies of inodes into versions of files.
import { sameBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { type Chunk, PERMISSION_MASK } from '../../../vfs/contract/inode.js';
import { ADDRESS } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { quotaFiles } from '../read/quotas.js';
import type { Inode } from '../structures/inode.js';
import { has } from '../structures/superblock.js';
import { isUnwritten } from '../tree/block-map.js';
import { clusterFault, storedIn, unpackCluster } from '../tree/cluster.js';
import type { Filesystem } from '../tree/filesystem.js';
import { BlockWitness } from './blocks.js';
import type { Copy } from './copies.js';
import { Archive, identityOf } from './node-history.js';
import { pathAt } from './paths.js';
import { PastFilesystem, type State, stateOf, type Unit } from './state.js';

const stampOf = (inode: Inode): string =>
  (['size', 'mtime', 'mtimeNsec', 'ctime', 'ctimeNsec'] as const).map((name) => inode.get(name)).join();

const isCluster = ({ addresses }: Unit): boolean => addresses.length > 1;
const blocksOf = (unit: Unit): number[] => (isCluster(unit) ? storedIn(unit.addresses) : unit.addresses);
const inlineData = (inode: Inode): Uint8Array => inode.inlineArea.subarray(0, inode.get('size'));

/** Whether the later state, `b`, says all that `a` would. */
function isSameVersion(a: State, b: State): boolean {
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
  last?: State;
  /** By address, the stamp of the newest state that has it. */
  private readonly stamps = new Map<number, string>();
  /** The stamp of the newest state with unknown nodes, which may have kept any block. */
  private unknownStamp?: string;

  /** Newest first. */
  add(state: State): void {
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

class Historian {
  private readonly fs: Filesystem;
  private readonly archive: Archive;
  private readonly past: PastFilesystem;
  private readonly witness: BlockWitness;

  constructor(fs: Filesystem) {
    this.fs = fs;
    this.archive = new Archive(fs);
    this.past = new PastFilesystem(this.archive);
    this.witness = new BlockWitness(this.archive);
  }

  *versions(): Generator<FileVersion> {
    const { fs, archive } = this;
    const hidden = quotaFiles(fs.sb).map(({ ino }) => ino);
    for (const [ino, copies] of archive.byNid) {
      const isUntouched = copies.length === 1 && fs.nat.get(ino).address === copies[0].address;
      if (hidden.includes(ino) || (isUntouched && !fs.dirtyNodes.has(ino))) continue;
      fs.trimCache();
      yield* this.versionsOf(ino, copies);
    }
  }

  private *versionsOf(ino: number, copies: Copy[]): Generator<FileVersion> {
    const { fs, archive } = this;
    const live = unlessCorrupt(() => fs.inode(ino));
    let identity = live && identityOf(live);
    let later = new LaterStates();
    if (live?.type === 'file') later.add(stateOf(fs, live));
    const isDamaged = !live && fs.nat.get(ino).ino === ino && fs.nat.get(ino).address !== ADDRESS.none;
    for (const copy of copies.toReversed()) {
      const inode = copy.ino === ino ? archive.inode(copy) : undefined;
      if (inode?.type !== 'file') continue;
      if (identityOf(inode) !== identity) [identity, later] = [identityOf(inode), new LaterStates()];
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

  private version(copy: Copy, state: State, later: LaterStates): Omit<FileVersion, 'isDeleted'> {
    const { fs, archive } = this;
    const { inode } = state;
    const { blockSize } = fs.sb;
    const size = inode.get('size');
    const stamp = stampOf(inode);
    const isReadable =
      !inode.advises('encrypted') &&
      !inode.failsChecksum &&
      // Linux can write an inode before the inline data that its size already counts.
      (!inode.is('data') || inode.is('dataExists') || inode.get('size') === 0 || !inode.get('generation'));
    const isFollowed = archive.hasKnownSuccessor(copy);
    const lost: Range[] = isReadable ? [...state.unknown] : [{ start: 0, end: Number.POSITIVE_INFINITY }];
    const units = state.units.filter((unit) => {
      if (!isReadable || unit.index * blockSize >= size) return false;
      const isSound =
        isFollowed && !later.mayHaveChanged(unit, inode.ino, stamp) && this.isIntact(copy, inode, unit);
      if (!isSound) lost.push({ start: unit.index, end: unit.index + unit.addresses.length });
      return isSound;
    });
    const missing = lost
      .map(({ start, end }) => ({ start: start * blockSize, end: Math.min(size, end * blockSize) }))
      .filter(({ start, end }) => start < end);
    return {
      ino: inode.ino,
      serial: copy.order,
      path: pathAt(archive, inode, copy.epoch),
      size,
      uid: inode.get('uid'),
      gid: inode.get('gid'),
      mtime: inode.get('mtime'),
      mode: inode.get('mode') & PERMISSION_MASK,
      missing: mergeRanges(missing),
      content: () => (isReadable && size > 0 ? contentOf(fs, inode, units) : []),
    };
  }

  /** A reserved block fails this too: its data may have been only in memory. */
  private isIntact(copy: Copy, inode: Inode, unit: Unit): boolean {
    const holder = unit.nid === copy.nid ? copy : (this.archive.companion(copy, unit.nid) as Copy);
    const isStored = (address: number, slot: number): boolean =>
      !isCluster(unit) || (slot > 0 && !isUnwritten(address));
    return (
      unit.addresses.every(
        (address, slot) =>
          !isStored(address, slot) || this.witness.vouchesFor(address, holder, unit.slot + slot),
      ) &&
      (!isCluster(unit) || !clusterFault(this.fs, inode, unit.addresses))
    );
  }
}

/** Nothing can be proven without the tables, or without the summaries that the read-only layout lacks. */
export function pastVersions({ fs, isRescued }: Mounted): Iterable<FileVersion> {
  return isRescued || has(fs.sb, 'ro') ? [] : new Historian(fs).versions();
}
