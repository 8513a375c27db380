import { type ByteString, fromCString } from '../../base/names.js';
import type { Costs } from '../../vfs/contract/costs.js';
import { type Editor, type EditorOptions, type PendingStep, stepsAmong } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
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
import { pathsByInode } from '../../vfs/tree/walk.js';
import { checkLog, type PathsOf } from './check/log.js';
import { checkNeighbours } from './check/neighbours.js';
import { fit } from './check/target.js';
import { checkTree } from './check/tree.js';
import { pastVersions } from './history/versions.js';
import { describe } from './inspect/describe.js';
import { dump, mapFile } from './inspect/dump.js';
import { usage } from './inspect/usage.js';
import { DEVICE_DATA, LIMITS, ROOT_INO } from './layout.js';
import type { Mounted } from './read/mounted.js';
import { readChunks, readSpan } from './read/read.js';
import { usedBytes } from './read/space.js';
import type { Inode } from './structures/inode.js';
import { JffsEditor } from './write/editor.js';

const LEFT_BY_POWER_CUT = ['torn-write', 'half-erased-block', 'interrupted-rename'];

export class JffsVolume implements Volume {
  readonly root: number = ROOT_INO;
  readonly limits: Limits = LIMITS;
  readonly mounted: Mounted;
  /** What the last look at the history left out. */
  private historyFindings: Finding[] = [];

  constructor(mounted: Mounted) {
    this.mounted = mounted;
  }

  stat(ino: number): Stat {
    const inode = this.inode(ino);
    const { pino: _, mode, ...attributes } = inode.state;
    const type = ino === ROOT_INO ? 'dir' : inode.type;
    let size = 0;
    if (type === 'file') size = inode.size;
    if (type === 'symlink') size = this.readLink(ino).length;
    const stat: Stat = { ino, type, mode: mode & PERMISSION_MASK, ...attributes, nlink: 1, size };
    if (isDevice(type)) {
      const bytes = readSpan(this.mounted.flash, inode, 0, DEVICE_DATA.size);
      stat.device = unpackDevice(DEVICE_DATA.get('packed', bytes, this.mounted.geometry.endian));
    }
    return stat;
  }

  list(directory: number): DirectoryEntry[] {
    return [...this.inode(directory).children].map(([name, { ino }]) => ({ name, ino }));
  }

  lookup(directory: number, name: ByteString): number | undefined {
    return this.inode(directory).children.get(name)?.ino;
  }

  readLink(ino: number): ByteString {
    const inode = this.inode(ino);
    return fromCString(readSpan(this.mounted.flash, inode, 0, Math.min(inode.size, LIMITS.targetLength)));
  }

  read(ino: number): Iterable<Chunk> {
    return readChunks(this.mounted.flash, this.inode(ino));
  }

  xattrs(): Xattrs {
    return new Map();
  }

  describe(): VolumeInfo {
    return describe(this.mounted, this.pending().length > 0);
  }

  findings(): Finding[] {
    let paths: Map<number, ByteString[]> | undefined;
    const pathsOf: PathsOf = (ino) => {
      paths ??= pathsByInode(this);
      return paths.get(ino);
    };
    return [
      ...checkNeighbours(this.mounted),
      ...checkLog(this.mounted, pathsOf),
      ...checkTree(this.mounted, pathsOf),
      ...this.historyFindings,
    ];
  }

  /** Mounting has verified every checksum already. */
  check(): Finding[] {
    return this.findings();
  }

  fit(chip: Chip): Fit {
    return fit(this.mounted, chip);
  }

  dump(filter: DumpFilter): Iterable<DumpRecord> {
    return dump(this.mounted, filter);
  }

  mapFile(ino: number): Iterable<FileExtent> {
    return mapFile(this.inode(ino));
  }

  history(): Iterable<FileVersion> {
    this.historyFindings = [];
    return pastVersions(this.mounted, (finding) => this.historyFindings.push(finding));
  }

  costs(): Costs {
    return { of: (ino) => usedBytes(this.mounted, this.inode(ino).nodes) };
  }

  usage(): Usage {
    return usage(this.mounted);
  }

  pending(): PendingStep[] {
    return stepsAmong(this.findings(), LEFT_BY_POWER_CUT);
  }

  edit(options: EditorOptions): Editor {
    return new JffsEditor(this, options);
  }

  private inode(ino: number): Inode {
    return this.mounted.model.inode(ino);
  }
}
