import { type ByteString, fromCString } from '../../base/names.js';
import { type Batcher, onThisThread } from '../../codecs/compression/batch.js';
import type { Costs } from '../../vfs/contract/costs.js';
import { type Editor, type EditorOptions, type PendingStep, stepsAmong } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { FileVersion } from '../../vfs/contract/history.js';
import {
  type Chunk,
  type DeviceNumber,
  isDevice,
  PERMISSION_MASK,
  type Stat,
  unpackDevice,
  type Xattrs,
} from '../../vfs/contract/inode.js';
import type { Limits } from '../../vfs/contract/limits.js';
import type { Chip, Fit } from '../../vfs/contract/target.js';
import type { Usage } from '../../vfs/contract/usage.js';
import type {
  DirectoryEntry,
  DumpFilter,
  DumpRecord,
  FileExtent,
  Volume,
  VolumeInfo,
} from '../../vfs/contract/volume.js';
import { collectFindings } from './check/check.js';
import { foreignBlocks, foreignBlocksError } from './check/neighbours.js';
import { fit } from './check/target.js';
import { pastVersions } from './history/versions.js';
import { costs } from './inspect/costs.js';
import { describe, LEFT_BY_POWER_CUT } from './inspect/describe.js';
import { dump, mapFile } from './inspect/dump.js';
import { usage } from './inspect/usage.js';
import { EARLY_MAGIC, LIMITS, LONG_DEVICE, ROOT_INO, SHORT_DEVICE } from './layout.js';
import type { Mounted } from './read/mount.js';
import { Reader } from './read/read.js';
import type { Inode } from './structures/inode.js';
import { decodeXattr } from './structures/xattr.js';
import { Jffs2Editor } from './write/editor.js';

/** Its name, its own `.`, and each subdirectory's `..`. Linux counts one more for the root. */
function directoryLinks({ ino, subdirectories }: Inode): number {
  return (ino === ROOT_INO ? 3 : 2) + subdirectories;
}

export class Jffs2Volume implements Volume {
  readonly root: number = ROOT_INO;
  readonly limits: Limits = LIMITS;
  readonly mounted: Mounted;
  readonly reader: Reader;
  readonly batch: Batcher;
  /** What the last look at the history left out. */
  private historyFindings: Finding[] = [];

  constructor(mounted: Mounted, batch: Batcher = onThisThread) {
    this.batch = batch;
    this.mounted = mounted;
    this.reader = new Reader(mounted);
  }

  stat(ino: number): Stat {
    const inode = this.inode(ino);
    const { type } = inode;
    const { isize, mode, ...rest } = inode.state;
    const nlink = type === 'dir' ? directoryLinks(inode) : inode.links;
    let size = type === 'file' ? isize : 0;
    if (type === 'symlink') size = this.readLink(ino).length;
    const stat: Stat = { ino, type, mode: mode & PERMISSION_MASK, ...rest, nlink, size };
    if (isDevice(type)) stat.device = this.device(inode);
    return stat;
  }

  list(directory: number): DirectoryEntry[] {
    const { strayEntries } = this.mounted.model;
    return [...this.inode(directory).newestEntries()]
      .filter((entry) => entry.ino !== 0 && !strayEntries.has(entry))
      .map(({ name, ino }) => ({ name, ino }));
  }

  lookup(directory: number, name: ByteString): number | undefined {
    return this.mounted.model.entry(this.inode(directory), name)?.ino;
  }

  /** Linux takes the stored bytes as they are, up to a NUL. */
  readLink(ino: number): ByteString {
    const { latest } = this.inode(ino);
    return (latest ? fromCString(this.reader.stored(latest)) : '') as ByteString;
  }

  read(ino: number): Iterable<Chunk> {
    return this.reader.stream(this.inode(ino));
  }

  readAhead(inos: number[]): () => void {
    return this.reader.readAhead(inos, this.batch);
  }

  xattrs(ino: number): Xattrs {
    const { model, geometry } = this.mounted;
    const xattrs = new Map<ByteString, Uint8Array>();
    const inode = this.inode(ino);
    for (const { xid } of inode.xrefs ? model.currentXrefs(inode) : []) {
      const stored = model.xattrData.get(xid)?.node;
      const decoded = stored && decodeXattr(stored, geometry.endian);
      if (decoded) xattrs.set(...decoded);
    }
    return xattrs;
  }

  describe(): VolumeInfo {
    return describe(this.mounted, this.findings());
  }

  settingsWithoutOption(): string[] {
    return this.mounted.geometry.magic === EARLY_MAGIC ? ['the early magic 0x1984'] : [];
  }

  findings(): Finding[] {
    return [...collectFindings(this, false), ...this.historyFindings];
  }

  check(): Finding[] {
    return collectFindings(this, true);
  }

  /** An edit would erase other data in its blocks, however little of it there is. */
  hazards(): Finding[] {
    return foreignBlocksError(this.mounted, foreignBlocks(this.mounted));
  }

  fit(chip: Chip): Fit {
    return fit(this.mounted, chip);
  }

  dump(filter: DumpFilter): Iterable<DumpRecord> {
    return dump(this.mounted, filter);
  }

  mapFile(ino: number): Iterable<FileExtent> {
    return mapFile(this.mounted, this.inode(ino));
  }

  history(): Iterable<FileVersion> {
    this.historyFindings = [];
    return pastVersions(this.mounted, this.reader, (finding) => this.historyFindings.push(finding));
  }

  costs(): Costs {
    return costs(this.mounted.model);
  }

  usage(): Usage {
    return usage(this.mounted);
  }

  pending(): PendingStep[] {
    return stepsAmong(this.findings(), LEFT_BY_POWER_CUT);
  }

  edit(options: EditorOptions): Editor {
    return new Jffs2Editor(this, options);
  }

  private inode(ino: number): Inode {
    return this.mounted.model.inode(ino);
  }

  private device({ latest }: Inode): DeviceNumber {
    const bytes = latest && this.reader.stored(latest).subarray(0, latest.dsize);
    const struct = [SHORT_DEVICE, LONG_DEVICE].find(({ size }) => size === bytes?.length);
    return unpackDevice(bytes && struct ? struct.get('packed', bytes, this.mounted.geometry.endian) : 0);
  }
}
