import type { Endian } from '../../base/bytes.js';
import type { ByteString } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import type { UbiVolume } from '../../mtd/ubi/volume.js';
import type { Costs } from './costs.js';
import type { Editor, EditorOptions, PendingStep } from './editor.js';
import type { Finding } from './finding.js';
import type { SourcesOf } from './geometry-source.js';
import type { FileVersion } from './history.js';
import type { Chunk, ReadsAhead, Stat, Xattrs } from './inode.js';
import type { Limits } from './limits.js';
import type { OptionValues } from './options.js';
import type { Chip, Fit } from './target.js';
import type { Usage } from './usage.js';

/**
 * A mounted file system, by inode number. Paths and POSIX rules live above it.
 * Reading is required. The optional members are capabilities, which callers reach through `capabilities.ts`.
 */
export interface Volume extends ReadsAhead {
  readonly root: number;
  readonly limits: Limits;
  stat(ino: number): Stat;
  /** In no set order, and without `.` and `..`. */
  list(directory: number): DirectoryEntry[];
  lookup(directory: number, name: ByteString): number | undefined;
  readLink(ino: number): ByteString;
  /** A file's content. What damage has destroyed is left out, like a hole, and becomes a finding. */
  read(ino: number): Iterable<Chunk>;
  xattrs(ino: number): Xattrs;
  describe(): VolumeInfo;
  /** What takes the place of `describe().rebuild` for this format of the same family. */
  rebuildAs?(type: string): OptionValues;
  /** In words, what an image built with `describe().rebuild`, or with `rebuildAs(type)`, would not have. */
  settingsWithoutOption?(type?: string): string[];
  /** The UBI volume that it lies in. */
  ubiVolume?(): UbiVolume;
  /** What mounting and reading have met so far. */
  findings(): Finding[];
  /** Damage that would make a change unsafe, beyond `findings`. Absent if mounting has seen it all. */
  hazards?(): Finding[];
  /** Spans that a sparse image must write even if they are blank, since a driver would read what a device held before. */
  neverSkipped?(): Range[];
  /** Unused spans that a change has made blank, which a sparse image may skip even if it held them before. */
  leftBlank?(): Range[];
  /** Verifies everything, and returns `findings` with all that this adds. Without it, every file is read. */
  check?(): Finding[];
  /** The format's own objections to a raw flash. Absent on a disk. */
  fit?(chip: Chip): Fit;
  dump?(filter: DumpFilter): Iterable<DumpRecord>;
  /** Which structure on flash supplies each byte of a file. */
  mapFile?(ino: number): Iterable<FileExtent>;
  usage?(): Usage;
  /** The compressors that a driver must have, if `describe().compression` may leave some out. */
  compressors?(): string[];
  /** Starts a count of the flash that each inode takes. */
  costs?(): Costs;
  /** What files held before, in no set order. */
  history?(): Iterable<FileVersion>;
  /** What recovery would make permanent. */
  pending?(): PendingStep[];
  /** Loads what only changes need, such as a WebAssembly encoder. The engine awaits it before `edit`. */
  prepareEdit?(): Promise<void>;
  /** Starts changing the device. Throws, by name, on what makes that unsafe. */
  edit?(options: EditorOptions): Editor;
}

export interface DirectoryEntry {
  name: ByteString;
  ino: number;
}

/** The layout of the device. A key is absent where it does not apply. */
export interface Geometry {
  endian: Endian;
  /** Data bytes in an erase block. */
  eraseSize?: number;
  pageSize?: number;
  oobSize?: number;
  pagesPerBlock?: number;
  /** Of a file system on a disk. */
  blockSize?: number;
  /** Where the tags start in the OOB. */
  tagsOffset?: number;
  /** Where they lie if they are split, as `offset:length,...`. */
  tagsLayout?: string;
  tagsEcc?: boolean;
  inbandTags?: boolean;
  /** Only if it differs from `endian`. */
  tagsEndian?: Endian;
}

export type Scalar = string | number | boolean;

export interface VolumeInfo {
  geometry: Geometry;
  /** How each value of `geometry` is known. */
  geometrySources: SourcesOf<Geometry>;
  badBlocks: number[];
  /** Whether a power cut left work that mounting finishes. */
  needsReplay: boolean;
  features: string[];
  compression: string[];
  /** In data bytes. Dirty space becomes free through garbage collection. */
  space: { total: number; used: number; dirty: number; free: number };
  /** Facts that only this format has. */
  details: Record<string, Scalar | Record<string, Scalar>>;
  /** The build options that would give an image like this one. */
  rebuild: OptionValues;
  /** For UBIFS in UBI: the options of `-t ubi` that would give both. */
  rebuildInUbi?: OptionValues;
}

export interface DumpFilter {
  inode?: number;
  block?: number;
}

/** One structure on flash. */
export interface DumpRecord {
  kind: string;
  /** From the start of the file system, OOB bytes counted. */
  offset: number;
  length: number;
  block: number;
  /** Whether the mounted tree depends on it. */
  live: boolean;
  /** One word on why, such as `live`, `superseded`, `torn` or `damaged`. */
  state: string;
  inode?: number;
  fields: Record<string, Scalar>;
  /** Fields that hold a name from the image. */
  names?: Record<string, ByteString>;
  /** Whether each checksum matches. */
  checksums: Record<string, boolean>;
}

export interface FileExtent extends Range {
  /** What supplies the bytes, such as `node`, `hole` or `missing`. */
  kind: string;
  /** As in `DumpRecord`. */
  offset?: number;
  fields?: Record<string, Scalar>;
}
