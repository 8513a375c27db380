// Applies a device table, the format of makedevs, to a tree.

import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, printable } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import { type FileType, isDevice } from '../../vfs/contract/inode.js';
import { allTimesAt } from '../../vfs/contract/times.js';
import { ACL_ACCESS, aclWithMode } from '../../vfs/posix/acl.js';
import { emptyDirectory, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { putXattr } from './assign.js';
import { withCapabilities } from './capabilities.js';
import { parseRule, type Rule } from './devtable-line.js';
import { CAPABILITY } from './security-xattrs.js';
import type { TextFile } from './text-file.js';
import { accountsOf, lookUp } from './tree-lookup.js';

export interface DevtableOptions {
  /** For the nodes that the table creates. */
  time: number;
  report: Report;
  /** As mtd-utils does: skips a line whose parent is missing, numbers only devices, and leaves ACLs alone. */
  mtdUtils?: boolean;
  /** As mkfs.ubifs does: a count makes numbered names of any type. */
  numbersEveryType?: boolean;
}

const MOST_CREATED = 100_000;
const NOUNS: Readonly<Record<FileType, string>> = {
  file: 'file',
  dir: 'directory',
  symlink: 'symlink',
  char: 'character device',
  block: 'block device',
  fifo: 'FIFO',
  socket: 'socket',
};

const isSpecial = (type: FileType): boolean => isDevice(type) || type === 'fifo' || type === 'socket';
/** Without root, an empty file often stands in for a device. */
const isPlaceholder = ({ type, size }: TreeNode): boolean =>
  isSpecial(type) || (type === 'file' && size === 0);

class Table {
  private readonly root: TreeNode;
  private readonly options: DevtableOptions;
  private readonly uidOf: (word: string) => number;
  private readonly gidOf: (word: string) => number;
  private created = 0;
  /** What the last rule named, which a `|xattr` line refers to. */
  private subjects?: TreeNode[];

  constructor(root: TreeNode, options: DevtableOptions) {
    this.root = root;
    this.options = options;
    this.uidOf = accountsOf(root, 'user');
    this.gidOf = accountsOf(root, 'group');
  }

  applyLine(place: string, text: string): void {
    const words = text.replace(/\s#.*/, '').trimEnd().split(/\s+/);
    if (words[0] === '|xattr') {
      this.addCapabilities(words.slice(1));
      return;
    }
    const rule = parseRule(words);
    if (rule.ignored.length > 0) {
      const values = escapeControls(rule.ignored.join(' '));
      this.warn(
        'devtable-ignored',
        `${place}: '${values}' is ignored: a line ends at its first - or tenth field`,
      );
    }
    this.subjects = [];
    for (const each of this.expand(rule)) {
      const node = this.nodeFor(each, place);
      if (!node) continue;
      this.subjects.push(node);
      if (rule.letter !== 'r') this.setAttributes(node, each);
      else for (const below of walkTree(node)) this.setAttributes(below.node, each);
    }
  }

  private *expand(rule: Rule): Generator<Rule> {
    const { path, type, device, start, increment, count } = rule;
    const { mtdUtils, numbersEveryType } = this.options;
    const isNumbered = numbersEveryType || (mtdUtils ? isDevice(type) : isSpecial(type));
    if (count === 0 || !isNumbered) {
      yield rule;
      return;
    }
    for (let index = 0; index < count; index++) {
      yield {
        ...rule,
        path: `${path}${start + index}` as ByteString,
        device: device && { major: device.major, minor: device.minor + index * increment },
      };
    }
  }

  /** Undefined if the rule is passed over. */
  private nodeFor(rule: Rule, place: string): TreeNode | undefined {
    const { path, letter, type } = rule;
    const { mtdUtils } = this.options;
    const makeParent = letter === 'd' && !mtdUtils ? (): TreeNode => this.create('dir') : undefined;
    const found = lookUp(this.root, path, { follow: type === 'file' || type === 'dir', makeParent });
    const present = found?.node;
    if (present && (present.type === type || letter === 'r')) return present;
    if (letter === 'F') return undefined;
    const shown = printable(path);
    if (!found) {
      const problem = `the parent directory of ${shown} is not in the tree`;
      if (!mtdUtils) throw new FlashfsError('not-found', `${problem}; add a line of type d before this one`);
      this.warn('devtable-skipped', `${place}: skipped: ${problem}`);
      return undefined;
    }
    if (present && !(isSpecial(type) && isPlaceholder(present)))
      throw new FlashfsError('exists', `${shown} is a ${NOUNS[present.type]}, and not a ${NOUNS[type]}`);
    if (!found.slot || !(isSpecial(type) || letter === 'd')) {
      const advice = letter === 'f' ? '; use type F to skip a file that is missing' : '';
      throw new FlashfsError('not-found', `the ${NOUNS[type]} ${shown} is not in the tree${advice}`);
    }
    if (isDevice(type) && !rule.device)
      throw new FlashfsError('invalid', `${shown} needs a major and a minor number, with no - before them`);
    if (rule.mode === undefined)
      throw new FlashfsError('invalid', `${shown} is new, so it has no mode to keep; give one`);
    const node = this.create(type, present);
    found.slot.children.set(found.slot.name, node);
    return node;
  }

  private create(type: FileType, replaced?: TreeNode): TreeNode {
    if (++this.created > MOST_CREATED)
      throw new FlashfsError('limit', `the table makes over ${MOST_CREATED} nodes; check the count`);
    const node = emptyDirectory(this.options.time);
    if (replaced) Object.assign(node, allTimesAt(replaced.mtime, replaced.mtimeNsec));
    if (type === 'dir') return node;
    return { ...node, type, children: undefined, xattrs: replaced?.xattrs ?? node.xattrs };
  }

  private setAttributes(node: TreeNode, { type, mode, user, group, device }: Rule): void {
    node.uid = this.uidOf(user);
    node.gid = this.gidOf(group);
    if (device) node.device = device;
    if (mode === undefined || (node.type === 'symlink' && type !== 'symlink')) return;
    node.mode = mode;
    // An access ACL overrules the mode, so it has to follow, as it does on chmod.
    const acl = node.xattrs.get(ACL_ACCESS);
    if (acl && !this.options.mtdUtils) putXattr(node, ACL_ACCESS, aclWithMode(acl, mode));
  }

  private addCapabilities(clauses: string[]): void {
    if (!this.subjects || clauses.length === 0)
      throw new FlashfsError(
        'invalid',
        "write '|xattr cap_NAME+ep' on the line after the file that it is for",
      );
    for (const node of this.subjects) {
      if (node.type !== 'file')
        throw new FlashfsError('invalid', `a ${NOUNS[node.type]} cannot have capabilities, only a file`);
      putXattr(node, CAPABILITY, withCapabilities(node.xattrs.get(CAPABILITY), clauses));
    }
  }

  private warn(code: string, message: string): void {
    this.options.report({ code, severity: 'warning', message });
  }
}

/** Changes `tree` in place. A bad line stops it, with an error that gives the line's number. */
export function applyDevtable(tree: TreeNode, { name, lines }: TextFile, options: DevtableOptions): void {
  const table = new Table(tree, options);
  if (lines.length === 0) {
    const message = `the device table ${escapeControls(name)} has no entries`;
    options.report({ code: 'devtable-empty', severity: 'warning', message });
  }
  for (const { place, text } of lines) {
    try {
      table.applyLine(place, text);
    } catch (error) {
      if (!(error instanceof FlashfsError)) throw error;
      throw new FlashfsError(error.code, `${place}: ${error.message}`, { cause: error });
    }
  }
}
