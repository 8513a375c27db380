// All that the engine needs from the place where it runs. `node/platform.ts` is Node's answer.
import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import type { WebAbortSignal, WebUrl } from '../base/web-types.js';
import { type Batcher, onThisThread } from '../codecs/compression/batch.js';
import { Overlay } from '../mtd/store/overlay.js';
import type { ByteSource } from '../mtd/store/source.js';
import type { Store } from '../mtd/store/store.js';
import { portableGzip } from '../mtd/wrappers/portable-gzip.js';
import type { GzipCodec } from '../mtd/wrappers/wrapper.js';
import type { Report } from '../vfs/contract/finding.js';
import type { Chunk } from '../vfs/contract/inode.js';
import type { LeftOut, TreeNode } from '../vfs/tree/tree.js';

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

export interface TreeOptions {
  xattrs: boolean;
  report: Report;
  /** What it leaves out need not be readable. */
  isLeftOut?: LeftOut;
}

/** Reading the host's files and folders, and writing a tree there. Saving an image is up to the caller. */
export interface HostFiles {
  open(path: string): HostFile;
  /** The path of a `file:` URL. */
  pathOf(url: string): string;
  baseName(path: string): string;
  isFolder(path: string): boolean;
  /** Whether the path is a pipe or the like, whose content is meant and not itself. */
  isStream(path: string): boolean;
  /** A stream's content as it arrives. It can be read once. `onEnd` is told its size, if it ever ends. */
  readStream(path: string, onEnd: (size: number) => void): Iterable<Chunk>;
  readTree(path: string, options: TreeOptions): TreeNode;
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

/** The path that a program means by a path or a URL. flashfs never uses the network. */
export function hostPath(platform: Platform, place: string | WebUrl): string {
  if (!(place instanceof URL) && !/^(file|https?):\/\//i.test(place)) return place;
  const url = String(place);
  if (/^file:/i.test(url)) return filesFor(platform, url).pathOf(url);
  // The URL may hold a password or a token, so the message names only its scheme.
  const [scheme] = url.split(':');
  const advice = 'fetch it first, and pass the bytes: await (await fetch(url)).arrayBuffer()';
  throw new FlashfsError('usage', `flashfs does not open ${scheme} URLs; ${advice}`);
}

/** Throws the signal's reason if it is aborted, after the timers and events that long work has held up have fired. */
export async function heedSignal(signal: WebAbortSignal | undefined): Promise<void> {
  if (!signal) return;
  await new Promise((resolve) => setTimeout(resolve));
  signal.throwIfAborted();
}

/** The platform, for a call that the signal can stop before its result is made final. */
export function heeding(platform: Platform, options: object): Platform {
  const { signal } = options as { signal?: WebAbortSignal };
  return signal ? { ...platform, heedInterrupt: () => heedSignal(signal) } : platform;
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
