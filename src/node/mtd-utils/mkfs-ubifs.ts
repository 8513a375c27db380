// Builds the tree that Linux would see in an image from mtd-utils' mkfs.ubifs.
import { writeImage } from '../../engine/build/write-image.js';
import { putXattr } from '../../engine/metadata/assign.js';
import { applyDevtable } from '../../engine/metadata/devtable.js';
import { labelValue, SELINUX } from '../../engine/metadata/security-xattrs.js';
import type { Line } from '../../engine/metadata/text-file.js';
import { timeUuid, withOverhead } from '../../engine/mtd-utils/ubifs-settings.js';
import type { OnProgress } from '../../engine/progress.js';
import { formatNamed } from '../../engine/registry.js';
import { type Finding, publishFinding } from '../../engine/reports.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { allTimesAt } from '../../vfs/contract/times.js';
import { nodesOf } from '../../vfs/tree/nodes.js';
import { emptyDirectory, type TreeNode } from '../../vfs/tree/tree.js';
import { readFolder } from '../drop-in/folder.js';
import { readXattrsIfPossible } from '../folder/read-xattrs.js';
import { createOutput } from '../image/output.js';
import { requireSeparate } from '../image/overwrite.js';
import { applyFileContexts, contextFiles } from '../metadata/file-contexts.js';
import { readTextFile } from '../metadata/read-text.js';
import { nodePlatform } from '../platform.js';

/** What a command line of mkfs.ubifs asks for. */
export interface MkfsUbifsJob {
  /** Without it, the file system is empty. */
  root?: string;
  output: string;
  layout: FormatOptions;
  devtables: string[];
  fileContexts?: string;
  squashOwners?: boolean;
  /** In bytes of file data. */
  reserved?: number;
  uuidNode?: string;
}

/** What mkfs.ubifs gives a file that no line of file_contexts matches. */
const UNLABELLED = 'system_u:object_r:unlabeled_t:s0';

function readRoot({ root, squashOwners }: MkfsUbifsJob, report: Report): TreeNode {
  if (root === undefined)
    return emptyDirectory(nodePlatform.sourceDateEpoch() ?? Math.floor(Date.now() / 1000));
  const tree = readFolder(root, report);
  readXattrsIfPossible(tree, root, report);
  for (const node of nodesOf(tree)) {
    if (squashOwners) node.uid = node.gid = 0;
    // mkfs.ubifs stores whole seconds.
    Object.assign(node, allTimesAt(node.mtime));
  }
  return tree;
}

/** To mkfs.ubifs the order of the lines means nothing, so a directory's line may follow those of its entries. */
function directoriesFirst(lines: readonly Line[]): Line[] {
  const rank = ({ text }: Line): number => {
    const [path, type] = text.split(/\s+/);
    return type === 'd' ? path.length : Number.MAX_SAFE_INTEGER;
  };
  return lines.toSorted((a, b) => rank(a) - rank(b));
}

function label(tree: TreeNode, fileContexts: string, report: Report): void {
  for (const node of nodesOf(tree)) putXattr(node, SELINUX, labelValue(UNLABELLED));
  applyFileContexts(tree, fileContexts, { report });
}

function layoutOf({ layout, reserved = 0, uuidNode }: MkfsUbifsJob): FormatOptions {
  const epoch = nodePlatform.sourceDateEpoch();
  return {
    ...layout,
    reservedSize: withOverhead(reserved, layout.fanout as number | undefined),
    uuid: uuidNode === undefined || epoch === undefined ? undefined : timeUuid(epoch, uuidNode),
  };
}

export async function runMkfsUbifs(
  job: MkfsUbifsJob,
  onProgress?: OnProgress,
): Promise<{ size: number; findings: Finding[] }> {
  const { root, output, devtables, fileContexts } = job;
  requireSeparate(output, {
    'the source': root,
    'the device table': devtables,
    'the file contexts': fileContexts && contextFiles(fileContexts),
  });
  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const tree = readRoot(job, report);
  for (const { name, lines } of devtables.map(readTextFile)) {
    const options = { time: tree.mtime, report, mtdUtils: true, numbersEveryType: true };
    applyDevtable(tree, { name, lines: directoriesFirst(lines) }, options);
  }
  if (fileContexts !== undefined) label(tree, fileContexts, report);
  const openOutput = () => createOutput(output);
  const size = await writeImage(nodePlatform, openOutput, formatNamed('ubifs'), tree, layoutOf(job), {
    report,
    onProgress,
  });
  return { size, findings };
}
