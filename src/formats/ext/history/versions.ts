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
import type { FileVersion } from '../../../vfs/contract/history.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import { decrypted } from '../../shared/fscrypt/inode-key.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { attributesOf, missingBytes, type VersionContent } from '../../shared/history/version.js';
import { scanJournal } from '../jbd/scan.js';
import { readContent, wholeContent } from '../read/content.js';
import { contextAmong } from '../read/encryption.js';
import { EVERY_BLOCK } from '../read/map.js';
import { type Mounted, openFilesystem } from '../read/mount.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { xattrsInInode } from '../structures/xattr.js';
import { OldBlocks } from './blocks.js';
import { type FileState, filesOf, modificationOf } from './files.js';
import { PastPaths } from './paths.js';
import { InodeStates } from './states.js';
import { Timeline } from './timeline.js';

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

function contentOf(oldBlocks: OldBlocks, state: FileState, keyring: Keyring): VersionContent {
  const { inode, last, owned, unknown, isLinked } = state;
  const { size } = inode;
  const { blockSize } = inode.fs.sb;
  const isMapSound = [...owned].every(
    ([block, ownership]) =>
      ownership.logical !== undefined || oldBlocks.isMapBlockKept(block, last, ownership),
  );
  // Only a context in the inode itself is surely the one of that time.
  const context = (): Uint8Array | undefined => contextAmong(xattrsInInode(inode));
  const key = inode.is('encrypted') ? keyring.find(inode.ino, context) : undefined;
  const isReadable = inode.is('encrypted') ? key && inode.hasBlocks : inode.hasBlocks || inlineContent(inode);
  const isAllUnknown = unknown.some(({ start, end }) => start === 0 && end === EVERY_BLOCK.end);
  const encrypted = inode.is('encrypted') && !key;
  if (!isMapSound || !isReadable || isAllUnknown)
    return { size, missing: missingBytes([EVERY_BLOCK], blockSize, size), encrypted, content: () => [] };

  const pieces: { offset: number; read: () => Uint8Array }[] = [];
  const lost = [...unknown];
  let end = 0;
  for (const [block, ownership] of owned) {
    const { logical } = ownership;
    if (logical === undefined || logical * blockSize >= size) continue;
    // In a file that is being deleted, a hole may be a block that is freed already.
    if (!isLinked) lost.push({ start: end, end: logical });
    end = logical + 1;
    const read = oldBlocks.readerOf(block, last, ownership);
    if (read) pieces.push({ offset: logical * blockSize, read });
    else lost.push({ start: logical, end });
  }
  if (!isLinked && inode.hasBlocks) lost.push({ start: end, end: EVERY_BLOCK.end });
  function* content(): Generator<Chunk> {
    if (!inode.hasBlocks && lost.length === 0) yield* readContent(inode, ignore);
    for (const { offset, read } of pieces)
      yield { offset, bytes: decrypted(read(), offset, key).subarray(0, size - offset) };
  }
  return { size, missing: missingBytes(lost, blockSize, size), content };
}

function* versionsOf(
  volume: Volume & { keyring: Keyring },
  mounted: Mounted,
  states: InodeStates,
  mountedStep: number,
): Generator<FileVersion> {
  const { fs, byIno, timeline } = states;
  const oldBlocks = new OldBlocks(states, mounted);
  let paths: PastPaths | undefined;
  for (const [ino, list] of byIno) {
    if (ino < fs.sb.firstIno || (list.length === 1 && list[0].isLinked)) continue;
    const liveGeneration = unlessCorrupt(() => {
      const inode = new Inode(fs, ino);
      return inode.get('links') > 0 ? inode.get('generation') : undefined;
    });
    for (const file of filesOf(states, ino)) {
      const known = file.filter(
        (state, n) => state.first <= mountedStep && isWorthListing(state, file[n - 1]),
      );
      const isLive = file[0].generation === liveGeneration && file.some(({ last }) => last >= mountedStep);
      for (const [index, state] of known.entries()) {
        const next = known[index + 1];
        if (next ? isRepeatedBy(state, next, timeline) : isLive) continue;
        // This walks the whole tree, so it waits until there is a version to name.
        paths ??= new PastPaths(states, volume, mountedStep);
        const path = paths.pathAt(ino, state.last);
        const attributes = attributesOf(state.inode.stat());
        yield {
          ino,
          serial: state.first,
          path,
          isDeleted: !next,
          ...attributes,
          ...contentOf(oldBlocks, state, volume.keyring),
        };
      }
    }
  }
}

/** `fs` is what `volume` shows. Once an editor has been at work, the journal is no longer as it was mounted. */
export function pastVersions(
  volume: Volume & { keyring: Keyring },
  mounted: Mounted,
  fs: Filesystem,
  isEdited: boolean,
): Iterable<FileVersion> {
  const { disk, journal, transactions, stored } = mounted;
  if (!journal) return [];
  const scan = isEdited ? scanJournal(journal.log, disk.blockCount) : journal.scan;
  const fastCommitBlocks = isEdited || fs === stored ? new Map() : mounted.fastCommitBlocks;
  const timeline = new Timeline(disk, journal.log, scan, fastCommitBlocks);
  const replayedAtMount = fs === stored ? 0 : transactions.length;
  const replayed = isEdited ? scan.transactions.length : replayedAtMount;
  const mountedStep = replayed === scan.transactions.length ? timeline.end : timeline.beforeReplay + replayed;
  const present = isEdited ? { ...mounted, stored: openFilesystem(disk) } : mounted;
  return versionsOf(volume, present, new InodeStates(fs, timeline), mountedStep);
}
