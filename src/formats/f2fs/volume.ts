import { type ByteString, fromCString, printable } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import { prepareZstdEncoder } from '../../codecs/compression/zstd-encoder.js';
import type { Disk } from '../../mtd/chip/disk.js';
import type { Costs } from '../../vfs/contract/costs.js';
import type { Editor, EditorOptions, PendingStep } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { GivenKey } from '../../vfs/contract/format.js';
import type { FileVersion } from '../../vfs/contract/history.js';
import {
  type Chunk,
  isDevice,
  PERMISSION_MASK,
  type Stat,
  unpackDevice,
  type Xattrs,
} from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import { addNanoseconds, NANOSECONDS_FIELD } from '../../vfs/contract/times.js';
import type { Usage } from '../../vfs/contract/usage.js';
import type {
  DirectoryEntry,
  DumpFilter,
  DumpRecord,
  FileExtent,
  Volume,
  VolumeInfo,
} from '../../vfs/contract/volume.js';
import { pathsByInode } from '../../vfs/tree/walk.js';
import { auditEncryption, UNDECRYPTABLE_NAME } from '../shared/fscrypt/audit.js';
import { shownTarget } from '../shared/fscrypt/inode-key.js';
import { Keyring } from '../shared/fscrypt/keyring.js';
import { noKeyName } from '../shared/fscrypt/no-key-name.js';
import { attempt, type Problem, publishProblems } from '../shared/problem.js';
import { cappedLosses, MAX_PROBLEMS, OVER_BUDGET, ReadBudget } from '../shared/read-budget.js';
import { Audit } from './check/audit.js';
import { lacksEncryptionContext } from './check/flags.js';
import { ReadingChecks } from './check/on-read.js';
import { compareTables } from './check/tables.js';
import { pastVersions } from './history/versions.js';
import { describe, settingsWithoutOption } from './inspect/describe.js';
import { dump } from './inspect/dump.js';
import { mapFile } from './inspect/extents.js';
import { usage } from './inspect/usage.js';
import { CHECKPOINT_FLAG, INO, LE, LOG, SEGMENT } from './layout.js';
import { readContent, storedTarget, TARGET_HOLDS_NUL } from './read/content.js';
import { type Mounted, mount } from './read/mount.js';
import { storedTree } from './read/stored-tree.js';
import { freeSegments } from './resize/rewrite.js';
import type { Inode } from './structures/inode.js';
import { has } from './structures/superblock.js';
import { Directory, isDot } from './tree/directory.js';
import { contentKey, findKey, findShown, plainName } from './tree/encryption.js';
import type { Filesystem } from './tree/filesystem.js';
import { limitsOf, settingsOf } from './tree/settings.js';
import { fullName, fullValue, isMalformed, readXattrs } from './tree/xattr.js';
import { F2fsEditor } from './write/editor.js';
import { ReadOnlyLayoutEditor } from './write/read-only-editor.js';

/** A mounted F2FS volume. Damage that a read meets is collected for `findings`, and the read goes on. */
export class F2fsVolume implements Volume {
  readonly root: number = INO.root;
  readonly limits: Limits;
  readonly mounted: Mounted;
  private readonly fs: Filesystem;
  private readonly keyring: Keyring;
  /** The problems that reads have met, keyed by their JSON so that each is listed once. */
  private readonly problems = new Map<string, Problem>();
  private budget: ReadBudget;
  /** Absent for a rescued tree, which is reported as damaged anyway, and in an edit, which starts with a full check. */
  private checks?: ReadingChecks;

  constructor(disk: Disk, replay: boolean, keys?: readonly GivenKey[]) {
    this.mounted = mount(disk, replay);
    this.fs = this.mounted.fs;
    this.keyring = new Keyring(storedTree(this.fs), keys);
    this.fs.keyring = this.keyring;
    this.limits = limitsOf(this.fs.sb);
    this.budget = new ReadBudget(this.fs.disk.storedBlocks);
    if (!this.mounted.isRescued) this.checks = new ReadingChecks(this.fs, (problem) => this.note(problem));
  }

  stat(ino: number): Stat {
    const inode = this.inode(ino);
    const { type } = inode;
    const size = type === 'file' || type === 'symlink' ? inode.get('size') : 0;
    const stat: Stat = {
      ino,
      type,
      mode: inode.get('mode') & PERMISSION_MASK,
      uid: inode.get('uid'),
      gid: inode.get('gid'),
      atime: inode.get('atime'),
      mtime: inode.get('mtime'),
      ctime: inode.get('ctime'),
      nlink: inode.get('links'),
      size,
    };
    addNanoseconds(stat, (name) => inode.get(NANOSECONDS_FIELD[name]));
    // The first word has the old 16-bit device number. If it is zero, the second has the new form.
    if (isDevice(type))
      stat.device = unpackDevice(
        inode.node.word(inode.words.first) || inode.node.word(inode.words.first + 1),
      );
    if (inode.advises('encrypted')) stat[findKey(this.fs, inode) ? 'decrypted' : 'encrypted'] = true;
    return Object.assign(stat, settingsOf(this.fs.sb, inode));
  }

  list(directory: number): DirectoryEntry[] {
    const inode = this.inode(directory);
    const lose = cappedLosses((problem) => this.note(problem));
    const onLoss = (message: string): void => lose({ code: 'bad-node', message, ino: directory });
    const take = this.budget.startPass(directory);
    const stored = new Directory(this.fs, inode);
    const entries = stored.entries(onLoss, () => {
      const isAllowed = take(1);
      if (!isAllowed) onLoss(OVER_BUDGET);
      return isAllowed;
    });
    if (entries.some(({ name }) => name === ''))
      this.note({ code: 'bad-name', message: 'a name is empty or too long', ino: directory });
    const checkChild = this.checks?.checkDirectory(stored, entries);
    const key = findKey(this.fs, inode);
    const listed: DirectoryEntry[] = [];
    for (const entry of entries) {
      if (isDot(entry.name) || entry.name === '') continue;
      const name = plainName(inode, entry, key);
      if (key && !name) this.note({ code: 'bad-encryption', message: UNDECRYPTABLE_NAME, ino: directory });
      const child = { name: name ?? noKeyName(entry.name, entry.hash), ino: entry.ino };
      const childInode = this.openChild(directory, child);
      if (!childInode) continue;
      checkChild?.(entry, childInode);
      listed.push(child);
    }
    return listed;
  }

  lookup(directory: number, name: ByteString): number | undefined {
    const inode = this.inode(directory);
    const entry = this.attempt(directory, () => findShown(this.fs, inode, name));
    // The name may be missing because the directory is damaged.
    if (!entry && this.checks && !this.checks.hasChecked(directory)) this.list(directory);
    return entry && this.openChild(directory, { name, ino: entry.ino }) ? entry.ino : undefined;
  }

  readLink(ino: number): ByteString {
    const inode = this.inode(ino);
    const stored = storedTarget(this.fs, inode, this.read(ino));
    if (inode.advises('encrypted')) {
      const target = this.attempt(ino, () => shownTarget(stored, findKey(this.fs, inode)), 'bad-encryption');
      return target ?? ('' as ByteString);
    }
    if (stored.includes(0)) this.note({ code: 'bad-inode', message: TARGET_HOLDS_NUL, ino });
    return fromCString(stored);
  }

  read(ino: number): Iterable<Chunk> {
    const inode = this.inode(ino);
    const key = contentKey(this.fs, inode, 'read');
    const lose = cappedLosses((problem) => this.note(problem));
    const onLoss = (range: Range, reason: string): void =>
      lose({ code: 'bad-data', message: `${reason}, so these bytes read as zeros`, ino, range });
    this.checks?.checkFile(inode);
    return readContent(this.fs, inode, onLoss, this.budget, key);
  }

  xattrs(ino: number): Xattrs {
    const stored = this.attempt(ino, () => readXattrs(this.fs, this.inode(ino))) ?? [];
    if (stored.some(isMalformed))
      this.note({ code: 'bad-xattr', message: `an ACL of inode ${ino} is malformed`, ino });
    const xattrs = new Map<ByteString, Uint8Array>();
    for (const xattr of stored) {
      const name = fullName(xattr);
      const value = fullValue(xattr, LE);
      if (name && value) xattrs.set(name, value);
    }
    return xattrs;
  }

  describe(): VolumeInfo {
    return describe(this.mounted);
  }

  settingsWithoutOption(): string[] {
    return settingsWithoutOption(this.fs);
  }

  findings(): Finding[] {
    return [...this.mounted.findings, ...this.keyring.findings, ...this.publish([...this.problems.values()])];
  }

  check(): Finding[] {
    const findings = [...this.hazards(), ...this.keyring.findings];
    if (has(this.fs.sb, 'encrypt') && !findings.some(({ severity }) => severity === 'error'))
      findings.push(...this.publish(auditEncryption(storedTree(this.fs), this.keyring)));
    if (!(this.fs.checkpoint.flags & CHECKPOINT_FLAG.error)) return findings;
    // The error flag is an error only here. It need not stop an edit, which keeps the flag.
    const message = 'Linux has recorded an error, and will not mount the file system before a repair';
    return findings.map((finding) =>
      finding.code === 'needs-fsck' ? { ...finding, severity: 'error', message } : finding,
    );
  }

  /**
   * An edit needs the full check, because a wrong SIT would make it write over a file. The tables are compared with the
   * tree of the last checkpoint, since they know nothing yet of what recovery adds.
   */
  hazards(): Finding[] {
    const { fs, isRescued } = mount(this.fs.disk, false);
    fs.keyring = this.keyring;
    const audit = new Audit({ fs, isRescued }, false).run();
    const problems = [...audit.problems, ...(isRescued ? [] : compareTables(fs, audit))];
    if (!problems.some(({ severity = 'error' }) => severity === 'error'))
      problems.push(...this.checkRecovery());
    const notes = this.pending().map(
      ({ kind, ...step }): Finding => ({ ...step, code: kind, severity: 'note' }),
    );
    return [...this.mounted.findings, ...this.publish(problems), ...notes];
  }

  /**
   * What a sparse image must write even where it is zeros: the tables, and the rest of the segment where roll-forward
   * starts. A device that held this same image before can have nodes there with this checkpoint's version, and Linux
   * would bring their files back.
   */
  neverSkipped(): Range[] {
    const { sb, checkpoint } = this.fs;
    const start = this.fs.headAddress(LOG.warmNode);
    const end = start - checkpoint.heads[LOG.warmNode].offset + SEGMENT;
    return [
      { start: 0, end: sb.mainAt * sb.blockSize },
      { start: start * sb.blockSize, end: end * sb.blockSize },
    ];
  }

  leftBlank(): Range[] {
    return this.fs.isRewritten ? [...freeSegments(this.fs)] : [];
  }

  dump(filter: DumpFilter): Iterable<DumpRecord> {
    return dump(this.mounted, filter);
  }

  mapFile(ino: number): Iterable<FileExtent> {
    return mapFile(this.fs, this.inode(ino), this.budget);
  }

  history(): Iterable<FileVersion> {
    return pastVersions(this.mounted);
  }

  /** An inode counts its own block, its other nodes, its data and the blocks that are reserved for it. */
  costs(): Costs {
    const { blockCount, blockSize } = this.fs.sb;
    return {
      size: blockCount * blockSize,
      of: (ino) => Math.min(this.inode(ino).get('blocks'), blockCount) * blockSize,
    };
  }

  usage(): Usage {
    return usage(this.fs);
  }

  pending(): PendingStep[] {
    const { fsyncs, orphans } = this.mounted;
    const paths = fsyncs.length > 0 ? pathsByInode(this) : undefined;
    return [
      ...orphans.map((ino) => ({
        kind: 'unlinked-inode',
        message: `inode ${ino} was deleted while it was open`,
      })),
      ...fsyncs.map(({ address, ino, isInode, dentry }) => ({
        kind: 'fsync',
        message: `${isInode ? 'the inode' : 'a node'} of inode ${ino} was fsynced${dentry && isInode ? ', with its name' : ''}`,
        offset: address * this.fs.sb.blockSize,
        paths: paths?.get(ino),
      })),
    ];
  }

  async prepareEdit(): Promise<void> {
    if (has(this.fs.sb, 'compression')) await prepareZstdEncoder();
  }

  edit(options: EditorOptions): Editor {
    // The tree has been checked, and an edit may rightly give the same blocks to one file after another.
    this.budget = new ReadBudget();
    this.checks = undefined;
    return has(this.fs.sb, 'ro') ? new ReadOnlyLayoutEditor(this, options) : new F2fsEditor(this, options);
  }

  /** Recovery can succeed and still leave a tree that is inconsistent. */
  private checkRecovery(): Problem[] {
    const { fsyncs, orphans } = this.mounted;
    if (fsyncs.length + orphans.length === 0) return [];
    const [problem] = new Audit(mount(this.fs.disk, true), false).run().problems;
    return problem
      ? [{ code: 'bad-recovery', message: `after recovery, ${problem.message}`, ino: problem.ino }]
      : [];
  }

  /** The editor never calls the volume in the middle of changing a node, so it is safe to trim the cache here. */
  private inode(ino: number): Inode {
    this.fs.trimCache();
    return this.fs.inode(ino);
  }

  private note(problem: Problem): void {
    if (this.problems.size < MAX_PROBLEMS || problem.range)
      this.problems.set(JSON.stringify(problem), problem);
  }

  private attempt<T>(ino: number, work: () => T, code = 'bad-node', name?: ByteString): T | undefined {
    return attempt((problem) => this.note(problem), { code, ino, name }, work);
  }

  /** Undefined if it cannot be read, which is then noted. */
  private openChild(directory: number, { name, ino }: DirectoryEntry): Inode | undefined {
    const inode = this.attempt(directory, () => this.inode(ino), 'dangling-entry', name);
    if (inode?.failsChecksum && !this.fs.dirtyNodes.has(ino)) {
      this.note({
        code: 'inode-checksum',
        message: `inode ${ino} ('${printable(name)}') fails its checksum`,
        ino,
      });
    }
    if (inode && this.checks && lacksEncryptionContext(inode, this.fs))
      this.note({
        code: 'bad-inode',
        message: `inode ${ino} is marked as encrypted, but has no encryption context`,
        ino,
      });
    return inode;
  }

  private publish(problems: Problem[]): Finding[] {
    return publishProblems(this, problems, this.fs.sb.blockSize);
  }
}
