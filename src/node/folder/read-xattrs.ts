import { FlashfsError, hasCode } from '../../base/errors.js';
import { type ByteString, escapeControls, fromText, hasRawBytes, printable } from '../../base/names.js';
import { xattrValueAt } from '../../engine/metadata/xattr-values.js';
import type { Report } from '../../vfs/contract/finding.js';
import { splitPath } from '../../vfs/posix/path.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { type Outcome, runOnPaths, runProgram } from './program.js';
import { parseComplaint, parseDump } from './xattr-dump.js';

const DUMP_ALL = ['--dump', '--match=-', '--encoding=hex', '--absolute-names'];
const WHOLE_TREE = ['--recursive', '--physical', '--no-dereference'];
/** What a host file system without xattrs answers: there are none to lose. */
const NO_XATTRS_HERE = 'operation not supported';

/** Fills in the xattrs of the tree that was listed from `path`. If it is partial, getfattr visits only what it holds. */
export function readXattrs(root: TreeNode, path: string, isPartial = false): void {
  const prefix = isPartial && root.type === 'dir' ? fromText(`${path}/.`) : undefined;
  const { succeeded, output, complaints } = prefix
    ? runGetfattrOnEach(root, prefix)
    : runGetfattr(root, path);
  const failure = (cause: string): FlashfsError =>
    new FlashfsError('io', `cannot read the xattrs of ${escapeControls(path)}: ${cause}`);

  if (!succeeded && complaints.length === 0) throw failure('getfattr failed');
  // getfattr exits with 0 even when it was refused a value.
  for (const line of complaints) {
    if (parseComplaint(line).reason !== NO_XATTRS_HERE) throw failure(printable(line));
  }
  for (const [file, xattrs] of parseDump(output)) {
    const node = nodeAt(root, file.slice(prefix?.length) as ByteString);
    if (!node) continue;
    // Linux checks these values as they are set, but fakeroot and pseudo store any.
    const checked = [...xattrs].map(([name, value]): [ByteString, Uint8Array] => [
      name,
      xattrValueAt(file, name, value),
    ]);
    node.xattrs = new Map(checked);
  }
}

/** For a tool that keeps xattrs without being asked, and so must also work where getfattr is not installed. */
export function readXattrsIfPossible(root: TreeNode, path: string, report: Report): void {
  try {
    runProgram('getfattr', ['--version']);
  } catch (error) {
    if (!hasCode(error, 'unsupported')) throw error;
    const message =
      'xattrs cannot be read without getfattr, so any labels, capabilities and ACLs in the folder are left out; install the attr package to keep them';
    report({ code: 'xattrs-left-out', severity: 'warning', message });
    return;
  }
  readXattrs(root, path);
}

function runGetfattr(root: TreeNode, path: string): Outcome {
  try {
    if (hasRawBytes(path)) return runGetfattrThroughShell(root, path);
    if (root.type === 'dir') return runProgram('getfattr', [...DUMP_ALL, ...WHOLE_TREE, '.'], { cwd: path });
    return runProgram('getfattr', [...DUMP_ALL, '--', path]);
  } catch (error) {
    if (!hasCode(error, 'unsupported')) throw error;
    const wayOut = 'install the attr package, or use a tar archive';
    throw new FlashfsError('unsupported', `cannot read xattrs: ${error.message}; ${wayOut}`);
  }
}

function runGetfattrOnEach(root: TreeNode, prefix: ByteString): Outcome {
  const paths = Array.from(walkTree(root), ({ path }) => (prefix + path) as ByteString);
  return runOnPaths(`getfattr ${DUMP_ALL.join(' ')} --no-dereference -- "$@"`, paths);
}

function runGetfattrThroughShell(root: TreeNode, path: string): Outcome {
  const getfattr = `getfattr ${DUMP_ALL.join(' ')}`;
  const script =
    root.type === 'dir'
      ? `CDPATH= cd -P -- "$1" && ${getfattr} ${WHOLE_TREE.join(' ')} .`
      : `${getfattr} -- "$1"`;
  return runOnPaths(script, [fromText(path)]);
}

function nodeAt(root: TreeNode, file: ByteString): TreeNode | undefined {
  if (root.type !== 'dir') return root;
  let node: TreeNode | undefined = root;
  for (const name of splitPath(file)) if (name !== '.') node = node?.children?.get(name);
  return node;
}
