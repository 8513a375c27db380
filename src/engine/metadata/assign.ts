// What fs_config and file_contexts share: paths as the device sees them, and handing out values to nodes.
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, fromText } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
import type { Finding, Report } from '../../vfs/contract/finding.js';
import { ROOT_PATH, splitPath } from '../../vfs/posix/path.js';
import type { TreeEntry, TreeNode } from '../../vfs/tree/tree.js';

export interface MetadataOptions {
  /** Where the device mounts the file system: `system` or `/system`. */
  mountPoint?: string;
  report: Report;
}

const PATHS_SHOWN = 3;
const LONGEST_QUOTE = 120;

/** With one leading slash and no other that is not needed. */
export function absolutePath(text: string): ByteString {
  return `/${splitPath(fromText(text))
    .filter((part) => part !== '.')
    .join('/')}` as ByteString;
}

export function mountedPath(mountPoint: ByteString, path: ByteString): ByteString {
  if (mountPoint === ROOT_PATH) return path;
  return path === ROOT_PATH ? mountPoint : ((mountPoint + path) as ByteString);
}

export function quote(text: string): string {
  return `'${escapeControls(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text)}'`;
}

/** A line's fields, up to a comment. */
export function fieldsOf(text: string): string[] {
  return text
    .replace(/[ \t]#.*/s, '')
    .trim()
    .split(/[ \t]+/);
}

export function badLine(place: string, reason: string): FlashfsError {
  return new FlashfsError('invalid', `${place}: ${reason}`);
}

export function nothingMatches(file: string, lineCount: number): FlashfsError {
  if (lineCount === 0)
    return new FlashfsError('invalid', `${escapeControls(file)} is empty, or only comments`);
  const hint = 'if its paths start with the place where the image is mounted, give that with --mount-point';
  return new FlashfsError(
    'invalid',
    `no line of ${escapeControls(file)} matches a file in the tree; ${hint}`,
  );
}

/** One finding for them all, with the first few as examples. */
export function reportEntries(
  report: Report,
  code: string,
  paths: ByteString[],
  what: string,
  severity: Finding['severity'] = 'warning',
): void {
  if (paths.length === 0) return;
  const message = `${plural(paths.length, 'entry', 'entries')} ${what}`;
  report({ code, severity, message, paths: paths.slice(0, PATHS_SHOWN) });
}

export interface Match<Rule> {
  entry: TreeEntry;
  rule: Rule;
}

/** One match for each node. Hard links share an inode, so the last name in the walk decides for all. */
export function onePerNode<Rule extends { place: string }>(
  matches: Match<Rule>[],
  agree: (a: Rule, b: Rule) => boolean,
  report: Report,
): Match<Rule>[] {
  const chosen = new Map<TreeNode, Match<Rule>>(matches.map((match) => [match.entry.node, match]));
  for (const { entry, rule } of matches) {
    const last = chosen.get(entry.node);
    if (!last || agree(rule, last.rule)) continue;
    const message = `these are hard links to one file, so ${last.rule.place} overrides ${rule.place}`;
    report({
      code: 'hard-link-conflict',
      severity: 'warning',
      message,
      paths: [entry.path, last.entry.path],
    });
  }
  return [...chosen.values()];
}

/** Replaces the map, which other nodes may share. No value removes the xattr. */
export function putXattr(node: TreeNode, name: ByteString, value: Uint8Array | undefined): void {
  const xattrs = new Map(node.xattrs);
  if (value) xattrs.set(name, value);
  else xattrs.delete(name);
  node.xattrs = xattrs;
}
