// Builds the tree that Yaffs would see in an image from mkyaffs2 or mkyaffs2image.

import { ERASED } from '../../base/bytes.js';
import { alignUp } from '../../base/numbers.js';
import { writeImage } from '../../engine/build/write-image.js';
import { type Destination, finishedBy } from '../../engine/destination.js';
import { applyAndroidDefaults } from '../../engine/metadata/android-defaults.js';
import { applyFsConfig } from '../../engine/metadata/fs-config.js';
import type { OnProgress } from '../../engine/progress.js';
import { formatNamed } from '../../engine/registry.js';
import { type Finding, publishFinding } from '../../engine/reports.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { nodesOf } from '../../vfs/tree/nodes.js';
import { emptyDirectory, type TreeNode } from '../../vfs/tree/tree.js';
import { createOutput } from '../image/output.js';
import { requireSeparate } from '../image/overwrite.js';
import { androidInputs } from '../metadata/android-files.js';
import { applyFileContexts } from '../metadata/file-contexts.js';
import { readTextFile } from '../metadata/read-text.js';
import { buildPlatform } from '../platform.js';
import { readFolder } from './folder.js';

export interface YaffsJob {
  type: 'yaffs1' | 'yaffs2';
  root: string;
  output: string;
  layout: FormatOptions;
  /** The file that the layout was read from, which the output must not replace. */
  layoutFile?: string;
  /** Otherwise the root is as Yaffs makes it up for an image that has no header for it. */
  keepsRoot?: boolean;
  squashOwners?: boolean;
  /** Gives the files the owners and modes that Android has on this partition, or that an fs_config file has. */
  android?: { partition: string; fsConfig?: string };
  labels?: { fileContexts: string; mountPoint: string };
  /** Erased bytes fill the image up to a multiple of this length. */
  padUnit?: number;
}

function treeOf({ root, keepsRoot, squashOwners, android, labels }: YaffsJob, report: Report): TreeNode {
  const folder = readFolder(root, report);
  const tree = keepsRoot ? folder : { ...emptyDirectory(folder.mtime), children: folder.children };
  if (squashOwners) for (const node of nodesOf(tree)) node.uid = node.gid = 0;
  if (android?.fsConfig !== undefined)
    applyFsConfig(tree, [readTextFile(android.fsConfig)], { mountPoint: android.partition, report });
  else if (android) applyAndroidDefaults(tree, android.partition);
  if (labels) applyFileContexts(tree, labels.fileContexts, { mountPoint: labels.mountPoint, report });
  return tree;
}

export async function buildAsYaffsTool(
  job: YaffsJob,
  onProgress?: OnProgress,
): Promise<{ tree: TreeNode; findings: Finding[] }> {
  const { output, padUnit = 1 } = job;
  requireSeparate(output, {
    'the source': job.root,
    'the OOB layout': job.layoutFile,
    ...androidInputs({ fsConfig: job.android?.fsConfig, fileContexts: job.labels?.fileContexts }),
  });
  const findings: Finding[] = [];
  const report: Report = (finding) => findings.push(publishFinding(finding));
  const tree = treeOf(job, report);
  const openOutput = (): Destination =>
    finishedBy(createOutput(output), (store) =>
      store.fill(store.size, alignUp(store.size, padUnit) - store.size, ERASED),
    );
  await writeImage(buildPlatform, openOutput, formatNamed(job.type), tree, job.layout, {
    report,
    onProgress,
  });
  return { tree, findings };
}
