import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { ASPECTS, type Aspect, type Change, diffTrees } from '../vfs/diff.js';
import { textAndHex } from '../vfs/entry.js';
import type { Report } from '../vfs/finding.js';
import { type TreeNode, walkTree } from '../vfs/tree.js';
import type { OpenOptions } from './detect.js';
import { type Finding, publishFinding } from './reports.js';
import { withSources } from './sources.js';

export interface DiffOptions extends OpenOptions {
  /** Any of `content`, `mode`, `owner`, `mtime`, `xattrs` and `links`. */
  ignore?: readonly string[];
  /** Reads a folder's xattrs even if the other side has none. */
  xattrs?: boolean;
}

export interface Difference {
  path: string;
  pathHex?: string;
  /** From the first side to the second. */
  kind: 'added' | 'removed' | 'changed';
  changes: Change[];
}

export interface DiffResult {
  differences: Difference[];
  /** An error among them means that a side is damaged, so the comparison may be wrong. */
  findings: Finding[];
}

const hasXattrs = (tree: TreeNode): boolean => [...walkTree(tree)].some(({ node }) => node.xattrs.size > 0);

/** Each side is an image, a folder or a tar archive. */
export async function diff(
  a: string,
  b: string,
  { ignore = [], xattrs, ...options }: DiffOptions = {},
): Promise<DiffResult> {
  const unknown = ignore.find((name) => !ASPECTS.includes(name as Aspect));
  if (unknown !== undefined)
    throw new FlashfsError(
      'usage',
      `--ignore has '${escapeControls(unknown)}'; choose from ${ASPECTS.join(', ')}`,
    );
  return withSources([a, b], options, (sides) => {
    const findings: Finding[] = [];
    const report: Report = (finding) => findings.push(publishFinding(finding));
    const stored = sides.map((side) =>
      side.kind === 'folder' ? undefined : side.tree({ xattrs: true, report }),
    );
    // A build host's own labels are no difference to an image that was built without any.
    const readsXattrs =
      !ignore.includes('xattrs') && (xattrs ?? stored.some((tree) => tree && hasXattrs(tree)));
    const [left, right] = sides.map(
      (side, index) => stored[index] ?? side.tree({ xattrs: readsXattrs, report }),
    );
    const differences = diffTrees(left, right, ignore as Aspect[]).map(({ path, ...rest }) => ({
      ...textAndHex('path', path),
      ...rest,
    }));
    return { differences, findings: [...sides.flatMap((side) => side.findings()), ...findings] };
  });
}
