// What the page and its worker say to each other. Every request names its dump in full, so the page can cancel
// by ending the worker, and a new one carries on. Paths are `ByteString`s, and the page shows them with `printable`.

import type { ByteString } from '../../base/names.js';
import type { Finding, ImageInfo, Partitions } from '../../engine/exports.js';
import type { Progress } from '../../engine/progress.js';
import type { OptionValues } from '../../vfs/contract/options.js';

/** A file as the user opened it, or as a change has left it. */
export interface Dump {
  /** Differs whenever anything else does. */
  id: number;
  name: string;
  content: Blob;
  /** The command line's options, in camel case. */
  options: OptionValues;
  /** fscrypt's master keys. */
  keys: File[];
  /** An external ext journal. */
  journal?: File;
}

/** One file system of a dump. */
export interface Place {
  title: string;
  format: string;
  offset: number;
  size: number;
  /** As findings and differences name it. */
  partition: string | number | null;
  volume?: string;
  /** The options that choose it. */
  selector: OptionValues;
  /** Absent if it cannot be mounted, and `problem` then says why. */
  info?: ImageInfo;
  problem?: string;
  can: { edit: boolean; history: boolean; map: boolean };
}

/** Which file system a request is about. `place` is an index into `Overview.places`. */
export interface Where {
  dump: Dump;
  place: number;
}

export interface Overview extends Partitions {
  places: Place[];
}

export interface FileRow {
  path: ByteString;
  type: string;
  mode: string;
  owner: string;
  size?: number;
  target?: ByteString;
  label?: string;
}

/** A file as it is now, or one version of it. */
export type ContentId = { path: ByteString } | { path: ByteString; version: string };

export interface Content {
  /** A long file is cut short. */
  bytes: Uint8Array;
  isWhole: boolean;
  /** Why some of the bytes may be wrong. */
  findings: Finding[];
}

/** Two lines beside each other. A side is absent where only the other has a line. */
export interface LinePair {
  left?: { number?: number; text: string };
  right?: { number?: number; text: string };
  isChanged: boolean;
}

export type Change =
  | { kind: 'put'; path: ByteString; content: File }
  | { kind: 'mkdir' | 'remove'; path: ByteString }
  | { kind: 'move'; path: ByteString; to: ByteString }
  | { kind: 'repair' };

export interface Changed {
  content: Blob;
  /** The command that makes the same change to a copy of the file. */
  command: string;
  findings: Finding[];
}

export interface Request {
  id: number;
  method: string;
  args: unknown[];
}

export type Reply = { id: number; value: unknown } | { id: number; problem: string } | Progress;
