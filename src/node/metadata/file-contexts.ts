// Labels a tree, or the entries that an edit adds, from an SELinux file_contexts file.

import { type ByteString, escapeControls } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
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
import { contextLinesOf } from '../../engine/metadata/compiled-contexts.js';
import type { EntryRules } from '../../engine/metadata/entry-rules.js';
import { labelValue, SELINUX } from '../../engine/metadata/security-xattrs.js';
import type { Line } from '../../engine/metadata/text-file.js';
import type { Report } from '../../vfs/contract/finding.js';
import { ROOT_PATH } from '../../vfs/posix/path.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { existsSync } from '../files.js';
import { type ContextRule, ContextRules, type Query } from './context-rules.js';
import { readLines } from './read-text.js';

// libselinux also reads the files beside it that have these endings, in this order.
const MORE_RULES = ['.homedirs', '.local'];
const ALIASES = ['.subs', '.subs_dist'];
const PLACES_SHOWN = 3;

/** Every file that may be read for the rules at `path`. */
export function contextFiles(path: string): string[] {
  return ['', ...MORE_RULES, ...ALIASES].map((ending) => path + ending);
}

interface Alias {
  from: ByteString;
  to: ByteString;
}

interface Contexts {
  names: string;
  lineCount: number;
  /** The rule for each entry of the image, if it has one. */
  findAll(entries: Query[]): (ContextRule | undefined)[];
  /** The rules for paths under the mount point that no entry has matched. A policy has many for other places. */
  unused(): ContextRule[];
}

function loadContexts(paths: readonly string[], { mountPoint = '', report }: MetadataOptions): Contexts {
  const lines = paths.flatMap((path) => readRules(path, report));
  const rules = new ContextRules(lines);
  const aliasLists = ALIASES.map((ending) =>
    paths
      .flatMap((path) => readBeside(path, ending, report))
      .map(parseAlias)
      .reverse(),
  );
  const prefix = absolutePath(mountPoint);
  const onDevice = ({ path, type }: Query): Query => ({
    path: aliasLists.reduce(resolveAlias, mountedPath(prefix, path)),
    type,
  });
  return {
    names: paths.join(' or '),
    lineCount: lines.length,
    findAll: (entries) => rules.findAll(entries.map(onDevice)),
    unused: () =>
      [...rules.unused].filter(
        ({ plainStart }) => prefix === ROOT_PATH || plainStart.startsWith(`${prefix}/`),
      ),
  };
}

function reportUnmatched(report: Report, { names }: Contexts, paths: ByteString[]): void {
  const what = `matched no rule of ${escapeControls(names)}, and got no label from it`;
  reportEntries(report, 'file-contexts-unmatched', paths, what);
}

function reportUnused(report: Report, contexts: Contexts): void {
  const unused = contexts.unused();
  if (unused.length === 0) return;
  const places = unused.slice(0, PLACES_SHOWN).map(({ place }) => place);
  if (unused.length > PLACES_SHOWN) places.push('and others');
  const message = `${plural(unused.length, 'line')} matched no file: ${places.join(', ')}`;
  report({ code: 'file-contexts-unused', severity: 'warning', message });
}

/** The rules for the entries that an edit adds. */
export function fileContextRules(paths: readonly string[], options: MetadataOptions): EntryRules {
  const contexts = loadContexts(paths, options);
  if (contexts.lineCount === 0) throw nothingMatches(contexts.names, 0);
  const unmatched: ByteString[] = [];
  return {
    find(path, type) {
      const [rule] = contexts.findAll([{ path, type }]);
      if (!rule) unmatched.push(path);
      return rule?.context ? { xattrs: new Map([[SELINUX, labelValue(rule.context)]]) } : {};
    },
    report: (report) => reportUnmatched(report, contexts, unmatched),
  };
}

export function applyFileContexts(
  tree: TreeNode,
  files: string | readonly string[],
  options: MetadataOptions,
): void {
  const paths = [files].flat();
  if (paths.length === 0) return;
  const { report } = options;
  const contexts = loadContexts(paths, options);
  const matches: Match<ContextRule>[] = [];
  const unmatched: ByteString[] = [];
  const entries = [...walkTree(tree)];
  const found = contexts.findAll(entries.map(({ path, node }) => ({ path, type: node.type })));
  for (const [index, entry] of entries.entries()) {
    const rule = found[index];
    if (rule) matches.push({ entry, rule });
    else unmatched.push(entry.path);
  }
  if (matches.length === 0) throw nothingMatches(contexts.names, contexts.lineCount);

  const labelled = matches.filter(({ rule }) => rule.context !== undefined);
  for (const { entry, rule } of onePerNode(labelled, (a, b) => a.context === b.context, report)) {
    if (rule.context) putXattr(entry.node, SELINUX, labelValue(rule.context));
  }
  reportUnmatched(report, contexts, unmatched);
  reportUnused(report, contexts);
}

function readRules(path: string, report: Report): Line[] {
  const lines = readLines(path, contextLinesOf);
  return [...lines, ...MORE_RULES.flatMap((ending) => readBeside(path, ending, report))];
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
