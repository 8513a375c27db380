import { FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { isBeyondCorrection } from '../../mtd/chip/page-codec.js';
import type { Costs } from '../../vfs/contract/costs.js';
import type { Editor, EditorOptions, PendingStep } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { FileVersion } from '../../vfs/contract/history.js';
import {
  type Chunk,
  type FileType,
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
  VolumeInfo,
} from '../../vfs/contract/volume.js';
import { collectFindings, pendingSteps } from './check/check.js';
import { pastVersions } from './history/versions.js';
import { describe } from './inspect/describe.js';
import { dump, mapFile } from './inspect/dump.js';
import { usage } from './inspect/usage.js';
import { HEADER, ID, LIMITS } from './layout.js';
import { readContent, validLength } from './read/content.js';
import type { Mounted, MountedVolume } from './read/mounted.js';
import { inoOf, LOST_FOUND } from './read/tree.js';
import type { SoundChunk } from './structures/chunk.js';
import type { YaffsObject } from './structures/object.js';
import { YaffsEditor } from './write/editor.js';
import { freeBlocksNeeded, MIN_BLOCKS } from './write/gc/reserves.js';

export class YaffsVolume implements MountedVolume {
  readonly root: number = ID.root;
  readonly limits: Limits;
  readonly mounted: Mounted;
  readonly uncorrectable = new Set<SoundChunk>();
  private historyFindings: Finding[] = [];

  constructor(mounted: Mounted) {
    const limits = LIMITS[mounted.geometry.version];
    this.mounted = mounted;
    this.limits = { ...limits, xattrs: limits.xattrs && mounted.chip.chunkSize > HEADER.size };
  }

  object(id: number): YaffsObject {
    return this.mounted.objects.get(id) as YaffsObject;
  }

  stat(ino: number): Stat {
    const object = this.object(ino);
    const { mode, uid, gid, atime, mtime, ctime, size, target, device } = object.header;
    const type = object.type as FileType;
    const nlink = 1 + object.links.length;
    const stat: Stat = {
      ino,
      type,
      mode: mode & PERMISSION_MASK,
      uid,
      gid,
      atime,
      mtime,
      ctime,
      nlink,
      size: size + target.length,
    };
    if (isDevice(type)) stat.device = unpackDevice(device);
    return stat;
  }

  list(directory: number): DirectoryEntry[] {
    const entries = [...(this.object(directory).children ?? [])].map(([name, child]) => ({
      name,
      ino: inoOf(child),
    }));
    const builtIn = directory === ID.root ? this.lostFoundName() : undefined;
    return builtIn ? [...entries, { name: builtIn, ino: ID.lostFound }] : entries;
  }

  lookup(directory: number, name: ByteString): number | undefined {
    const child = this.object(directory).children?.get(name);
    if (child) return inoOf(child);
    return directory === ID.root && name === this.lostFoundName() ? ID.lostFound : undefined;
  }

  readLink(ino: number): ByteString {
    return this.object(ino).header.target;
  }

  /** A chunk's valid bytes. Those of a page that ECC cannot correct are given as they are, and become a finding. */
  dataOf(object: YaffsObject, chunk: SoundChunk): Uint8Array {
    const { chip } = this.mounted;
    const { data, state } = chip.read(chunk.page);
    if (isBeyondCorrection(state)) this.uncorrectable.add(chunk);
    return data.subarray(0, validLength(chip, object, chunk.tags, data));
  }

  read(ino: number): Iterable<Chunk> {
    return readContent(this.mounted.chip, this.object(ino), this.uncorrectable);
  }

  xattrs(ino: number): Xattrs {
    return this.object(ino).header.xattrs;
  }

  describe(): VolumeInfo {
    return describe(this.mounted, this.pending().length > 0);
  }

  settingsWithoutOption(): string[] {
    const { foreignOob, ecc, blockGap } = this.mounted.geometry;
    const settings: string[] = [];
    if (foreignOob && ecc) settings.push('the OOB bytes that are neither tags nor ECC');
    if (blockGap)
      settings.push(
        "the idle bytes that end each block of MikroTik's NOR layout, without which it does not boot",
      );
    if (this.mounted.checkpoint)
      settings.push('its checkpoint, which holds block positions; --checkpoint makes a new one');
    return settings;
  }

  findings(): Finding[] {
    return [...collectFindings(this, false), ...this.historyFindings];
  }

  check(): Finding[] {
    return collectFindings(this, true);
  }

  fit(chip: Chip): Fit {
    const blockCount = Math.max(MIN_BLOCKS, chip.blockCount ?? 0);
    const pagesPerBlock = Math.ceil(chip.eraseSize / this.mounted.geometry.pageSize);
    return { findings: [], reserve: freeBlocksNeeded(this.mounted, { blockCount, pagesPerBlock }) };
  }

  dump(filter: DumpFilter): Iterable<DumpRecord> {
    return dump(this.mounted, filter);
  }

  mapFile(ino: number): Iterable<FileExtent> {
    return mapFile(this.mounted, this.object(ino));
  }

  history(): Iterable<FileVersion> {
    this.historyFindings = [];
    return pastVersions(this.mounted, (finding) => this.historyFindings.push(finding));
  }

  /** Each chunk takes a page, and each hard link has a header of its own. */
  costs(): Costs {
    return {
      of: (ino) => {
        const { headerChunk, data, links } = this.object(ino);
        return ((headerChunk ? 1 : 0) + data.size + links.length) * this.mounted.geometry.pageSize;
      },
    };
  }

  usage(): Usage {
    return usage(this.mounted);
  }

  pending(): PendingStep[] {
    return pendingSteps(this);
  }

  edit(options: EditorOptions): Editor {
    if (this.mounted.geometry.blockGap) {
      const reason =
        "flashfs only reads MikroTik's layout for NOR flash; pack a new kernel with kernel2minor";
      throw new FlashfsError('unsupported', `this YAFFS image cannot be changed: ${reason}`);
    }
    return new YaffsEditor(this, options);
  }

  /** Yaffs always shows lost+found, but it is on flash only once it has a header or holds something. */
  private lostFoundName(): ByteString | undefined {
    const { children, headerChunk } = this.object(ID.lostFound);
    if (!headerChunk && !children?.size) return undefined;
    // An image tool may have stored an ordinary directory of that name.
    const isTaken = this.object(ID.root).children?.has(LOST_FOUND);
    if (!isTaken) return LOST_FOUND;
    return children?.size ? (`${LOST_FOUND}.yaffs` as ByteString) : undefined;
  }
}
