// Every version of every file that is still on flash, the current ones among them.
//
// A format's `history()` gives the earlier versions; each format's history/versions.ts explains how it finds them.
// This file adds what is the same for all: the current files, the ids (`INO` for a current file and `INO.SERIAL` for
// an earlier version), the order, the hashes, dropping a version that the next one repeats, and the tree of deleted
// files. An incomplete version gets no hash and is extracted under another name, so it never passes for a whole one.

import { FlashfsError, hasCode } from '../base/errors.js';
import { type ByteString, compareNames, escapeControls, isText, toText } from '../base/names.js';
import type { Range } from '../base/numbers.js';
import { volumeWith } from '../vfs/contract/capabilities.js';
import type { Report } from '../vfs/contract/finding.js';
import type { FileVersion } from '../vfs/contract/history.js';
import type { Chunk } from '../vfs/contract/inode.js';
import type { Volume } from '../vfs/contract/volume.js';
import { type PatternList, subtreeMatcher } from '../vfs/posix/glob.js';
import { ROOT_PATH, splitPath } from '../vfs/posix/path.js';
import { requireNotHidden } from '../vfs/posix/resolve.js';
import { sha256Of, textAndHex } from '../vfs/tree/entry.js';
import { emptyDirectory, regularFile, type TreeNode } from '../vfs/tree/tree.js';
import { walkVolume } from '../vfs/tree/walk.js';

/** A version as the library and `history --json` show it. */
export interface Version {
  /** For `readVersion`. It holds until the image changes. */
  id: string;
  path: string;
  pathHex?: string;
  /** `deleted` is the last known content of a file that is gone. */
  state: 'current' | 'old' | 'deleted';
  complete: boolean;
  /** The bytes that are lost, which read as zeros. */
  missing: Range[];
  size: number;
  mtime: number;
  /** Null unless it is complete. */
  sha256: string | null;
}

export interface IdentifiedVersion extends FileVersion {
  id: string;
  state: Version['state'];
}

function* currentVersions(volume: Volume): Generator<IdentifiedVersion> {
  for (const { path, stat } of walkVolume(volume)) {
    if (stat.type !== 'file') continue;
    const { ino, size, mode, uid, gid, mtime, encrypted } = stat;
    const missing = encrypted && size > 0 ? [{ start: 0, end: size }] : [];
    const content = (): Iterable<Chunk> => volume.read(ino);
    // biome-ignore format: one field to a line would hide the function
    yield {
      id: `${ino}`, ino, serial: 0, path, state: 'current', isDeleted: false,
      mode, uid, gid, mtime, size, encrypted, missing, content,
    };
  }
}

function* pastVersions(volume: Volume): Generator<IdentifiedVersion> {
  for (const version of volumeWith(volume, 'history').history())
    yield {
      ...version,
      id: `${version.ino}.${version.serial}`,
      state: version.isDeleted ? 'deleted' : 'old',
    };
}

/** A path need not exist any more, so it is compared as text. */
function isAtOrBelow(path: ByteString, top: ByteString): boolean {
  const names = splitPath(top).filter((name) => name !== '.');
  const prefix = `/${names.join('/')}`;
  return prefix === ROOT_PATH || path === prefix || path.startsWith(`${prefix}/`);
}

/** What puts versions in order. */
type Rank = Pick<IdentifiedVersion, 'path' | 'state' | 'ino' | 'serial' | 'mtime'>;

const inOrder = (a: Rank, b: Rank): number =>
  compareNames(a.path, b.path) ||
  Number(a.state === 'current') - Number(b.state === 'current') ||
  (a.ino === b.ino ? a.serial - b.serial : a.mtime - b.mtime || a.ino - b.ino);

function describe({ id, path, state, size, mtime, missing, content }: IdentifiedVersion): Version {
  const complete = missing.length === 0;
  const version: Version = isText(path)
    ? { id, path: toText(path), state, complete, missing, size, mtime, sha256: null }
    : { id, ...textAndHex('path', path), state, complete, missing, size, mtime, sha256: null };
  try {
    if (complete) version.sha256 = sha256Of(content(), size);
    return version;
  } catch (error) {
    if (!hasCode(error, 'unsupported', 'corrupt')) throw error;
    return { ...version, complete: false, missing: [{ start: 0, end: size }] };
  }
}

/** Damage to a current file is found only as it is read, so call this after hashing. */
function withDamage(volume: Volume, versions: Version[]): Version[] {
  const lost = new Map<string, Range[]>();
  for (const { severity, paths = [], ranges = [] } of volume.findings()) {
    if (severity !== 'error' || ranges.length === 0) continue;
    for (const path of paths.map(toText)) {
      const known = lost.get(path) ?? [];
      lost.set(path, known);
      for (const range of ranges) known.push(range);
    }
  }
  return versions.map((version) => {
    const missing = version.state === 'current' ? lost.get(version.path) : undefined;
    return missing ? { ...version, complete: false, missing, sha256: null } : version;
  });
}

/** Those at or below a path. If there are none, it is tried as a pattern. */
function versionsAt<T extends Rank>(volume: Volume, versions: T[], top: ByteString): T[] {
  const literal = versions.filter(({ path }) => isAtOrBelow(path, top));
  const matches = subtreeMatcher(top);
  const found = literal.length > 0 ? literal : versions.filter(({ path }) => matches(path));
  if (found.length === 0) requireNotHidden(volume, top);
  return found;
}

/** By path, oldest first. A version that equals the next of the same file and path is left out. */
export function listVersions(volume: Volume, tops: readonly ByteString[]): Version[] {
  const matchers = tops.map(subtreeMatcher);
  const mayBeWanted = (path: ByteString): boolean =>
    tops.some((top) => isAtOrBelow(path, top)) || matchers.some((matches) => matches(path));
  const candidates: (Rank & { version: Version })[] = [];
  // Each is hashed as it comes, because what it takes to read a version is too much to keep for all.
  for (const versionsOf of [pastVersions, currentVersions]) {
    for (const each of versionsOf(volume)) {
      const { path, state, ino, serial, mtime } = each;
      if (mayBeWanted(path)) candidates.push({ path, state, ino, serial, mtime, version: describe(each) });
    }
  }
  const found = [...new Set(tops.flatMap((top) => versionsAt(volume, candidates, top)))];
  const versions = withDamage(
    volume,
    found.sort(inOrder).map(({ version }) => version),
  );
  return versions.filter(({ state, sha256 }, index) => {
    const isSameFile =
      found[index + 1]?.ino === found[index].ino && found[index + 1].path === found[index].path;
    return state !== 'old' || sha256 === null || !isSameFile || versions[index + 1].sha256 !== sha256;
  });
}

export function findVersion(volume: Volume, id: string): IdentifiedVersion {
  for (const version of id.includes('.') ? pastVersions(volume) : currentVersions(volume))
    if (version.id === id) return version;
  throw new FlashfsError(
    'not-found',
    `no version has the id '${escapeControls(id)}'; 'flashfs history' lists them`,
  );
}

export function reportMissing({ path, missing, encrypted }: IdentifiedVersion, report: Report): void {
  const cause = encrypted ? 'encrypted with a key that was not given' : 'no longer on flash';
  const message = `these bytes of the version are ${cause}, and read as zeros`;
  if (missing.length > 0)
    report({ code: 'incomplete-version', severity: 'error', message, paths: [path], ranges: missing });
}

/** If a deleted file already has the name, the directory's gets a `~`. */
function directoryIn(parent: TreeNode, name: ByteString, time: number): TreeNode {
  const children = parent.children as Map<ByteString, TreeNode>;
  const known = children.get(name) ?? emptyDirectory(time);
  if (!known.children) return directoryIn(parent, `${name}~` as ByteString, time);
  children.set(name, known);
  return known;
}

/** The deleted files at their paths. Of several with one path, the newest has it and the others end in `~ID`. */
export function deletedTree(
  volume: Volume,
  tops: readonly ByteString[],
  report: Report,
  exclusions?: PatternList,
): TreeNode {
  const root = emptyDirectory(0);
  const deleted = [...pastVersions(volume)].filter(({ isDeleted }) => isDeleted);
  const chosen =
    tops.length === 0 ? deleted : new Set(tops.flatMap((top) => versionsAt(volume, deleted, top)));
  const found = [...chosen]
    .filter(({ path }) => !exclusions?.covers(path))
    .sort(inOrder)
    .reverse();
  for (const version of found) {
    const { id, mode, uid, gid, mtime, size, content, missing } = version;
    const names = splitPath(version.path);
    const own = `${names.pop()}${missing.length > 0 ? '.incomplete' : ''}` as ByteString;
    const { children } = names.reduce((parent, name) => directoryIn(parent, name, mtime), root);
    children?.set(children.has(own) ? (`${own}~${id}` as ByteString) : own, {
      ...regularFile(mtime, size, content),
      mode,
      uid,
      gid,
    });
    root.mtime = root.atime = root.ctime = Math.max(root.mtime, mtime);
    reportMissing(version, report);
  }
  return root;
}
