// Builds the tree that Linux would see in an image from mtd-utils' mkfs.jffs2.

import { FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { writeImage } from '../../engine/build/write-image.js';
import { applyDevtable } from '../../engine/metadata/devtable.js';
import { mountImage } from '../../engine/open/mounted-image.js';
import type { OnProgress } from '../../engine/progress.js';
import { formatNamed } from '../../engine/registry.js';
import { type Finding, publishFinding } from '../../engine/reports.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { allTimesAt } from '../../vfs/contract/times.js';
import { emptyDirectory, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { readFolder } from '../drop-in/folder.js';
import { createOutput, isStandardOutput } from '../image/output.js';
import { requireSeparate } from '../image/overwrite.js';
import { readTextFile } from '../metadata/read-text.js';
import { nodePlatform } from '../platform.js';

/** What a command line of mkfs.jffs2 asks for. */
export interface MtdUtilsJob {
  root: string;
  /** `-` is standard output. */
  output: string;
  layout: FormatOptions;
  devtables: string[];
  /** The image that the output will be appended to. */
  incremental?: string;
  fakeTime: boolean;
  squashOwners: boolean;
  squashModes: boolean;
  /** An xattr is kept if its name starts with one of these. */
  xattrPrefixes: readonly string[];
}

const TYPE = 'jffs2';
/** Setuid, setgid, and writing by group and others. */
const SQUASHED_BITS = 0o6022;
const NUMBERED_FIELDS = ['ino', 'pino', 'version', 'xid', 'xseqno'];

function readRoot({ root, xattrPrefixes }: MtdUtilsJob, report: Report): TreeNode {
  const tree = readFolder(root, report, xattrPrefixes.length > 0);
  // mkfs.jffs2 stores nothing of the root but its xattrs, and Linux makes up the rest.
  return { ...emptyDirectory(0), children: tree.children, xattrs: tree.xattrs };
}

function squash(tree: TreeNode, job: MtdUtilsJob): void {
  const isKept = (name: ByteString): boolean => job.xattrPrefixes.some((prefix) => name.startsWith(prefix));
  for (const { node } of walkTree(tree)) {
    if (job.squashOwners) node.uid = node.gid = 0;
    if (job.squashModes && node.type !== 'symlink') node.mode &= ~SQUASHED_BITS;
    if (job.fakeTime) Object.assign(node, allTimesAt(0));
    if (node.xattrs.size > 0) node.xattrs = new Map([...node.xattrs].filter(([name]) => isKept(name)));
  }
}

/**
 * mkfs.jffs2 stamps each entry with its child's time, and Linux shows the last stamp as the directory's.
 * Children are still in that tool's order here: by name, then those from the device table.
 */
function dateDirectories(tree: TreeNode): void {
  for (const { node, parent } of walkTree(tree)) {
    const last = parent && [...(node.children?.values() ?? [])].findLast(({ mtime }) => mtime !== 0);
    if (last) node.mtime = node.ctime = last.mtime;
  }
}

/** Dead nodes count too: one that shared its number with a new inode would come back to life. */
async function highestNumberIn(path: string, { endian }: FormatOptions): Promise<number> {
  const { volume, close } = await mountImage(nodePlatform, path, { type: TYPE });
  try {
    const found = volume.describe().geometry.endian;
    if (found !== endian) {
      const message = `the --incremental image is ${found}-endian; give --${found}-endian`;
      throw new FlashfsError('usage', message);
    }
    let highest = 0;
    for (const { fields, checksums } of volumeWith(volume, 'dump').dump({})) {
      if (checksums.node)
        highest = Math.max(highest, ...NUMBERED_FIELDS.map((name) => Number(fields[name] ?? 0)));
    }
    return highest;
  } finally {
    close();
  }
}

export async function buildAsMtdUtils(
  job: MtdUtilsJob,
  onProgress?: OnProgress,
): Promise<{ tree: TreeNode; findings: Finding[] }> {
  const { devtables, incremental, output } = job;
  requireSeparate(output, {
    'the source': job.root,
    'the device table': devtables,
    // `>> IMAGE` is how the tail gets there.
    'the --incremental image': isStandardOutput(output) ? undefined : incremental,
  });
  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const tree = readRoot(job, report);
  squash(tree, job);
  for (const devtable of devtables) {
    const time = job.fakeTime ? 0 : (nodePlatform.sourceDateEpoch() ?? Math.floor(Date.now() / 1000));
    applyDevtable(tree, readTextFile(devtable), { time, report, mtdUtils: true });
  }
  dateDirectories(tree);
  const appendAfter = incremental === undefined ? undefined : await highestNumberIn(incremental, job.layout);
  await writeImage(
    nodePlatform,
    () => createOutput(output),
    formatNamed(TYPE),
    tree,
    { ...job.layout, appendAfter },
    { report, onProgress },
  );
  return { tree, findings };
}
