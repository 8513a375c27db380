// Labels a tree from an SELinux file_contexts file.

import { sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls } from '../../base/names.js';
import {
  absolutePath,
  badLine,
  fieldsOf,
  type Match,
  type MetadataOptions,
  mountedPath,
  nothingMatches,
  onePerNode,
  putXattr,
  reportEntries,
} from '../../engine/metadata/assign.js';
import { labelValue, SELINUX } from '../../engine/metadata/security-xattrs.js';
import type { Line } from '../../engine/metadata/text-file.js';
import type { Report } from '../../vfs/contract/finding.js';
import { ROOT_PATH } from '../../vfs/posix/path.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { closeSync, existsSync, openSync, readSync, statSync } from '../files.js';
import { systemError } from '../system-error.js';
import { type ContextRule, ContextRules } from './context-rules.js';
import { readLines } from './read-text.js';

/** SELINUX_MAGIC_COMPILED_FCONTEXT, as a little-endian host writes it. */
const COMPILED_MAGIC = Uint8Array.of(0x8a, 0xff, 0x7c, 0xf9);
// libselinux also reads the files beside it that have these endings, in this order.
const MORE_RULES = ['.homedirs', '.local'];
const ALIASES = ['.subs', '.subs_dist'];

/** Every file that may be read for the rules at `path`. */
export function contextFiles(path: string): string[] {
  return ['', ...MORE_RULES, ...ALIASES].map((ending) => path + ending);
}

interface Alias {
  from: ByteString;
  to: ByteString;
}

export function applyFileContexts(
  tree: TreeNode,
  files: string | readonly string[],
  { mountPoint = '', report }: MetadataOptions,
): void {
  const paths = [files].flat();
  if (paths.length === 0) return;
  const names = paths.join(' or ');
  const lines = paths.flatMap((path) => readRules(path, report));
  const rules = new ContextRules(lines);
  const aliasLists = ALIASES.map((ending) =>
    paths
      .flatMap((path) => readBeside(path, ending, report))
      .map(parseAlias)
      .reverse(),
  );
  const prefix = absolutePath(mountPoint);
  const matches: Match<ContextRule>[] = [];
  const unmatched: ByteString[] = [];
  const entries = [...walkTree(tree)];
  const found = rules.findAll(
    entries.map((entry) => ({
      path: aliasLists.reduce(resolveAlias, mountedPath(prefix, entry.path)),
      type: entry.node.type,
    })),
  );
  for (const [index, entry] of entries.entries()) {
    const rule = found[index];
    if (rule) matches.push({ entry, rule });
    else unmatched.push(entry.path);
  }
  if (matches.length === 0) throw nothingMatches(names, lines.length);

  const labelled = matches.filter(({ rule }) => rule.context !== undefined);
  for (const { entry, rule } of onePerNode(labelled, (a, b) => a.context === b.context, report)) {
    if (rule.context) putXattr(entry.node, SELINUX, labelValue(rule.context));
  }
  reportEntries(
    report,
    'file-contexts-unmatched',
    unmatched,
    `matched no rule of ${escapeControls(names)}, and got no label from it`,
  );
}

function readRules(path: string, report: Report): Line[] {
  refuseCompiled(path);
  return [...readLines(path), ...MORE_RULES.flatMap((ending) => readBeside(path, ending, report))];
}

/** Only a regular file is looked into, since a pipe can be read just once. */
function refuseCompiled(path: string): void {
  const start = Buffer.alloc(COMPILED_MAGIC.length);
  let fd: number | undefined;
  try {
    if (path === '-' || !statSync(path).isFile()) return;
    fd = openSync(path, 'r');
    readSync(fd, start, 0, start.length, 0);
  } catch (error) {
    throw systemError(error, `read ${escapeControls(path)}`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (!sameBytes(start, COMPILED_MAGIC)) return;
  const message = `${escapeControls(path)} is a compiled file_contexts.bin; give the text file that it was made from`;
  throw new FlashfsError('unsupported', message);
}

function readBeside(path: string, ending: string, report: Report): Line[] {
  const lines = path !== '-' && existsSync(path + ending) ? readLines(path + ending) : [];
  if (lines.length > 0) {
    const message = `also read ${escapeControls(path + ending)}, as libselinux does`;
    report({ code: 'file-contexts-companion', severity: 'note', message });
  }
  return lines;
}

function parseAlias({ place, text }: Line): Alias {
  const fields = fieldsOf(text);
  if (fields.length !== 2)
    throw badLine(place, 'a line is two paths: an alias, and the path that it is labelled like');
  return { from: absolutePath(fields[0]), to: absolutePath(fields[1]) };
}

function resolveAlias(path: ByteString, aliases: Alias[]): ByteString {
  const alias = aliases.find(({ from }) => path === from || path.startsWith(`${from}/`));
  return alias ? mountedPath(alias.to, (path.slice(alias.from.length) || ROOT_PATH) as ByteString) : path;
}
