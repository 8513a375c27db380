// Mounting: works out what Linux would show after its own mount, without writing to the image.
//
// 1. Read the superblock as it is stored, or a backup if it is damaged, and through it find the journal.
// 2. If the superblock asks for recovery, scan the journal for committed transactions.
// 3. Lay their blocks over the disk, in memory, and read the superblock again, since the journal may hold a later one.
// 4. Replay the fast commits and finish the orphans in that same overlay.
//
// Damage to the journal or the orphan list does not fail the mount. It becomes a problem, and the tree is shown as
// far as it can be. An editor makes steps 3 and 4 permanent; see write/maintenance.ts.
import { concat } from '../../../base/bytes.js';
import { corrupt, FlashfsError, hasCode } from '../../../base/errors.js';
import { formatSize } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { MountOptions } from '../../../vfs/contract/format.js';
import { attempt, failedChecksum, type Problem } from '../../shared/problem.js';
import { formatUuid } from '../../shared/uuid.js';
import { misplacedTable } from '../check/placement.js';
import { replayPlan } from '../jbd/recover.js';
import { type JournalScan, scanJournal } from '../jbd/scan.js';
import { readLogged, type Transaction } from '../jbd/transaction.js';
import { SUPERBLOCK } from '../layout.js';
import { has, unreadableFeatures } from '../structures/features.js';
import { type BlockSource, Filesystem, writeHome } from '../structures/filesystem.js';
import { descriptorPlace } from '../structures/geometry.js';
import { Inode } from '../structures/inode.js';
import { parseSuperblock, superblockPlace } from '../structures/superblock.js';
import { Allocator } from '../write/allocator.js';
import { replayFastCommits } from '../write/fast-commits.js';
import { requireBoundedQuotaWork, updateQuotas } from '../write/quotas.js';
import { deleteInode, releaseBlocks } from '../write/release.js';
import { restoreFromBackups } from './backup.js';
import { type FastCommit, readFastCommits } from './fast-commits.js';
import { externalLog, internalLog, isExternal, type Log } from './journal-place.js';
import { type Orphan, orphansOf, removeOrphan } from './orphans.js';

export interface Mounted {
  disk: Disk;
  /** What backups supply for the blocks of a damaged superblock and damaged descriptors. */
  restoredBlocks: Map<number, Uint8Array>;
  /** The file system as it lies on the disk, with those blocks, before recovery. */
  stored: Filesystem;
  /** The file system after the journal is replayed and the orphans are finished. */
  recovered: Filesystem;
  journal?: { log: Log; scan: JournalScan };
  /** The transactions that were replayed to get `recovered`. */
  transactions: Transaction[];
  /** The fast commits that were replayed after them, and the new content of the blocks that those change. */
  fastCommits: FastCommit[];
  fastCommitBlocks: Map<number, Uint8Array>;
  orphans: Orphan[];
  /** Damage that may affect the files. Every command reports it. */
  problems: Problem[];
  /** Findings that do not affect the files. Only `fsck` reports them. */
  checkOnlyProblems: Problem[];
}

/** A truncated dump may claim this many groups, however short it is. More must fit in the image. */
const MAX_UNSTORED_GROUPS = 1 << 16;
/** Two bitmaps and an inode table. */
const MIN_GROUP_BLOCKS = 3;

/** A disk with some blocks replaced in memory. */
class RecoveredDisk implements BlockSource {
  private readonly disk: Disk;
  private readonly replaced = new Map<number, () => Uint8Array>();

  constructor(disk: Disk, restored: Map<number, Uint8Array>, log?: Log, transactions: Transaction[] = []) {
    this.disk = disk;
    for (const [block, bytes] of restored) this.write(block, bytes);
    if (!log) return;
    for (const [home, copy] of replayPlan(transactions)) this.replaced.set(home, () => readLogged(log, copy));
  }

  read(block: number, count = 1): Uint8Array {
    if (this.replaced.size === 0) return this.disk.read(block, count);
    const blocks = Array.from({ length: count }, (_, index) => block + index);
    if (!blocks.some((each) => this.replaced.has(each))) return this.disk.read(block, count);
    return concat(blocks.map((each) => this.replaced.get(each)?.() ?? this.disk.read(each)));
  }

  write(block: number, bytes: Uint8Array): void {
    this.replaced.set(block, () => bytes);
  }
}

/** Reads the superblock through `source`, since a journal may hold a later one than the disk. */
export function openFilesystem(disk: Disk, source: BlockSource = disk): Filesystem {
  const { block, at } = superblockPlace(disk);
  const sb = parseSuperblock(source.read(block).subarray(at, at + SUPERBLOCK.size));
  if (sb?.blockSize !== disk.blockSize || has(sb, 'journal_dev')) throw corrupt('the superblock is damaged');
  const unreadable = unreadableFeatures(sb);
  if (unreadable.length > 0)
    throw new FlashfsError(
      'unsupported',
      `the image has the ext feature ${unreadable.join(', ')}, which flashfs does not read`,
    );
  const fs = new Filesystem(source, sb, Math.min(disk.blockCount, disk.storedBlocks));
  if (
    sb.groupCount * sb.descriptorSize > disk.contents.size ||
    descriptorPlace(sb, 0).block >= fs.storedBlocks
  )
    throw corrupt(`the image is too short even for the descriptors of its ${sb.groupCount} groups`);
  if (sb.groupCount > Math.max(MAX_UNSTORED_GROUPS, fs.storedBlocks / MIN_GROUP_BLOCKS))
    throw corrupt(`the image is far too short for its ${sb.groupCount} groups`);
  return fs;
}

function loadJournal(mounted: Mounted, external: Disk | undefined): void {
  const { stored, disk } = mounted;
  const { sb } = stored;
  const isNeeded = has(sb, 'needs_recovery');
  const problems = isNeeded ? mounted.problems : mounted.checkOnlyProblems;
  const given = external && externalLog(sb, external);
  if (!has(sb, 'has_journal')) return;
  if (isExternal(sb) && !given) {
    const message = `the journal is on another device, ${formatUuid(sb.journalUuid)}; give that with --journal`;
    problems.push({ code: 'journal-missing', severity: isNeeded ? 'error' : 'note', message });
    return;
  }
  try {
    const log = given ?? internalLog(stored, disk);
    const scan = scanJournal(log, disk.blockCount);
    if (isNeeded) {
      // Replaying such a block would change the log that is being replayed.
      for (const block of replayPlan(scan.transactions).keys())
        if (log.occupies(block)) throw corrupt(`the journal logs block ${block}, which is one of its own`);
    }
    mounted.journal = { log, scan };
    for (const { code, severity, message, offset = 0 } of scan.findings) {
      const block = log.homeOf(offset / sb.blockSize);
      const list = severity === 'error' ? problems : mounted.checkOnlyProblems;
      list.push({ code, severity, message, block });
    }
    if (scan.superblock.userCount > 1) {
      const message = `the journal's superblock counts ${scan.superblock.userCount} file systems that share it`;
      mounted.checkOnlyProblems.push({ code: 'bad-journal', message });
    }
    if (isNeeded) mounted.transactions = scan.transactions;
    else if (scan.transactions.length > 0) {
      const message =
        'the journal holds transactions, but the superblock asks for no recovery, so Linux drops them';
      problems.push({ code: 'journal-ignored', severity: 'warning', message });
    }
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported')) throw error;
    problems.push({ code: 'bad-journal', message: error.message });
  }
}

function transactionsUntil(all: Transaction[], until: number): Transaction[] {
  const index = all.findIndex(({ sequence }) => sequence === until);
  if (index >= 0) return all.slice(0, index + 1);
  const pending =
    all.length === 0
      ? 'none is pending'
      : `the pending ones are ${all[0].sequence} to ${all.at(-1)?.sequence}`;
  throw new FlashfsError('invalid', `--until names transaction ${until}, but ${pending}`);
}

/** All of them are replayed, or none. */
function loadFastCommits(mounted: Mounted, view: RecoveredDisk): void {
  const { journal, stored, recovered, disk } = mounted;
  if (!journal || !has(stored.sb, 'needs_recovery')) return;
  const { log, scan } = journal;
  if (scan.fastCommitBlocks === 0 || scan.abandoned.length > 0) return;
  try {
    const commits = readFastCommits(log.log, scan, recovered.sb.inodeSize);
    const misplaced = misplacedTable(recovered);
    if (misplaced) throw corrupt(misplaced.message);
    mounted.fastCommitBlocks = replayFastCommits(recovered, view, commits);
    mounted.fastCommits = commits;
  } catch (error) {
    if (!hasCode(error, 'corrupt', 'unsupported', 'no-space', 'limit')) throw error;
    const message = `the fast commits cannot be replayed (${error.message}), so the latest fsynced changes are missing`;
    mounted.problems.push({ code: 'journal-fast-commit', message, advice: 'try e2fsck on a copy' });
    return;
  }
  for (const [block, bytes] of mounted.fastCommitBlocks) view.write(block, bytes);
  mounted.recovered = openFilesystem(disk, view);
}

function finishOrphans(mounted: Mounted, view: RecoveredDisk): void {
  const fs = mounted.recovered;
  const allocator = new Allocator(fs);
  const note = (problem: Problem): void => void mounted.problems.push(problem);
  attempt(note, { code: 'bad-orphan' }, () => {
    const orphans = orphansOf(fs);
    requireBoundedQuotaWork(fs, orphans.length);
    // With a misplaced table, freeing the orphans would write over something else. A truncated dump is exempt:
    // its later tables are missing rather than misplaced, and it is never written to.
    const isWhole = fs.storedBlocks === fs.sb.blockCount;
    const misplaced = orphans.length > 0 && isWhole && misplacedTable(fs);
    if (misplaced) throw corrupt(`the orphans cannot be freed: ${misplaced.message}`);
    for (const { ino, isDeleted, fileEntry } of orphans) {
      const inode = new Inode(fs, ino);
      releaseBlocks(allocator, inode);
      removeOrphan(inode, fileEntry);
      if (isDeleted) deleteInode(allocator, inode, 0);
    }
    updateQuotas(allocator);
    writeHome(fs.takeChanges(), view);
    mounted.orphans = orphans;
  });
  fs.dropChanges();
}

export function mount(device: Disk, { settings, disks }: MountOptions): Mounted {
  // A journal may hold the growth of a file system that was being resized.
  const blockCount = Math.max(device.blockCount, device.storedBlocks);
  const disk = device.withGeometry({ blockSize: device.blockSize, blockCount });
  const until = settings?.until as number | undefined;
  const restoration = restoreFromBackups(disk.contents);
  const restoredBlocks = restoration?.blocks ?? new Map<number, Uint8Array>();
  const stored = openFilesystem(disk, new RecoveredDisk(disk, restoredBlocks));
  const mounted: Mounted = {
    disk,
    restoredBlocks,
    stored,
    recovered: stored,
    transactions: [],
    fastCommits: [],
    fastCommitBlocks: new Map(),
    orphans: [],
    problems: [],
    checkOnlyProblems: [],
  };
  if (restoration)
    mounted.problems.push({
      code: 'backup-used',
      message: restoration.message,
      block: superblockPlace(disk).block,
    });
  loadJournal(mounted, disks?.journal);
  if (until !== undefined) mounted.transactions = transactionsUntil(mounted.transactions, until);
  const view = new RecoveredDisk(disk, restoredBlocks, mounted.journal?.log, mounted.transactions);
  mounted.recovered = openFilesystem(disk, view);
  const { sb, storedBlocks } = mounted.recovered;
  if (!sb.checksumOk)
    mounted.problems.push(failedChecksum('the superblock', undefined, superblockPlace(sb).block));
  const missing = Math.max(sb.blockCount - storedBlocks, stored.sb.blockCount - stored.storedBlocks);
  if (missing > 0) {
    const message = `the image ends ${formatSize(missing * sb.blockSize)} before its file system does`;
    const advice = "dump all of it again, or save what is there with 'flashfs extract'";
    mounted.problems.push({ code: 'truncated', message, block: storedBlocks, advice });
  }
  if (until === undefined) loadFastCommits(mounted, view);
  finishOrphans(mounted, view);
  return mounted;
}
