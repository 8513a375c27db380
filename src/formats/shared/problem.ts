import { unlessCorrupt } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import type { Finding, Severity } from '../../vfs/contract/finding.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { joinPath } from '../../vfs/posix/path.js';
import { pathsByInode } from '../../vfs/tree/walk.js';

/** A finding as a disk format first makes it, by inode and block. It is an error unless it has another severity. */
export interface Problem {
  code: string;
  message: string;
  severity?: Severity;
  ino?: number;
  /** An entry in the directory `ino`. */
  name?: ByteString;
  block?: number;
  /** The bytes of the file that are affected. */
  range?: Range;
  /** What to do, where `fsck --repair` would not help. */
  advice?: string;
}

export type PathsByInode = Pick<Map<number, ByteString[]>, 'get'>;

export type Note = (problem: Problem) => void;

export function failedChecksum(what: string, ino?: number, block?: number): Problem {
  return { code: 'bad-checksum', message: `${what} fails its checksum`, ino, block };
}

/** Runs `work`. If that meets damage, notes it and returns undefined. */
export function attempt<T>(note: Note, about: Omit<Problem, 'message'>, work: () => T): T | undefined {
  return unlessCorrupt(work, (message) => note({ ...about, message }));
}

/** Turns problems into findings, with paths in place of inode numbers and offsets in place of blocks. */
export function publishProblems(
  volume: Volume,
  problems: Problem[],
  blockSize: number,
  knownPaths?: PathsByInode,
): Finding[] {
  const needsPaths = problems.some(({ ino }) => ino !== undefined);
  const paths = needsPaths ? (knownPaths ?? pathsByInode(volume)) : undefined;
  return problems.map(({ code, severity = 'error', message, ino = 0, name, block, range, advice }) => ({
    code,
    severity,
    message,
    advice,
    ranges: range && [range],
    offset: block === undefined ? undefined : block * blockSize,
    paths: paths?.get(ino)?.map((path) => (name === undefined ? path : joinPath(path, name))),
  }));
}
