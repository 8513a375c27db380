// Gives a tree the owners, modes and capabilities of an Android fs_config file.

import { type ByteString, escapeControls } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
import type { FileType } from '../../vfs/contract/inode.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { ACL_ACCESS, aclWithMode } from '../../vfs/posix/acl.js';
import { ROOT_PATH } from '../../vfs/posix/path.js';
import { type TreeEntry, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { walkVolume } from '../../vfs/tree/walk.js';
import {
  absolutePath,
  type Match,
  type MetadataOptions,
  mountedPath,
  nothingMatches,
  onePerNode,
  putXattr,
  reportEntries,
} from './assign.js';
import { capabilityValue } from './capabilities.js';
import type { Assignment, EntryRules } from './entry-rules.js';
import { type FsConfigLine, parseFsConfig } from './fs-config-lines.js';
import { CAPABILITY, labelValue, SELINUX } from './security-xattrs.js';
import type { TextFile } from './text-file.js';

export function applyFsConfig(
  tree: TreeNode,
  files: readonly TextFile[],
  { mountPoint = '', report }: MetadataOptions,
): void {
  if (files.length === 0) return;
  const names = files.map(({ name }) => name).join(' or ');
  const lines = files.flatMap((file) => parseFsConfig(file, report));
  const entries = [...walkTree(tree)];
  const matches = matchEntries(entries, new LineIndex(lines), absolutePath(mountPoint));
  // The root's line matches any tree, so a match of that alone suggests the wrong file or mount point.
  const expectsMore = entries.length > 1 && lines.some((line) => line.path !== ROOT_PATH);
  if (matches.length === 0 || (expectsMore && matches.every(({ rule }) => rule.path === ROOT_PATH))) {
    throw nothingMatches(names, lines.length);
  }

  const lostCapabilities: ByteString[] = [];
  for (const { entry, rule } of onePerNode(matches, agree, report)) {
    if (rule.capabilities === 0n && entry.node.xattrs.has(CAPABILITY)) lostCapabilities.push(entry.path);
    applyLine(entry.node, rule);
  }

  const file = escapeControls(names);
  const listed = new Set(matches.map(({ entry }) => entry.node));
  const unlisted = entries.filter(({ node }) => !listed.has(node)).map((entry) => entry.path);
  reportEntries(
    report,
    'fs-config-unlisted',
    unlisted,
    `kept the source's owner and mode, because there is no line for them in ${file}`,
  );
  reportEntries(
    report,
    'capabilities-removed',
    lostCapabilities,
    `lost the source's capabilities, since ${file} gives none`,
  );
  const usedPaths = new Set([absolutePath(mountPoint), ...matches.map(({ rule }) => rule.path)]);
  const unused = lines.filter((line) => !usedPaths.has(line.path));
  if (unused.length > 0) {
    const message = `${plural(unused.length, 'line')} applied to no file, the first at ${unused[0].place}`;
    report({ code: 'fs-config-unused', severity: 'note', message });
  }
}

/** The same lines, for the entries that an edit adds to `volume`. */
export function fsConfigRules(
  volume: Volume,
  files: readonly TextFile[],
  { mountPoint = '', report }: MetadataOptions,
): EntryRules {
  const names = escapeControls(files.map(({ name }) => name).join(' or '));
  const lines = files.flatMap((file) => parseFsConfig(file, report));
  if (lines.length === 0) throw nothingMatches(names, 0);
  const index = new LineIndex(lines);
  const prefix = prefixOfLines(lines, volume, absolutePath(mountPoint));
  const unlisted: ByteString[] = [];
  return {
    find(path, type) {
      const line = index.find(mountedPath(prefix, path), type);
      if (line) return assignmentOf(line);
      unlisted.push(path);
      return {};
    },
    report: (to) =>
      reportEntries(
        to,
        'fs-config-unlisted',
        unlisted,
        `got no owner or mode from ${names}, which has no line for them`,
      ),
  };
}

/** The mount point, unless no line starts with it, or more lines name the volume's files without it. */
function prefixOfLines(lines: FsConfigLine[], volume: Volume, mountPoint: ByteString): ByteString {
  if (!lines.some(({ path }) => path.startsWith(`${mountPoint}/`))) return ROOT_PATH;
  const named = new Set(lines.map(({ path }) => path));
  let lead = 0;
  for (const { path } of walkVolume(volume))
    lead += Number(named.has(mountedPath(mountPoint, path))) - Number(named.has(path));
  return lead < 0 ? ROOT_PATH : mountPoint;
}

/** Of two lines for one path, the later counts. */
class LineIndex {
  private readonly exact = new Map<string, FsConfigLine>();
  /** Kept apart, as on Android: a mode that suits files would lock a directory. */
  private readonly filePrefixes = new Map<string, FsConfigLine>();
  private readonly folderPrefixes = new Map<string, FsConfigLine>();

  constructor(lines: FsConfigLine[]) {
    for (const line of lines) {
      this.exact.set(line.path, line);
      if (!line.path.endsWith('*')) continue;
      (line.endsInSlash ? this.folderPrefixes : this.filePrefixes).set(line.path.slice(0, -1), line);
    }
  }

  named(path: ByteString): FsConfigLine | undefined {
    return this.exact.get(path);
  }

  /** The line that names the path, or else the longest prefix. */
  find(path: ByteString, type: FileType): FsConfigLine | undefined {
    const prefixes = type === 'dir' ? this.folderPrefixes : this.filePrefixes;
    let line = this.named(path);
    for (let end = path.length; !line && end > 0 && prefixes.size > 0; end--)
      line = prefixes.get(path.slice(0, end));
    return line;
  }
}

/**
 * Whether paths include the mount point is decided once, by which reading uses more lines. Deciding for
 * each entry would give /vendor/etc the line meant for the device's own /etc.
 */
function matchEntries(entries: TreeEntry[], index: LineIndex, mountPoint: ByteString): Match<FsConfigLine>[] {
  const under = (prefix: ByteString): Match<FsConfigLine>[] =>
    entries.flatMap((entry) => {
      const rule = entry.parent
        ? index.find(mountedPath(prefix, entry.path), entry.node.type)
        : (index.named(ROOT_PATH) ?? index.named(prefix));
      return rule ? [{ entry, rule }] : [];
    });
  const linesUsed = (matches: Match<FsConfigLine>[]): number => new Set(matches.map(({ rule }) => rule)).size;
  const prefixed = under(mountPoint);
  const bare = mountPoint === ROOT_PATH ? [] : under(ROOT_PATH);
  return linesUsed(bare) > linesUsed(prefixed) ? bare : prefixed;
}

function agree(a: FsConfigLine, b: FsConfigLine): boolean {
  return (['uid', 'gid', 'mode', 'capabilities', 'label'] as const).every((key) => a[key] === b[key]);
}

function assignmentOf({ uid, gid, mode, capabilities, label }: FsConfigLine): Required<Assignment> {
  const xattrs = new Map([[CAPABILITY, capabilities === 0n ? undefined : capabilityValue(capabilities)]]);
  if (label !== undefined) xattrs.set(SELINUX, labelValue(label));
  return { attributes: { uid, gid, mode }, xattrs };
}

function applyLine(node: TreeNode, line: FsConfigLine): void {
  const { attributes, xattrs } = assignmentOf(line);
  Object.assign(node, attributes);
  // An access ACL repeats the mode, and Linux goes by the ACL.
  const acl = node.xattrs.get(ACL_ACCESS);
  if (acl) putXattr(node, ACL_ACCESS, aclWithMode(acl, line.mode));
  for (const [name, value] of xattrs) putXattr(node, name, value);
}
