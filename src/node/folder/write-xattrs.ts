import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import type { Report } from '../../vfs/contract/finding.js';
import { ACL_ACCESS } from '../../vfs/posix/acl.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { runProgram } from './program.js';
import { formatDump, parseComplaint } from './xattr-dump.js';

/** A node, where it is in the tree, and where it was written. */
export interface Extracted {
  node: TreeNode;
  path: ByteString;
  hostPath: ByteString;
}

const BATCH_SIZE = 8 * MIB;
/** "No space left" is not here: it is also the answer to a value that is merely too large. */
const FATAL_REASON = /input\/output error|i\/o error/;

/** As with owners, what takes root is only a warning. */
const NEEDS_PRIVILEGE = /not permitted|permission denied/i;

type Refuse = (reason: string, path: ByteString) => void;

/** Sets the xattrs of the entries in order, and reports one finding for each kind of refusal. */
export function writeXattrs(entries: Extracted[], report: Report): void {
  const refused = new Map<string, Set<ByteString>>();
  const refuse: Refuse = (reason, path) => refused.set(reason, (refused.get(reason) ?? new Set()).add(path));
  const tell = (code: string, reason: string, paths: ByteString[]): void => {
    const severity = NEEDS_PRIVILEGE.test(reason) ? 'warning' : 'error';
    report({ code, severity, message: `xattrs not restored: ${reason}`, paths });
  };
  try {
    let batch: Extracted[] = [];
    let dump = '';
    for (const entry of entries) {
      batch.push(entry);
      dump += formatDump(entry.hostPath, settableXattrs(entry, refuse));
      if (dump.length < BATCH_SIZE && entry !== entries.at(-1)) continue;
      runSetfattr(batch, dump, refuse);
      batch = [];
      dump = '';
    }
  } catch (error) {
    if (!hasCode(error, 'unsupported')) throw error;
    const paths = entries.map(({ path }) => path);
    tell('program-missing', `${error.message}; it is in the attr package`, paths);
  }
  for (const [reason, paths] of refused) tell('xattr-refused', reason, [...paths]);
}

function settableXattrs({ node, path }: Extracted, refuse: Refuse): [ByteString, Uint8Array][] {
  const settable: [ByteString, Uint8Array][] = [];
  for (const [name, value] of node.xattrs) {
    // A NUL would cut the name short, and so set a different xattr.
    if (name === '' || name.includes('\0')) refuse(`'${printable(name)}' is not a valid name`, path);
    else settable.push([name, value]);
  }
  // The access ACL sets the mode too, which can take away the right to set the others.
  return settable.sort(([a], [b]) => Number(a === ACL_ACCESS) - Number(b === ACL_ACCESS));
}

function runSetfattr(batch: Extracted[], dump: string, refuse: Refuse): void {
  const input = Buffer.from(dump, 'latin1');
  const { succeeded, complaints } = runProgram('setfattr', ['--no-dereference', '--restore=-'], { input });
  const treePaths = new Map(batch.map(({ hostPath, path }) => [hostPath, path]));
  // The exit status may tell only of the last xattr, so the complaints count even after success.
  for (const line of complaints) {
    const { subject, reason } = parseComplaint(line);
    if (FATAL_REASON.test(reason)) throw new FlashfsError('io', `cannot set xattrs: ${printable(line)}`);
    const path = treePaths.get(subject);
    if (path !== undefined) refuse(reason, path);
    else if (!succeeded) for (const entry of batch) refuse(`setfattr failed: ${reason}`, entry.path);
  }
  if (!succeeded && complaints.length === 0) for (const { path } of batch) refuse('setfattr failed', path);
}
