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
import type { FileVersion } from '../../../vfs/contract/history.js';
import { type Chunk, PERMISSION_MASK } from '../../../vfs/contract/inode.js';
import { decrypted } from '../../shared/fscrypt/inode-key.js';
import { missingBytes, type VersionContent } from '../../shared/history/version.js';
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

function* readUnits(fs: Filesystem, { inode, key }: FileState, units: Unit[]): Generator<Chunk> {
  if (inode.is('data')) yield { offset: 0, bytes: inlineData(inode) };
  for (const unit of units) {
    const offset = unit.index * fs.sb.blockSize;
    const bytes = isCluster(unit)
      ? unpackCluster(fs, inode, unit.addresses, { key, first: unit.index })
      : decrypted(fs.disk.read(unit.addresses[0]), offset, key);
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

/** A reserved block fails this too: its data may have been only in memory. */
function isIntact(blocks: OldBlocks, copy: NodeCopy, { inode, key }: FileState, unit: Unit): boolean {
  const { history } = blocks;
  const holder = unit.nid === copy.nid ? copy : (history.nodeAsOf(copy, unit.nid) as NodeCopy);
  for (const [slot, address] of unit.addresses.entries()) {
    const isStored = !isCluster(unit) || (slot > 0 && !isUnwritten(address));
    if (isStored && !blocks.isUnchanged(address, holder, unit.slot + slot)) return false;
  }
  return !isCluster(unit) || !clusterFault(history.fs, inode, unit.addresses, { key, first: unit.index });
}

function contentOf(blocks: OldBlocks, copy: NodeCopy, state: FileState, later: LaterStates): VersionContent {
  const { fs } = blocks.history;
  const { blockSize } = fs.sb;
  const { inode } = state;
  const size = inode.get('size');
  if (size === 0) return { size, missing: [], content: () => [] };
  // Linux can write an inode before the inline data that its size already counts.
  const lacksInlineData = inode.is('data') && !inode.is('dataExists') && inode.get('generation') !== 0;
  const encrypted = inode.advises('encrypted') && (!state.key || inode.is('data'));
  if (encrypted || inode.failsChecksum || lacksInlineData)
    return { size, missing: [{ start: 0, end: size }], encrypted, content: () => [] };

  // A lost later copy could have recorded an update in place.
  const isFollowed = blocks.history.hasKnownSuccessor(copy);
  const stamp = stampOf(inode);
  const lost = [...state.unknown];
  const kept: Unit[] = [];
  for (const unit of state.units) {
    if (unit.index * blockSize >= size) continue;
    const isUnchanged = isFollowed && !later.mayHaveChanged(unit, inode.ino, stamp);
    if (isUnchanged && isIntact(blocks, copy, state, unit)) kept.push(unit);
    else lost.push({ start: unit.index, end: unit.index + unit.addresses.length });
  }
  return { size, missing: missingBytes(lost, blockSize, size), content: () => readUnits(fs, state, kept) };
}

function* versionsOf(
  ino: number,
  copies: NodeCopy[],
  past: PastFilesystem,
  blocks: OldBlocks,
): Generator<FileVersion> {
  const { history } = blocks;
  const { fs } = history;
  const entry = fs.nat.get(ino);
  const live = unlessCorrupt(() => fs.inode(ino));
  const isDamaged = !live && entry.ino === ino && entry.address !== ADDRESS.none;
  let identity = live && identityOf(live);
  let later = new LaterStates();
  if (live?.type === 'file') later.add(stateOf(fs, live));
  for (const copy of copies.toReversed()) {
    const inode = copy.ino === ino ? history.inode(copy) : undefined;
    if (inode?.type !== 'file') continue;
    if (identityOf(inode) !== identity) {
      identity = identityOf(inode);
      later = new LaterStates();
    }
    // What follows the checkpoint counts only once recovery has applied it.
    const isApplied = copy.isFsynced && (fs.dirtyNodes.has(ino) || fs.nat.freed.has(ino));
    if (copy.epoch >= fs.checkpoint.version && !isApplied && entry.address !== copy.address) continue;
    const isCurrent = live && entry.address === copy.address && !fs.dirtyNodes.has(ino);
    if (isCurrent) continue;
    const state = past.stateAt(copy);
    if (!later.last || !isSameVersion(state, later.last)) {
      yield {
        ino,
        serial: copy.order,
        path: pathAt(history, inode, copy.epoch),
        isDeleted: !later.last && !isDamaged,
        mode: inode.get('mode') & PERMISSION_MASK,
        uid: inode.get('uid'),
        gid: inode.get('gid'),
        mtime: inode.get('mtime'),
        ...contentOf(blocks, copy, state, later),
      };
    }
    later.add(state);
  }
}

export function* pastVersions({ fs, isRescued }: Mounted): Generator<FileVersion> {
  // Nothing can be proven without the tables, or without the summaries that the read-only layout lacks.
  if (isRescued || has(fs.sb, 'ro')) return;
  const history = new NodeHistory(fs);
  const past = new PastFilesystem(history);
  const blocks = new OldBlocks(history);
  const hidden = quotaFiles(fs.sb).map(({ ino }) => ino);
  for (const [ino, copies] of history.byNid) {
    const isUntouched = copies.length === 1 && fs.nat.get(ino).address === copies[0].address;
    if (hidden.includes(ino) || (isUntouched && !fs.dirtyNodes.has(ino))) continue;
    fs.trimCache();
    yield* versionsOf(ino, copies, past, blocks);
  }
}
