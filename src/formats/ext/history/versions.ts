// The earlier versions of ext3 and ext4 files.
//
// ext overwrites in place, so its only past is the journal, which keeps copies of metadata blocks until it wraps.
// timeline.ts puts the transactions in order. states.ts reads each inode's states from the copies of the inode tables,
// and files.ts follows the block map of each. blocks.ts then decides whether a data block still has the bytes of that
// time, and paths.ts finds the names in the copies of directory blocks.
//
// Each state is a version, unless the next repeats it. Its serial number is the step at which it began.

import { sameBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import type { Range } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import { missingBytes } from '../../shared/history/version.js';
import { scanJournal } from '../jbd/scan.js';
import { readContent, wholeContent } from '../read/content.js';
import { EVERY_BLOCK } from '../read/map.js';
import { type Mounted, openFilesystem } from '../read/mount.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { OldBlocks, type Source } from './blocks.js';
import { type FileState, filesOf, modificationOf } from './files.js';
import { PastPaths } from './paths.js';
import { InodeStates } from './states.js';
import { Timeline } from './timeline.js';

interface Piece {
  logical: number;
  block: number;
  source: Source;
}

const ignore = (): undefined => undefined;

const inlineContent = (inode: Inode): Uint8Array | undefined =>
  inode.size <= inode.fs.sb.inodeSize ? unlessCorrupt(() => wholeContent(inode, ignore)) : undefined;

/** Whether listing the earlier state would add nothing to the later. */
function isRepeatedBy(earlier: FileState, later: FileState, timeline: Timeline): boolean {
  if (modificationOf(earlier.inode) !== modificationOf(later.inode)) return false;
  if (!earlier.inode.hasBlocks) {
    const a = inlineContent(earlier.inode);
    const b = later.inode.hasBlocks ? undefined : inlineContent(later.inode);
    return a !== undefined && b !== undefined && sameBytes(a, b);
  }
  return (
    earlier.owned.size === later.owned.size &&
    earlier.unknown.length >= later.unknown.length &&
    [...earlier.owned].every(
      ([block, { logical }]) =>
        later.owned.has(block) &&
        later.owned.get(block)?.logical === logical &&
        timeline.copyAt(block, earlier.last)?.copy === timeline.copyAt(block, later.last)?.copy,
    )
  );
}

/** An unlinked state counts only if it has new data: a file deleted while open may have left no other. */
function isWorthListing({ isLinked, inode }: FileState, previous?: FileState): boolean {
  if (isLinked) return true;
  const isNew = !previous || modificationOf(inode) !== modificationOf(previous.inode);
  return isNew && inode.size > 0 && inode.space > 0;
}

class VersionFinder {
  private readonly mounted: Mounted;
  private readonly states: InodeStates;
  private readonly oldBlocks: OldBlocks;
  private readonly paths: () => PastPaths;
  private readonly mountedStep: number;

  constructor(volume: Volume, mounted: Mounted, states: InodeStates, mountedStep: number) {
    let paths: PastPaths | undefined;
    this.mounted = mounted;
    this.states = states;
    this.mountedStep = mountedStep;
    this.oldBlocks = new OldBlocks(states, mounted);
    this.paths = () => (paths ??= new PastPaths(states, volume, mountedStep));
  }

  *versions(): Generator<FileVersion> {
    const { fs, byIno, timeline } = this.states;
    for (const [ino, list] of byIno) {
      if (ino < fs.sb.firstIno || (list.length === 1 && list[0].isLinked)) continue;
      const liveGeneration = unlessCorrupt(() => {
        const inode = new Inode(fs, ino);
        return inode.get('links') > 0 ? inode.get('generation') : undefined;
      });
      for (const file of filesOf(this.states, ino)) {
        const known = file.filter(
          (state, index) => state.first <= this.mountedStep && isWorthListing(state, file[index - 1]),
        );
        const isLive =
          file[0].generation === liveGeneration && file.some(({ last }) => last >= this.mountedStep);
        for (const [index, fileState] of known.entries()) {
          const next = known[index + 1];
          if (next ? isRepeatedBy(fileState, next, timeline) : isLive) continue;
          yield this.version(fileState, !next);
        }
      }
    }
  }

  private version(fileState: FileState, isDeleted: boolean): FileVersion {
    const { inode, first, last } = fileState;
    const { ino, mode, uid, gid, mtime, size } = inode.stat();
    const { blockSize } = inode.fs.sb;
    const { pieces, lost } = this.locate(fileState);
    const isInline = !inode.hasBlocks && lost.length === 0;
    return {
      ino,
      serial: first,
      path: this.paths().pathAt(ino, last),
      isDeleted,
      mode,
      uid,
      gid,
      mtime,
      size,
      missing: missingBytes(lost, blockSize, size),
      content: () => (isInline ? readContent(inode, ignore) : this.read(pieces, size)),
    };
  }

  private locate({ inode, last, owned, unknown, isLinked }: FileState): { pieces: Piece[]; lost: Range[] } {
    const { oldBlocks } = this;
    const { timeline } = this.states;
    const isMapSound = [...owned].every(
      ([block, ownership]) =>
        ownership.logical !== undefined ||
        timeline.copyAt(block, last) ||
        oldBlocks.isHomeKept(block, last, ownership),
    );
    const isReadable = !inode.is('encrypted') && (inode.hasBlocks || inlineContent(inode));
    if (
      !isMapSound ||
      !isReadable ||
      unknown.some(({ start, end }) => start === 0 && end === EVERY_BLOCK.end)
    )
      return { pieces: [], lost: [EVERY_BLOCK] };
    const pieces: Piece[] = [];
    const lost = [...unknown];
    let end = 0;
    for (const [block, ownership] of owned) {
      const { logical } = ownership;
      if (logical === undefined || logical * inode.fs.sb.blockSize >= inode.size) continue;
      // In a file that is being deleted, a hole may be a block that is freed already.
      if (!isLinked) lost.push({ start: end, end: logical });
      end = logical + 1;
      const source = oldBlocks.sourceOf(block, last, ownership);
      if (source) pieces.push({ logical, block, source });
      else lost.push({ start: logical, end });
    }
    if (!isLinked && inode.hasBlocks) lost.push({ start: end, end: EVERY_BLOCK.end });
    return { pieces, lost };
  }

  private *read(pieces: Piece[], size: number): Generator<Chunk> {
    const { disk } = this.mounted;
    for (const { logical, block, source } of pieces) {
      const offset = logical * disk.blockSize;
      const bytes = source === 'home' ? disk.read(block) : this.states.timeline.read(source);
      yield { offset, bytes: bytes.subarray(0, size - offset) };
    }
  }
}

/** `fs` is what `volume` shows. Once an editor has been at work, the journal is no longer as it was mounted. */
export function pastVersions(
  volume: Volume,
  mounted: Mounted,
  fs: Filesystem,
  isEdited: boolean,
): Iterable<FileVersion> {
  const { disk, journal, transactions, stored } = mounted;
  if (!journal) return [];
  const scan = isEdited ? scanJournal(journal.log, disk.blockCount) : journal.scan;
  const timeline = new Timeline(disk, journal.log, scan);
  const replayedAtMount = fs === stored ? 0 : transactions.length;
  const replayed = isEdited ? scan.transactions.length : replayedAtMount;
  const mountedStep = replayed === scan.transactions.length ? timeline.end : timeline.beforeReplay + replayed;
  const present = isEdited ? { ...mounted, stored: openFilesystem(disk) } : mounted;
  return new VersionFinder(volume, present, new InodeStates(fs, timeline), mountedStep).versions();
}
