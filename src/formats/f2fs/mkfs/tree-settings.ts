// Fits the flags, projects and compression of a source tree to the features of a new volume.

import type { Report } from '../../../vfs/contract/finding.js';
import { INODE_FLAGS, type InodeFlag } from '../../../vfs/posix/inode-flags.js';
import { hasNode, nodesOf } from '../../../vfs/tree/nodes.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { dropFlags } from '../../../vfs/tree/tree-flags.js';
import { ALGORITHMS, CLUSTER_LOG, type Feature } from '../layout.js';
import { isClusterLog } from '../structures/inode.js';
import { has } from '../structures/superblock.js';
import type { Compression } from '../write/create.js';
import type { CompressionOptions } from './compression.js';
import type { Plan } from './plan.js';

/** For a directory that another format only flagged, and in place of a setting that F2FS does not have. */
const USUAL_COMPRESSION: Compression = {
  algorithm: ALGORITHMS.indexOf('lz4'),
  logClusterSize: CLUSTER_LOG.least,
};

/** The features without which a tree would lose something. They apply if the user names none. */
export function featuresNeededBy(tree: TreeNode): Feature[] {
  const features = new Set<Feature>();
  for (const node of nodesOf(tree)) {
    if (node.flags?.includes('casefold')) features.add('casefold');
    if (node.project) features.add('project_quota').add('quota');
  }
  return [...features];
}

function isReplaced({ compression }: TreeNode): boolean {
  if (!compression) return false;
  return !ALGORITHMS.includes(compression.algorithm) || !isClusterLog(compression.logClusterSize);
}

/** An inode's own setting wins over the build's. */
export function compressionFor(plan: Plan, node: TreeNode): Compression | undefined {
  const { type, size, compression: own, flags = [] } = node;
  const isExempt = own === false || flags.includes('nocompress') || flags.includes('pin');
  if (!has(plan, 'compression') || isExempt) return undefined;
  if (isReplaced(node)) return { ...USUAL_COMPRESSION, isReleased: own?.isReleased };
  if (own) return { ...own, algorithm: ALGORITHMS.indexOf(own.algorithm) };
  if (flags.includes('compress')) return plan.compression ?? USUAL_COMPRESSION;
  // A file smaller than a cluster has nothing to compress, and is better off inline.
  const clusterSize = plan.blockSize * 2 ** (plan.compression?.logClusterSize ?? 0);
  const isWorthIt = type === 'file' && size >= clusterSize;
  return isWorthIt ? plan.compression : undefined;
}

/** Changes the files' own settings by what the user has chosen. A file with several names goes by its first. */
export function applyCompressionChoices(
  plan: Plan,
  tree: TreeNode,
  given: CompressionOptions,
  kept?: ReadonlySet<TreeNode>,
): void {
  const { compression, selects } = plan;
  if (!compression) return;
  const chosen = {
    ...(given.clusterSize !== undefined && { logClusterSize: compression.logClusterSize }),
    ...(given.releaseSavedBlocks !== undefined && { isReleased: given.releaseSavedBlocks }),
  };
  const seen = new Set(kept);
  for (const { name, node } of walkTree(tree)) {
    if (seen.has(node)) continue;
    seen.add(node);
    node.compression &&= { ...node.compression, ...chosen };
    if (!selects || node.type !== 'file') continue;
    if (!selects(name)) node.compression = false;
    else if (node.compression === false) node.compression = undefined;
  }
}

/** Takes from the tree what the volume's features cannot hold, and says so. */
export function fitTreeToFeatures(plan: Plan, tree: TreeNode, report: Report): void {
  const reason = (feature: Feature): string => `the new image lacks the feature ${feature}`;
  const allBut = (lost: InodeFlag): InodeFlag[] => INODE_FLAGS.filter((flag) => flag !== lost);
  if (!has(plan, 'casefold'))
    dropFlags(tree, { flags: allBut('casefold'), projects: true }, reason('casefold'), report);
  if (!has(plan, 'compression'))
    dropFlags(tree, { flags: allBut('compress'), projects: true }, reason('compression'), report);
  if (!has(plan, 'project_quota')) dropFlags(tree, { flags: INODE_FLAGS }, reason('project_quota'), report);
  if (has(plan, 'compression') && hasNode(tree, isReplaced)) {
    const paths = [...walkTree(tree)].filter(({ node }) => isReplaced(node)).map(({ path }) => path);
    const message = 'compressed with lz4, as flashfs cannot write the original compression';
    report({ code: 'setting-dropped', severity: 'warning', message, paths });
  }
}
