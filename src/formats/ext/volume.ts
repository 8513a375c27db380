// A mounted ext2, ext3 or ext4, as the engine sees it.

import { foldNameOfAnyLength } from '../../base/casefold.js';
import { corrupt, unlessCorrupt } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import type { Costs } from '../../vfs/contract/costs.js';
import type { Editor, EditorOptions, PendingStep } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { GivenKey } from '../../vfs/contract/format.js';
import type { FileVersion } from '../../vfs/contract/history.js';
import type { Chunk, Stat, Xattrs } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { OptionValues } from '../../vfs/contract/options.js';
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
import { type InodeKey, shownTarget } from '../shared/fscrypt/inode-key.js';
import { Keyring } from '../shared/fscrypt/keyring.js';
import { attempt, failedChecksum, type Note, type Problem, publishProblems } from '../shared/problem.js';
import { capped } from '../shared/read-budget.js';
import { Audit } from './check/audit.js';
import { verifyBlocks, verifyEntries } from './check/on-read.js';
import type { Fault } from './check/state.js';
import { pastVersions } from './history/versions.js';
import { costs } from './inspect/costs.js';
import { describe } from './inspect/describe.js';
import { dump, mapFile } from './inspect/dump.js';
import { describePending, isRecoveryPending, needsReplay, pendingSteps } from './inspect/pending.js';
import { usage } from './inspect/usage.js';
import { INO, LE } from './layout.js';
import { limitsOf } from './limits.js';
import { rebuildOptions, settingsWithoutOption } from './mkfs/like.js';
import { linkTarget, readContent, storedTarget, xattrValue } from './read/content.js';
import { entriesOf, findEntry } from './read/directory.js';
import { contextOf, shownName, storedTree } from './read/encryption.js';
import type { Mounted } from './read/mount.js';
import { SystemZones } from './read/system-zones.js';
import { namedInode, requireSoundFlags } from './read/validity.js';
import { isDot } from './structures/dirents.js';
import { type Generation, generationOf, has } from './structures/features.js';
import type { Filesystem } from './structures/filesystem.js';
import { Inode } from './structures/inode.js';
import { storedXattrs, XATTRS, xattrChecksumOk } from './structures/xattr.js';
import { ExtEditor } from './write/editor.js';
import { type QuotaLimits, quotaLimitsOf } from './write/quotas.js';
import { requireWritable } from './write/refusals.js';

export class ExtVolume implements Volume {
  readonly root: number = INO.root;
  readonly limits: Limits;
  readonly mounted: Mounted;
  readonly keyring: Keyring;
  private readonly keys?: readonly GivenKey[];
  private fs: Filesystem;
  /** Whether an editor has replayed the journal and finished the orphans on the disk, and not just in memory. */
  private isRecoveryWritten = false;
  private auditAtMount?: Audit;
  private zones?: SystemZones;
  /** The parent of each directory that a listing has shown, to check its `..` against. */
  private readonly parents = new Map<number, number>([[INO.root, INO.root]]);
  /** The damage that reads have met, keyed so that each problem is kept once. */
  private readonly problems = new Map<string, Problem>();

  constructor(mounted: Mounted, replay: boolean, keys?: readonly GivenKey[]) {
    this.mounted = mounted;
    this.keys = keys;
    this.fs = replay ? mounted.recovered : mounted.stored;
    this.limits = limitsOf(this.fs.sb, generationOf(this.fs.sb) === 'ext4');
    if (this.inode(INO.root).type !== 'dir')
      throw corrupt("the root directory's inode is damaged; e2fsck may rescue the files");
    this.verify(this.inode(INO.root));
    this.keyring = new Keyring(storedTree(this.fs), keys);
  }

  /** Shows an editor's state from now on. */
  follow(fs: Filesystem): void {
    this.fs = fs;
    this.isRecoveryWritten = true;
  }

  stat(ino: number): Stat {
    const inode = this.inode(ino);
    const stat = inode.stat();
    if (inode.is('encrypted')) stat[this.findKey(inode) ? 'decrypted' : 'encrypted'] = true;
    return stat;
  }

  list(directory: number): DirectoryEntry[] {
    const inode = this.open(directory);
    const key = this.findKey(inode);
    const onDamage = (): void =>
      this.note({ code: 'bad-encryption', message: UNDECRYPTABLE_NAME, ino: directory });
    const entries = new Map<ByteString, DirectoryEntry>();
    const all = [...entriesOf(inode, this.note)];
    for (const entry of all) {
      if (isDot(entry.name)) continue;
      const { ino } = entry;
      const name = inode.is('encrypted') ? shownName(inode, entry, key, onDamage) : entry.name;
      const reject = (message: string): void =>
        this.note({ code: 'dangling-entry', message, ino: directory, name });
      if (name === '') reject('an entry has no name');
      else if (entries.has(name)) reject('the name appears twice in its directory');
      else if (this.isReadable(directory, { name, ino })) entries.set(name, { name, ino });
    }
    if (this.checksReads) {
      verifyEntries(inode, all, this.parents.get(directory), this.note);
      for (const { ino } of entries.values())
        if (this.inode(ino).type === 'dir') this.parents.set(ino, directory);
    }
    return [...entries.values()];
  }

  lookup(directory: number, name: ByteString): number | undefined {
    const inode = this.inode(directory);
    if (inode.is('encrypted')) return this.lookupEncrypted(inode, name);
    const entry = findEntry(inode, name, this.note);
    return entry && this.isReadable(directory, entry) ? entry.ino : undefined;
  }

  readLink(ino: number): ByteString {
    const inode = this.open(ino);
    const target = attempt(this.note, { code: 'bad-inode', ino }, () =>
      inode.is('encrypted')
        ? shownTarget(storedTarget(inode, this.note), this.findKey(inode))
        : linkTarget(inode, this.note),
    );
    return target ?? ('' as ByteString);
  }

  read(ino: number): Iterable<Chunk> {
    const inode = this.open(ino);
    if (!inode.is('encrypted')) return readContent(inode, this.note);
    if (!inode.hasBlocks) throw corrupt('it is encrypted, yet has inline data');
    return readContent(inode, this.note, this.keyring.require(ino, contextOf(inode)));
  }

  xattrs(ino: number): Xattrs {
    const inode = this.inode(ino);
    const shown = new Map<ByteString, Uint8Array>();
    attempt(this.note, { code: 'bad-xattr', ino }, () => {
      for (const xattr of storedXattrs(inode)) {
        const name = XATTRS.fullName(xattr);
        const value = name && XATTRS.fullValue({ ...xattr, value: xattrValue(inode, xattr, this.note) }, LE);
        if (name && !value) throw corrupt('an ACL is malformed');
        if (name && value && !shown.has(name)) shown.set(name, value);
      }
      const { xattrBlock } = inode;
      if (xattrBlock !== 0 && !xattrChecksumOk(this.fs, xattrBlock))
        this.note(failedChecksum('the xattr block', ino, xattrBlock));
    });
    return shown;
  }

  describe(): VolumeInfo {
    const info = describe(this.mounted, this.fs);
    return { ...info, needsReplay: info.needsReplay && !this.isRecoveryWritten };
  }

  rebuildAs(type: string): OptionValues {
    return rebuildOptions(this.fs.sb, this.mounted.journal?.scan.superblock.length, type as Generation);
  }

  settingsWithoutOption(type?: string): string[] {
    const { sb } = this.fs;
    const settings = settingsWithoutOption(sb, (type as Generation | undefined) ?? generationOf(sb));
    if (!this.quotaLimits()) settings.push('any limits in the quota files, which cannot be read');
    return settings;
  }

  /** Undefined if a quota file is damaged. */
  quotaLimits(): QuotaLimits | undefined {
    return unlessCorrupt(() => quotaLimitsOf(this.fs));
  }

  findings(): Finding[] {
    return [...this.keyring.findings, ...this.publish([...this.mounted.problems, ...this.problems.values()])];
  }

  /** Audits before an edit, which a wrong bitmap would send over a file's data. Throws if no change is possible. */
  hazards(): Finding[] {
    requireWritable(this.mounted);
    const mended = new Set(this.mendedByReplay());
    const audit = this.quickAudit();
    return this.withFaults(
      audit.faults.filter((fault) => !mended.has(fault)),
      audit,
    );
  }

  check(): Finding[] {
    const fs = this.afterRecovery;
    const audit = new Audit(fs, true);
    const findings = [...this.withFaults(audit.faults, audit), ...this.keyring.findings];
    if (!has(fs.sb, 'encrypt') || findings.some(({ severity }) => severity === 'error')) return findings;
    return [...findings, ...this.publish(auditEncryption(storedTree(fs), this.keyring))];
  }

  /** The wrong bitmaps and counts that replaying the journal leaves. A replay mends them if nothing else is wrong. */
  mendedByReplay(): Fault[] {
    if (this.isRecoveryWritten || this.mounted.transactions.length === 0) return [];
    const { faults, isUncertain } = this.quickAudit();
    return isUncertain ? [] : faults.filter(({ mend }) => mend);
  }

  dump(filter: DumpFilter): Iterable<DumpRecord> {
    return dump(this.mounted, this.fs, filter);
  }

  mapFile(ino: number): Iterable<FileExtent> {
    return mapFile(this.inode(ino));
  }

  history(): Iterable<FileVersion> {
    return pastVersions(this, this.mounted, this.fs, this.isRecoveryWritten);
  }

  costs(): Costs {
    return costs(this.fs, (ino) => this.inode(ino));
  }

  usage(): Usage {
    return usage(this.fs);
  }

  pending(): PendingStep[] {
    if (this.isRecoveryWritten || !needsReplay(this.mounted)) return [];
    const steps = pendingSteps(this.mounted, pathsByInode(new ExtVolume(this.mounted, true, this.keys)));
    const corrections = this.mendedByReplay().map(({ message }) => ({
      kind: 'correction',
      message: `once the journal is replayed, ${message}`,
    }));
    return [...steps, ...corrections];
  }

  edit(options: EditorOptions): Editor {
    return new ExtEditor(this, options);
  }

  private readonly keep = capped((problem) => this.problems.set(JSON.stringify(problem), problem));

  private readonly note: Note = (problem) => {
    if (!this.problems.has(JSON.stringify(problem))) this.keep(problem);
  };

  private inode(ino: number): Inode {
    return new Inode(this.fs, ino);
  }

  private findKey(inode: Inode): InodeKey | undefined {
    return inode.is('encrypted') ? this.keyring.find(inode.ino, () => contextOf(inode)) : undefined;
  }

  private lookupEncrypted(directory: Inode, name: ByteString): number | undefined {
    const key = this.findKey(directory);
    const isFolding = key && directory.is('casefold');
    const entry = key && !isFolding ? findEntry(directory, key.encryptName(name), this.note) : undefined;
    if (entry && shownName(directory, entry, key) === name)
      return this.isReadable(directory.ino, { name, ino: entry.ino }) ? entry.ino : undefined;
    const fold = (each: ByteString): ByteString => (isFolding ? foldNameOfAnyLength(each) : each);
    return this.list(directory.ino).find((each) => fold(each.name) === fold(name))?.ino;
  }

  /** An inode whose content is about to be read. */
  private open(ino: number): Inode {
    const inode = this.inode(ino);
    this.zones ??= new SystemZones(this.fs);
    this.zones.verify(inode, this.note);
    if (this.checksReads) verifyBlocks(inode, this.note);
    return inode;
  }

  /** Reads are not checked before recovery, when counts need not agree, or during an edit, which follows an audit. */
  private get checksReads(): boolean {
    return !this.isRecoveryWritten && (this.fs === this.mounted.recovered || !needsReplay(this.mounted));
  }

  private verify(inode: Inode): void {
    const { ino, block } = inode;
    if (!inode.checksumOk) this.note(failedChecksum(`inode ${ino}`, ino, block));
    attempt(this.note, { code: 'bad-inode', ino, block }, () => requireSoundFlags(inode));
  }

  private isReadable(directory: number, { name, ino }: DirectoryEntry): boolean {
    const inode = attempt(this.note, { code: 'dangling-entry', ino: directory, name }, () =>
      namedInode(this.fs, ino),
    );
    if (inode) this.verify(inode);
    return inode !== undefined;
  }

  /** Only the state after recovery has to be consistent. */
  private get afterRecovery(): Filesystem {
    return this.isRecoveryWritten ? this.fs : this.mounted.recovered;
  }

  private quickAudit(): Audit {
    if (this.isRecoveryWritten) return new Audit(this.fs, false);
    this.auditAtMount ??= new Audit(this.mounted.recovered, false);
    return this.auditAtMount;
  }

  private withFaults(faults: Fault[], { fs, names }: Audit): Finding[] {
    const { problems, checkOnlyProblems } = this.mounted;
    const notes: Problem[] =
      isRecoveryPending(this.mounted) && !this.isRecoveryWritten
        ? [{ code: 'needs-replay', severity: 'note', message: describePending(this.mounted) }]
        : [];
    // The audit knows names only as they are stored.
    const paths = has(fs.sb, 'encrypt') ? undefined : names;
    return publishProblems(
      this,
      [...problems, ...checkOnlyProblems, ...faults, ...notes],
      fs.sb.blockSize,
      paths,
    );
  }

  private publish(problems: Problem[]): Finding[] {
    return publishProblems(this, problems, this.fs.sb.blockSize);
  }
}
