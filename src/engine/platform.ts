// All that the engine needs from the place where it runs. `node/platform.ts` is Node's answer.
import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { type Batcher, onThisThread } from '../codecs/compression/batch.js';
import { Overlay } from '../mtd/store/overlay.js';
import type { ByteSource } from '../mtd/store/source.js';
import type { Store } from '../mtd/store/store.js';
import { portableGzip } from '../mtd/wrappers/portable-gzip.js';
import type { GzipCodec } from '../mtd/wrappers/wrapper.js';
import type { Report } from '../vfs/contract/finding.js';
import type { Chunk } from '../vfs/contract/inode.js';
import type { TreeNode } from '../vfs/tree/tree.js';

export interface Platform {
  /** An empty store for what may be too large for memory. Always close it. */
  scratch(): { store: Store; close(): void };
  readonly gzip: GzipCodec;
  /** Runs a codec on up to `jobs` threads. */
  batcher(jobs?: number): Batcher;
  /** The time that reproducible output is to have, in seconds since 1970, if the environment names one. */
  sourceDateEpoch(): number | undefined;
  /** Runs long work so that the user can stop it. */
  interruptible<T>(work: () => T): T;
  /** Lets a request to stop take effect, before a result is made final. */
  heedInterrupt(): Promise<void>;
  /** Absent where paths mean nothing, as in a browser. */
  readonly files?: HostFiles;
}

/** Reading the host's files and folders, and writing a tree there. Saving an image is up to the caller. */
export interface HostFiles {
  open(path: string): HostFile;
  baseName(path: string): string;
  isFolder(path: string): boolean;
  /** Whether the path is a pipe or the like, whose content is meant and not itself. */
  isStream(path: string): boolean;
  /** A stream's content as it arrives. It can be read once. `onEnd` is told its size, if it ever ends. */
  readStream(path: string, onEnd: (size: number) => void): Iterable<Chunk>;
  readTree(path: string, options: { xattrs: boolean; report: Report }): TreeNode;
  /** Never replaces a file whose identity is among `inputs`. */
  writeTree(
    tree: TreeNode,
    folder: string,
    options: { xattrs: boolean; inputs: string[]; report: Report },
  ): void;
}

export interface HostFile {
  /** For messages. */
  name: string;
  source: ByteSource;
  /** Equal for all names of one file. */
  identity?: string;
  close(): void;
}

/** The host's files, for a caller that has been given this path. */
export function filesFor({ files }: Platform, path: string): HostFiles {
  if (files) return files;
  throw new FlashfsError('usage', `'${escapeControls(path)}' is a path, and flashfs/engine takes only bytes`);
}

/** Needs nothing but the language: one thread, and everything in memory. */
export const portablePlatform: Platform = {
  scratch: () => ({ store: new Overlay(), close: () => undefined }),
  gzip: portableGzip,
  batcher: () => onThisThread,
  sourceDateEpoch: () => undefined,
  interruptible: (work) => work(),
  heedInterrupt: async () => undefined,
};
