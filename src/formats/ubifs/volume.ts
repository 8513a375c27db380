// A mounted UBIFS. Nodes are read as they are needed. Damage that a read meets becomes a finding, and the read goes on.

import { corrupt, unlessCorrupt } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import type { LebDevice } from '../../mtd/ubi/leb-device.js';
import type { Costs } from '../../vfs/contract/costs.js';
import type { Editor, EditorOptions, NewSize, PendingStep } from '../../vfs/contract/editor.js';
import type { Finding, Report } from '../../vfs/contract/finding.js';
import type { GivenKey } from '../../vfs/contract/format.js';
import type { FileVersion } from '../../vfs/contract/history.js';
import type { Chunk, Stat, Xattrs } from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { Usage } from '../../vfs/contract/usage.js';
import type * as vfs from '../../vfs/contract/volume.js';
import { isValidName } from '../../vfs/posix/path.js';
import { walkVolume } from '../../vfs/tree/walk.js';
import { auditEncryption, UNDECRYPTABLE_NAME } from '../shared/fscrypt/audit.js';
import type { InodeKey } from '../shared/fscrypt/inode-key.js';
import { Keyring } from '../shared/fscrypt/keyring.js';
import { noKeyName } from '../shared/fscrypt/no-key-name.js';
import { memoize } from '../shared/history/memoize.js';
import { attempt, type Note, type Problem, publishProblems } from '../shared/problem.js';
import { cappedLosses, noteOnce } from '../shared/read-budget.js';
import { Survey } from './check/survey.js';
import { pastVersions } from './history/versions.js';
import { costs } from './inspect/costs.js';
import { dump, mapFile } from './inspect/dump.js';
import { usage } from './inspect/usage.js';
import { ENCRYPTION_CONTEXT_XATTR, INODE_FLAG, KEY_TYPE, LIMITS, ROOT_INUM } from './layout.js';
import { settingsWithoutOption } from './mkfs/like.js';
import { type OnLoss, readContent } from './read/content.js';
import { describe } from './read/describe.js';
import { contextOf, storedTree } from './read/encryption.js';
import type { Filesystem } from './read/filesystem.js';
import type { Mounted } from './read/mount.js';
import { pendingWork } from './read/pending.js';
import { isEncrypted, statOf, targetOf } from './read/stat.js';
import { mountOrRescue, type Opened } from './repair/open.js';
import { repair } from './repair/repair.js';
import { resize } from './repair/resize.js';
import { keysOf } from './structures/key.js';
import { decodeEntry, type EntryNode, type InodeNode } from './structures/leaves.js';
import { describePlace } from './structures/node.js';
import { hasFlag } from './structures/superblock.js';
import { UbifsEditor } from './write/editor.js';

/** Stands in for a root that cannot be read, since its entries may still lead to every file. */
const LOST_ROOT: Stat = {
  ino: ROOT_INUM,
  type: 'dir',
  mode: 0o755,
  uid: 0,
  gid: 0,
  nlink: 2,
  size: 0,
  atime: 0,
  mtime: 0,
  ctime: 0,
};

export class UbifsVolume implements vfs.Volume {
  readonly root: number = ROOT_INUM;
  readonly limits: Limits = LIMITS;
  readonly isReplayed: boolean;
  private opened: Opened;
  /** By directory, the first entry that was seen to lead to it. */
  private readonly directoryEntries = new Map<number, EntryNode>();
  private readonly historyFindings = new Map<string, Finding>();
  private problems: Problem[] = [];
  private note: Note = noteOnce(this.problems);
  private readonly keyring: Keyring;
  private editor?: UbifsEditor;

  constructor(device: LebDevice, replay: boolean, keys?: readonly GivenKey[]) {
    this.isReplayed = replay;
    this.opened = this.open(device);
    this.keyring = new Keyring(storedTree(this.fs), keys);
  }

  get fs(): Filesystem {
    return this.opened.fs;
  }

  /** Throws if the tree comes from a scan. */
  get mounted(): Mounted {
    if (!this.opened.mounted)
      throw corrupt("the index of this UBIFS is lost; run 'flashfs fsck --repair' first");
    return this.opened.mounted;
  }

  private open(device: LebDevice): Opened {
    const opened = mountOrRescue(device, this.isReplayed);
    this.problems = [];
    this.note = noteOnce(this.problems);
    for (const problem of opened.problems) this.note(problem);
    const { reader } = opened.fs;
    reader.onFailedPage = (place, isIntact) => {
      const message = `the node at ${describePlace(place)} lies on a page that the ECC cannot correct${isIntact ? ', but its CRC holds' : ''}`;
      const severity = isIntact ? 'warning' : 'error';
      this.note({
        code: 'ecc-failed',
        severity,
        message,
        ino: place.key?.inum,
        block: reader.imageOffset(place),
      });
    };
    return opened;
  }

  stat(ino: number): Stat {
    if (ino !== ROOT_INUM) return this.statOf(ino);
    const stat = attempt(this.note, { code: 'bad-inode', ino }, () => {
      const root = this.statOf(ino);
      if (root.type !== 'dir') throw corrupt('the root is not a directory');
      return root;
    });
    return stat ?? { ...LOST_ROOT };
  }

  list(directory: number): vfs.DirectoryEntry[] {
    const nameOf = this.namesIn(directory);
    const children = new Map<ByteString, number>();
    for (const entry of this.entries(directory, KEY_TYPE.dent, 'bad-directory')) {
      const name = nameOf(entry);
      if (!isValidName(name) || children.has(name)) {
        const message = `the name '${printable(name)}' is left out, because it is impossible or repeated`;
        this.note({ code: 'bad-name', message, ino: directory });
      } else if (this.canOpen(entry, name)) children.set(name, entry.inum);
    }
    return Array.from(children, ([name, ino]) => ({ name, ino }));
  }

  lookup(directory: number, name: ByteString): number | undefined {
    const findListed = (): number | undefined =>
      this.list(directory).find((entry) => entry.name === name)?.ino;
    const { encrypted, decrypted } = this.stat(directory);
    if (encrypted || decrypted) return findListed();
    let isDamaged = false;
    const entry = unlessCorrupt(
      () => this.fs.entry(directory, name),
      () => {
        isDamaged = true;
      },
    );
    if (entry) return this.canOpen(entry, name) ? entry.inum : undefined;
    // Listing notes the damage that may hide the name.
    return isDamaged || this.fs.hasHashOf(directory, name) ? findListed() : undefined;
  }

  readLink(ino: number): ByteString {
    const inode = this.fs.requireInode(ino);
    const key = this.findKey(inode);
    if (key)
      return (
        attempt(this.note, { code: 'bad-encryption', ino }, () => key.decryptTarget(inode.data)) ??
        ('' as ByteString)
      );
    const target = targetOf(inode);
    if (!isEncrypted(inode) && target.length < inode.data.length)
      this.note({
        code: 'bad-inode',
        severity: 'warning',
        message: "the symlink's target is cut short by a NUL",
        ino,
      });
    return target;
  }

  read(ino: number): Iterable<Chunk> {
    const inode = this.fs.requireInode(ino);
    const key = isEncrypted(inode) ? this.keyring.require(ino, contextOf(this.fs, ino)) : undefined;
    this.editor?.writeBack(ino);
    const lose = cappedLosses(this.note);
    const onLoss: OnLoss = (range, reason, place) => {
      const message = `${reason}, so these bytes read as zeros`;
      lose({ code: 'bad-data', message, ino, range, block: this.fs.reader.imageOffset(place) });
    };
    return readContent(this.fs, ino, inode.size, onLoss, key);
  }

  xattrs(ino: number): Xattrs {
    const xattrs = new Map<ByteString, Uint8Array>();
    for (const { name, inum } of this.entries(ino, KEY_TYPE.xent, 'bad-xattr')) {
      if (name === ENCRYPTION_CONTEXT_XATTR) continue;
      const onDamage = (reason: string): void =>
        this.note({ code: 'bad-xattr', message: `the xattr '${printable(name)}' is lost: ${reason}`, ino });
      const value = unlessCorrupt(() => this.xattrValue(inum), onDamage);
      if (value) xattrs.set(name, value);
    }
    return xattrs;
  }

  settingsWithoutOption(): string[] {
    return settingsWithoutOption(this.fs.sb);
  }

  describe(): vfs.VolumeInfo {
    const info = describe(this.fs, this.opened.mounted);
    return { ...info, space: this.editor?.space() ?? info.space };
  }

  findings(): Finding[] {
    return [...this.keyring.findings, ...this.publish(this.problems), ...this.historyFindings.values()];
  }

  check(): Finding[] {
    const findings = [...this.keyring.findings, ...this.survey().findings()];
    if (!hasFlag(this.fs.sb, 'encryption') || findings.some(({ severity }) => severity === 'error'))
      return findings;
    // A survey decrypts no data, so that a wrong key cannot make a repair drop any.
    for (const { stat } of walkVolume(this))
      if (stat.type === 'file' && stat.decrypted) for (const _ of this.read(stat.ino));
    const unreadable = this.problems.filter(({ code }) => code === 'bad-data');
    return [
      ...findings,
      ...this.publish([...unreadable, ...auditEncryption(storedTree(this.fs), this.keyring)]),
    ];
  }

  dump(filter: vfs.DumpFilter): Iterable<vfs.DumpRecord> {
    return dump(this.onFlash(), filter);
  }

  mapFile(ino: number): Iterable<vfs.FileExtent> {
    const { type, size } = this.stat(ino);
    return mapFile(this.fs, ino, type === 'file' ? size : 0);
  }

  /** The superblock names only the default, and each data node has its own. */
  compressors(): string[] {
    const names = new Set(this.describe().compression);
    for (const { stat } of walkVolume(this))
      for (const { fields } of this.mapFile(stat.ino))
        if (fields?.comprType !== undefined) names.add(String(fields.comprType));
    return [...names];
  }

  costs(): Costs {
    return costs(this.fs, ({ message, place }) =>
      this.note({ code: 'bad-index', message, block: this.fs.reader.imageOffset(place) }),
    );
  }

  usage(): Usage {
    return usage(this.onFlash());
  }

  history(): Iterable<FileVersion> {
    const present = new Set([this.root]);
    for (const { stat } of walkVolume(this)) present.add(stat.ino);
    const report: Report = (finding) => this.historyFindings.set(finding.message, finding);
    return pastVersions(this.onFlash(), this.keyring, (ino) => present.has(ino), report);
  }

  pending(): PendingStep[] {
    const steps = this.publish(this.opened.mounted ? pendingWork(this.mounted) : []);
    return steps.map(({ code, message, offset, paths }) => ({ kind: code, message, offset, paths }));
  }

  edit(options: EditorOptions): Editor {
    this.editor = new UbifsEditor(this, options);
    return this.editor;
  }

  repair(options: EditorOptions): Finding[] {
    const done = repair(() => this.survey(), options);
    if (done) this.opened = this.open(this.fs.device);
    return done ?? [];
  }

  resize(size: NewSize, options: EditorOptions): void {
    resize(this.survey(), size, options);
    this.opened = this.open(this.fs.device);
  }

  /** The entry behind a name as it is listed, which in an encrypted directory is not the stored one. */
  entry(directory: number, name: ByteString): EntryNode | undefined {
    const { encrypted, decrypted } = this.stat(directory);
    if (!encrypted && !decrypted) return this.fs.entry(directory, name);
    const nameOf = this.namesIn(directory);
    return this.entries(directory, KEY_TYPE.dent, 'bad-directory').find((entry) => nameOf(entry) === name);
  }

  private survey(): Survey {
    const keyOf = memoize((inum: number) => this.keyring.find(inum, () => contextOf(this.fs, inum)));
    return new Survey(this.fs.device, (directory, name) => keyOf(directory)?.decryptName(name));
  }

  /** Once an editor has written, what the mount read of the masters and the journal is out of date. */
  private onFlash(): Opened {
    return this.editor ? mountOrRescue(this.fs.device, true) : this.opened;
  }

  private findKey(inode: InodeNode): InodeKey | undefined {
    const { inum } = inode;
    return isEncrypted(inode) ? this.keyring.find(inum, () => contextOf(this.fs, inum)) : undefined;
  }

  private statOf(ino: number): Stat {
    const inode = this.fs.requireInode(ino);
    const stat = statOf(inode, this.fs.sb);
    return this.findKey(inode) ? { ...stat, encrypted: false, decrypted: true } : stat;
  }

  /** How the entries of a directory are listed. */
  private namesIn(directory: number): (entry: EntryNode) => ByteString {
    const { encrypted, decrypted } = this.stat(directory);
    if (!encrypted && !decrypted) return ({ name }) => name;
    const key = this.findKey(this.fs.requireInode(directory));
    return (entry) => {
      const plain = key?.decryptName(entry.name);
      if (key && !plain) this.note({ code: 'bad-encryption', message: UNDECRYPTABLE_NAME, ino: directory });
      return plain ?? noKeyName(entry.name, entry.key.value, entry.cookie);
    };
  }

  /** Problems give their offset in blocks, and here a block is one byte. */
  private publish(problems: Problem[]): Finding[] {
    return publishProblems(this, problems, 1);
  }

  private xattrValue(inum: number): Uint8Array {
    const { flags, data } = this.fs.requireInode(inum);
    if (!(flags & INODE_FLAG.xattr)) throw corrupt(`inode ${inum} holds no value`);
    return data;
  }

  /** The directory entries or the xattr entries of an inode that can be read. */
  private entries(ino: number, type: number, code: string): EntryNode[] {
    const { tnc, reader } = this.fs;
    const branches = tnc.range(...keysOf(ino, type), ({ message, place }) => {
      const lost = type === KEY_TYPE.dent ? 'names' : 'xattrs';
      this.note({
        code: 'bad-index',
        message: `${message}, so ${lost} may be missing`,
        ino,
        block: reader.imageOffset(place),
      });
    });
    const entries: EntryNode[] = [];
    for (const branch of branches) {
      const onDamage = (message: string): void =>
        this.note({ code, message, ino, block: reader.imageOffset(branch) });
      const entry = unlessCorrupt(() => reader.leaf(branch, decodeEntry), onDamage);
      if (entry) entries.push(entry);
    }
    return entries;
  }

  /** Whether the entry leads to an inode that Linux would open. If not, that is noted. */
  private canOpen(entry: EntryNode, name: ByteString): boolean {
    const { key, inum } = entry;
    const open = (): Stat => {
      const inode = this.fs.requireInode(inum);
      if (inode.flags & INODE_FLAG.xattr) throw corrupt(`inode ${inum} is the value of an xattr`);
      return statOf(inode, this.fs.sb);
    };
    const stat = attempt(this.note, { code: 'dangling-entry', ino: key.inum, name }, open);
    if (stat?.type !== 'dir' || !this.isSecondName(entry)) return stat !== undefined;
    const message = `it is left out, because it is a second name for the directory with inode ${inum}`;
    this.note({ code: 'directory-link', message, ino: key.inum, name });
    return false;
  }

  private isSecondName(entry: EntryNode): boolean {
    const first = this.directoryEntries.get(entry.inum);
    const isOther = first !== undefined && (first.key.inum !== entry.key.inum || first.name !== entry.name);
    // An edit may have moved the directory since.
    if (isOther && unlessCorrupt(() => this.fs.entry(first.key.inum, first.name))?.inum === entry.inum)
      return true;
    this.directoryEntries.set(entry.inum, entry);
    return entry.inum === ROOT_INUM;
  }
}
