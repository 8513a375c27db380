// Turns the states that the journal holds into versions of files.

import { sameBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import type { Range } from '../../../base/numbers.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import { scanJournal } from '../jbd/scan.js';
import { readContent, wholeContent } from '../read/content.js';
import { EVERY_BLOCK } from '../read/map.js';
import { type Mounted, openFilesystem } from '../read/mount.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { BlockWitness, type Source } from './blocks.js';
import { livesOf, modificationOf, type Snapshot } from './files.js';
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

/** The later state says all that the earlier would. */
function isRepeatedBy(earlier: Snapshot, later: Snapshot, timeline: Timeline): boolean {
  if (modificationOf(earlier.inode) !== modificationOf(later.inode)) return false;
  if (!earlier.inode.hasBlocks) {
    const [a, b] = [earlier, later].map(({ inode }) => (inode.hasBlocks ? undefined : inlineContent(inode)));
    return a !== undefined && b !== undefined && sameBytes(a, b);
  }
  return (
    earlier.holdings.size === later.holdings.size &&
    earlier.unknown.length >= later.unknown.length &&
    [...earlier.holdings].every(
      ([block, { logical }]) =>
        later.holdings.has(block) &&
        later.holdings.get(block)?.logical === logical &&
        timeline.copyAt(block, earlier.last)?.copy === timeline.copyAt(block, later.last)?.copy,
    )
  );
}

class Historian {
  private readonly mounted: Mounted;
  private readonly states: InodeStates;
  private readonly witness: BlockWitness;
  private readonly paths: () => PastPaths;
  private readonly shown: number;

  constructor(volume: Volume, mounted: Mounted, states: InodeStates, shown: number) {
    let paths: PastPaths | undefined;
    this.mounted = mounted;
    this.states = states;
    this.shown = shown;
    this.witness = new BlockWitness(states, mounted);
    this.paths = () => (paths ??= new PastPaths(states, volume, shown));
  }

  *versions(): Generator<FileVersion> {
    const { fs, byIno, timeline } = this.states;
    for (const [ino, list] of byIno) {
      if (ino < fs.sb.firstIno || (list.length === 1 && list[0].isLinked)) continue;
      const live = unlessCorrupt(() => {
        const inode = new Inode(fs, ino);
        return inode.get('links') > 0 ? inode.get('generation') : undefined;
      });
      for (const life of livesOf(this.states, ino)) {
        const known = life.filter(
          ({ first, isLinked, inode }, index) =>
            first <= this.shown &&
            // A file that was deleted while open may be all that is known of it.
            (isLinked ||
              (inode.size > 0 &&
                inode.space > 0 &&
                (index === 0 || modificationOf(inode) !== modificationOf(life[index - 1].inode)))),
        );
        const isLive = life[0].generation === live && life.some(({ last }) => last >= this.shown);
        for (const [index, snapshot] of known.entries()) {
          const next = known[index + 1];
          if (next ? isRepeatedBy(snapshot, next, timeline) : isLive) continue;
          yield this.version(snapshot, !next);
        }
      }
    }
  }

  private version(snapshot: Snapshot, isDeleted: boolean): FileVersion {
    const { inode, first, last } = snapshot;
    const { ino, mode, uid, gid, mtime, size } = inode.stat();
    const { blockSize } = inode.fs.sb;
    const { pieces, lost } = this.locate(snapshot);
    const missing = lost
      .map(({ start, end }) => ({ start: start * blockSize, end: Math.min(size, end * blockSize) }))
      .filter(({ start, end }) => start < end);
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
      missing: mergeRanges(missing),
      content: () => (isInline ? readContent(inode, ignore) : this.read(pieces, size)),
    };
  }

  private locate({ inode, last, holdings, unknown, isLinked }: Snapshot): { pieces: Piece[]; lost: Range[] } {
    const { witness } = this;
    const { timeline } = this.states;
    const isMapSound = [...holdings].every(
      ([block, holding]) =>
        holding.logical !== undefined ||
        timeline.copyAt(block, last) ||
        witness.isHomeKept(block, last, holding),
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
    for (const [block, holding] of holdings) {
      const { logical } = holding;
      if (logical === undefined || logical * inode.fs.sb.blockSize >= inode.size) continue;
      // In a file that is being deleted, a hole may be a block that is freed already.
      if (!isLinked) lost.push({ start: end, end: logical });
      end = logical + 1;
      const source = witness.sourceOf(block, last, holding);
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
  const replayed = isEdited ? scan.transactions.length : fs === stored ? 0 : transactions.length;
  const shown = replayed === scan.transactions.length ? timeline.end : timeline.beforeReplay + replayed;
  const present = isEdited ? { ...mounted, stored: openFilesystem(disk) } : mounted;
  return new Historian(volume, present, new InodeStates(fs, timeline), shown).versions();
}
