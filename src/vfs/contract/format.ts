import { FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { hex, type Range } from '../../base/numbers.js';
import type { Batcher } from '../../codecs/compression/batch.js';
import type { Codec } from '../../codecs/compression/codec.js';
import type { NandDetection } from '../../mtd/chip/detect/detect.js';
import { attachDevice, type Device, type GeometryOf } from '../../mtd/chip/device.js';
import type { Disk } from '../../mtd/chip/disk.js';
import type { Medium } from '../../mtd/store/medium.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Scratch } from '../../mtd/store/store.js';
import type { TreeNode } from '../tree/tree.js';
import type { DumpLegend } from './dump-legend.js';
import type { Finding, Report } from './finding.js';
import type { Limits } from './limits.js';
import type { FormatOptions, GeometryHints, OptionSpec, OptionValues } from './options.js';
import type { Volume } from './volume.js';

/**
 * A format plugin. Commands and shared tests know formats through this alone.
 * A plugin must detect and read. Each optional member, here and in `Volume` and `Editor`, is a capability.
 */
export interface Format {
  /** As given to `--type`. */
  readonly name: string;
  readonly description: string;
  /** Formats that name the same family, as ext2 and ext3 do, mean the same by a feature. */
  readonly family?: string;
  /** The most that any image of this format can hold. */
  readonly limits: Limits;
  /** What `build` honours. */
  readonly options: readonly OptionSpec[];
  /** What opening and editing honour, beyond the options that every format takes. */
  readonly mountOptions?: readonly OptionSpec[];
  /** It can have fscrypt, and honours `MountOptions.keys`. */
  readonly decrypts?: boolean;
  /** Its `build` honours `BuildContext.blockMap`. */
  readonly writesBlockMap?: boolean;
  /** Given no size, its `build` reads the files once more, to work one out. Progress is counted accordingly. */
  readonly readsFilesForSize?: boolean;
  /** The ways to choose blocks for garbage collection; the first is the default. */
  readonly gcPolicies?: readonly string[];
  readonly dumpLegend?: DumpLegend;
  /** By name, small devices that between them take every path through the plugin. The shared tests run on each. */
  readonly trialDevices?: Readonly<Record<string, FormatOptions>>;
  /** The first file system of this format in `source` that the search allows. */
  find(source: ByteSource, search: Search): Found | undefined;
  /** Where `find` has found nothing: what hints at this format all the same, and what to try. */
  explain?(source: ByteSource): string | undefined;
  /** Loads what a build with these options needs, such as a WebAssembly codec. The engine awaits it before `build`. */
  prepareBuild?(options: FormatOptions): Promise<void>;
  /** Plans a new image of a tree that is within `limits`. Absent if the format is only read. */
  build?(tree: TreeNode, options: FormatOptions, context: BuildContext): Build;
}

/** The page layout of a NAND dump, as its codes show it or as the user gave it. */
export interface KnownNand extends NandDetection {
  /** It came from `--ecc`, so no other layout is to be tried. */
  isGiven?: boolean;
}

/** One search of one source. A plugin may remember what it has worked out for it. */
export interface Search {
  hints: GeometryHints;
  /** Absent if no code in the file verifies. Its offsets count from the start of the source, and may be negative. */
  nand?: KnownNand;
  /** Only a file system that starts before this offset counts. */
  before: number;
  /** The user named this format, so weak signs are enough. */
  named: boolean;
  /** The user said that the file system starts at the first byte. */
  atStart: boolean;
  /**
   * The source is exactly one partition, as a table or `--length` gave it. A log-structured file system that starts at
   * its first byte fills it, and is never split.
   */
  bounded?: boolean;
  /** Whether these bytes start like a kernel, another file system or other content that has a name. */
  isKnownContent?(source: ByteSource): boolean;
}

/** A file system that a plugin has recognised, and the device that it needs to be mounted on. */
export interface Found<On extends Device = Device> {
  /** The signs are few enough to be a file stored in another format, which then wins the same place. */
  isDoubtful?: boolean;
  offset: number;
  size: number;
  /**
   * Set if another file system follows, and the unused blocks from this many bytes on may belong to either. The files
   * are certain, but a change needs `--length`. Where not even the files are certain, `findings` has an error.
   */
  ownSize?: number;
  /** What is odd about the file system's place in the file. */
  findings?: Finding[];
  /**
   * All that follows in the file is a mark of the file system's end, which moves on as that grows, and `padding` erased
   * bytes. If there are any, they make up a set size, and growth uses them up.
   */
  trailer?: { padding: number };
  /** Asked if more file systems seem to follow: a reason to think that they are all pieces of this one, misread. */
  explainPieces?(): string | undefined;
  device: GeometryOf<On>;
  /** Loads what mounting and reading may need, such as a WebAssembly codec. The engine awaits it before `mount`. */
  prepare?(): Promise<void>;
  /** The device holds just the bytes that `offset` and `size` name. */
  mount(device: On, options: MountOptions): Volume;
}

/** The code of the error for structures that may belong to more than one file system. */
export const TWO_FILE_SYSTEMS = 'two-file-systems';

/** The code of the finding which says that the name of the chosen partition may mean another place. */
export const PARTITION_AMBIGUOUS = 'partition-ambiguous';

/** Refuses to change a file system that may be the wrong one, or whose blocks may include a neighbour's. */
export function requireKnownEnd({ ownSize, size, findings = [] }: Found): void {
  const error = findings.find(({ code }) => code === TWO_FILE_SYSTEMS);
  if (error) throw new FlashfsError('corrupt', `the image cannot be changed: ${error.message}`);
  const doubt = findings.find(({ code }) => code === PARTITION_AMBIGUOUS);
  if (doubt) throw new FlashfsError('invalid', `the image is not changed: ${doubt.message}`);
  if (ownSize === undefined) return;
  const range = `from ${hex(ownSize)} to ${hex(size)}`;
  throw new FlashfsError(
    'invalid',
    `another file system follows, and the unused blocks between them may belong to either; give a --length ${range}`,
  );
}

/** Mounts a file system on the medium that holds its bytes. */
export function mountOn(
  medium: Medium,
  found: Pick<Found, 'device' | 'mount'>,
  options: MountOptions,
): Volume {
  return found.mount(attachDevice(medium, found.device), options);
}

/** A planned image: the device that it is for, and how to fill one. */
export interface Build<On extends Device = Device> {
  device: GeometryOf<On>;
  /** The device's image is empty, and grows as it is written to. */
  write(device: On): void;
}

export function buildOn(medium: Medium, build: Build): void {
  build.write(attachDevice(medium, build.device));
}

/** An fscrypt master key. Its file may be read in more than one way, so this has each key that it could be. */
export type GivenKey = readonly Uint8Array[];

/** The code of the finding which says that none of the given keys opens anything. */
export const WRONG_KEY = 'wrong-key';

/** These findings are about the keys, and say nothing against the image. */
export const KEY_FINDINGS: readonly string[] = [
  WRONG_KEY,
  'unused-key',
  'unproven-key',
  'unsupported-encryption',
];

export interface MountOptions {
  /** False shows the state before recovery, in formats that have one. */
  replay: boolean;
  keys?: readonly GivenKey[];
  /** The values of the format's own `mountOptions`. */
  settings?: OptionValues;
  /** By option, the further devices that those of the kind `image` name. */
  disks?: Readonly<Record<string, Disk | undefined>>;
  /** Runs a codec on several threads. */
  batch?: Batcher;
}

export interface BuildContext {
  /** The `--like` image, for what no option expresses. It may be of any format. */
  like?: Volume;
  /** The options that the user chose, if `--like` has added others. */
  given?: FormatOptions;
  /**
   * Present if the build adds files to the `like` image, and then has the nodes that come from that image. No option
   * changes how those are stored, and the volume keeps its exact layout.
   */
  kept?: ReadonlySet<TreeNode>;
  /** Takes, piece by piece, the text that lists the blocks of each file. */
  blockMap?: (text: ByteString) => void;
  /** Told of the spans whose content does not matter, which a sparse container may skip. */
  unused?: (span: Range) => void;
  /** The deflate to use: a fast one, or one whose bytes are the same everywhere. */
  zlib: Codec;
  /** A first build has ended in a `NarrowMiss`, so this one is to spend time on saving space. */
  packsTightly?: boolean;
  /** Runs a codec on several threads. */
  batch?: Batcher;
  /** Makes a temporary store, for an image that is built in two steps. */
  scratch?: Scratch;
  report: Report;
}
