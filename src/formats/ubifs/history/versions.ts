// The earlier versions of UBIFS files.
//
// An obsolete node stays on flash until its LEB is erased. survivors.ts gathers all that are left, past-file.ts replays
// each file's nodes and finds where one write ends and the next begins, and paths.ts finds the names of the time.
//
// The newest surviving node of a block need not be the one that a version had: a later one may have been erased. So a
// block counts only if it is known to have been live until some time, and no sequence number is missing from then to
// the version's. A node is known to have been live until
//   - today, if it still is;
//   - a commit whose index nodes survive and lead to it (commits.ts);
//   - the newest node before it in its LEB, since it was written or copied there after that one.
// The inode node, which gives the size, needs the same proof, and a hole needs a commit or an unbroken run of numbers.
//
// A version's serial number is the sequence number of its last node.
import { copyOf } from '../../../base/bytes.js';
import { ExtentMap, mergeRanges } from '../../../base/extent-map.js';
import type { ByteString } from '../../../base/names.js';
import { type Range, sum } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { HistoryBudget } from '../../shared/history/budget.js';
import { replayTo, type VersionEnd } from '../../shared/history/replay.js';
import { attributesOf, missingBytes, type VersionContent } from '../../shared/history/version.js';
import { BLOCK_SIZE, LIMITS } from '../layout.js';
import { unpackData } from '../read/content.js';
import { decryptData } from '../read/encryption.js';
import type { Opened } from '../repair/open.js';
import { decodeData } from '../structures/leaves.js';
import type { Place } from '../structures/node.js';
import { holesIn, type OldIndex, type OldLeaf } from './commits.js';
import { PastKeys } from './keys.js';
import type { FileNode, OldBlock, OldInode } from './node-table.js';
import { endOf, findWriteEnds, PastFile } from './past-file.js';
import { PastPaths } from './paths.js';
import { Survivors } from './survivors.js';
import { areAllFilesUntouched } from './untouched.js';

/** For a file of which only data is left. */
const UNKNOWN_ATTRIBUTES = { mode: 0o600, uid: 0, gid: 0, mtime: 0 };

interface Proven {
  blocks: OldBlock[];
  missing: Range[];
}

/** Leaves out inode nodes that change nothing of the content, where they would only put a gap before a version's end. */
function contentChanges(nodes: FileNode[], survivors: Survivors): FileNode[] {
  const changes: FileNode[] = [];
  let inode: OldInode | undefined;
  // Linux gives out an inode number again only if a power cut has undone its first use.
  const created = nodes.findLast((node) => node.kind === 'inode')?.creatSqnum ?? 0;
  for (const node of nodes) {
    if (node.sqnum < created || node.size > LIMITS.fileSize) continue;
    if (node.kind === 'inode') {
      const isSame = node.size === inode?.size && node.mtime === inode.mtime;
      if (
        isSame &&
        (node.nlink === 0 || !survivors.hasAllBetween(changes[changes.length - 1].sqnum, node.sqnum))
      )
        continue;
      inode = node;
    }
    changes.push(node);
  }
  return changes;
}

/** What can be proven of the file at this time, given the ranges of blocks that were holes. */
function proveAt(time: number, file: PastFile, holes: Range[], survivors: Survivors): Proven {
  const isProven = (leaf?: OldLeaf): boolean =>
    leaf !== undefined && survivors.hasAllBetween(leaf.liveUntil, time);
  const blocks = [...file.blocks.within()].map(({ value }) => value).filter((block) => isProven(block));
  const known = new ExtentMap<true>();
  for (const { start, end } of holes) known.set(start, Math.min(end, Number.MAX_SAFE_INTEGER), true);
  for (const { start, end } of file.blocks.within()) known.clear(start, end);
  for (const { block } of blocks) known.set(block, block + 1, true);
  const missing = missingBytes([...known.gaps(0, Math.ceil(file.size / BLOCK_SIZE))], BLOCK_SIZE, file.size);
  // One missing byte stands for an end that is not known.
  if (!isProven(file.inode) && file.size > 0) missing.push({ start: file.size - 1, end: file.size });
  return { blocks, missing };
}

/** Where the version's last write may have gone on, in nodes that are erased or were never stored. */
function unfinishedFrom(
  file: PastFile,
  { node, next }: VersionEnd<FileNode>,
  survivors: Survivors,
): number | undefined {
  const isLastWord = survivors.hasAllBetween(node.sqnum, next?.sqnum ?? survivors.newest);
  if (node.kind === 'inode') return isLastWord && node.nlink > 0 ? undefined : file.grownFrom;
  const reachesStatedEnd = endOf(node) === file.inode?.size;
  return isLastWord || reachesStatedEnd ? undefined : Math.min(endOf(node), file.size - 1);
}

function prove(inum: number, file: PastFile, end: VersionEnd<FileNode>, survivors: Survivors): Proven {
  const holes = [{ start: Math.ceil(file.holesFrom / BLOCK_SIZE), end: Infinity }];
  const atEnd = proveAt(end.node.sqnum, file, holes, survivors);
  const start = unfinishedFrom(file, end, survivors);
  if (start !== undefined) atEnd.missing.push({ start, end: file.size });
  atEnd.missing = mergeRanges(atEnd.missing);

  const commit: OldIndex | undefined = file.inode?.commit;
  const showsVersion = commit && commit.time >= end.node.sqnum && commit.time < (end.next?.sqnum ?? Infinity);
  if (!showsVersion || atEnd.missing.length === 0) return atEnd;
  const atCommit = proveAt(commit.time, file, holesIn(commit, inum), survivors);
  atCommit.missing = mergeRanges(atCommit.missing);
  const lostBytes = ({ missing }: Proven): number => sum(missing, (range) => range.end - range.start);
  return lostBytes(atCommit) < lostBytes(atEnd) ? atCommit : atEnd;
}

function contentOf({ blocks, missing }: Proven, size: number, key?: InodeKey): VersionContent {
  function* content(): Generator<Chunk> {
    let passed = 0;
    for (const block of blocks) {
      const offset = block.block * BLOCK_SIZE;
      while (missing[passed]?.end <= offset) passed++;
      const end = Math.min(size, missing[passed]?.start ?? size);
      if (end <= offset) continue;
      const node = decodeData(block.read());
      const bytes = unpackData(key ? decryptData(node, key) : node);
      yield { offset, bytes: copyOf(bytes.subarray(0, end - offset)) };
    }
  }
  return { size, missing, content };
}

/** Without the whole journal, what the index leads to may have been replaced since. */
function provablyLive({ fs, mounted, problems }: Opened): Iterable<Place> {
  const hasJournal =
    mounted?.isReplayed && !problems.some(({ code }) => code === 'bad-log' || code === 'bad-journal');
  return hasJournal ? fs.tnc.allLeaves(() => undefined) : [];
}

/** `exists` tells whether an inode is in today's tree. */
export function* pastVersions(
  opened: Opened,
  keyring: Keyring,
  exists: (inum: number) => boolean,
  report: Report,
): Generator<FileVersion> {
  if (areAllFilesUntouched(opened.fs, exists)) return;
  const survivors = new Survivors(opened.fs.reader, provablyLive(opened));
  const keys = new PastKeys(survivors, keyring);
  const paths = new PastPaths(survivors.entries(), (entry) => keys.nameOf(entry));
  const budget = new HistoryBudget(survivors.fileNodeCount, report);
  for (const ino of survivors.inums()) {
    const all = survivors.nodesOf(ino);
    const nodes = contentChanges(all, survivors);
    const dataBytes = sum(nodes, (node) => (node.kind === 'data' ? node.size : 0));
    if (dataBytes === 0) continue;
    const isCurrent = exists(ino);
    const ends = findWriteEnds(nodes, survivors);
    if (isCurrent) ends.pop();
    const path = (): ByteString => paths.pathAt(ino, Infinity);
    const chosen = budget.choose(ends, { ino, nodes: nodes.length, dataBytes, path });

    const key = keys.keyOf(ino);
    const isLocked = !key && nodes.some(({ isEncrypted }) => isEncrypted);
    const versions: FileVersion[] = [];
    for (const [end, file] of replayTo(chosen, [nodes], () => new PastFile(survivors))) {
      const proven = prove(ino, file, end, survivors);
      const isPieceOfCurrent =
        isCurrent &&
        proven.missing.length > 0 &&
        proven.blocks.every(({ liveUntil }) => liveUntil === Infinity);
      if (isPieceOfCurrent || proven.blocks.length === 0 || file.size === 0) continue;
      const inode = file.inode ?? all.find((node) => node.kind === 'inode');
      versions.push({
        ino,
        serial: end.node.sqnum,
        path: paths.pathAt(ino, end.next?.sqnum ?? Infinity),
        isDeleted: false,
        encrypted: isLocked,
        ...attributesOf(inode ?? UNKNOWN_ATTRIBUTES),
        ...contentOf(
          isLocked ? { blocks: [], missing: [{ start: 0, end: file.size }] } : proven,
          file.size,
          key,
        ),
      });
    }
    const last = versions.at(-1);
    if (last && !isCurrent) Object.assign(last, { isDeleted: true, path: path() });
    yield* versions;
  }
}
