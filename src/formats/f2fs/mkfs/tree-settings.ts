// Fits the flags, projects and compression of a source tree to the features of a new volume.
import type { Report } from '../../../vfs/contract/finding.js';
import { INODE_FLAGS, type InodeFlag } from '../../../vfs/posix/inode-flags.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { dropFlags } from '../../../vfs/tree/tree-flags.js';
import { ALGORITHMS, CLUSTER_LOG, type Feature } from '../layout.js';
import { isClusterLog } from '../structures/inode.js';
import { has } from '../structures/superblock.js';
import type { Compression } from '../write/create.js';
import { BUILDABLE_ALGORITHMS, type Plan } from './plan.js';

/** For a directory that another format only flagged, and in place of an algorithm that we cannot write. */
const USUAL_COMPRESSION: Compression = {
  algorithm: ALGORITHMS.indexOf('lz4'),
  logClusterSize: CLUSTER_LOG.least,
};

/** The features without which a tree would lose something. They apply if the user names none. */
export function featuresNeededBy(tree: TreeNode): Feature[] {
  const features = new Set<Feature>();
  for (const { node } of walkTree(tree)) {
    if (node.flags?.includes('casefold')) features.add('casefold');
    if (node.project) features.add('project_quota').add('quota');
  }
  return [...features];
}

/**
 * Whether a file's compression has to be replaced by one that we can write. F2FS is never given zstd. A file that is
 * charged for all its blocks anyway keeps that setting, and is stored plain. One whose saved blocks are released
 * might then not fit, so it gets lz4.
 */
function isReplaced(plan: Plan, { compression }: TreeNode): boolean {
  if (!compression) return false;
  const { algorithm, logClusterSize, isReleased } = compression;
  if (!ALGORITHMS.includes(algorithm) || !isClusterLog(logClusterSize)) return true;
  return (isReleased || has(plan, 'ro')) && !BUILDABLE_ALGORITHMS.includes(algorithm);
}

/** An inode's own setting wins over the build's. */
export function compressionFor(plan: Plan, node: TreeNode): Compression | undefined {
  const { type, size, compression: own, flags = [] } = node;
  const isExempt = own === false || flags.includes('nocompress') || flags.includes('pin');
  if (!has(plan, 'compression') || isExempt) return undefined;
  if (isReplaced(plan, node)) return { ...USUAL_COMPRESSION, isReleased: own?.isReleased };
  if (own) return { ...own, algorithm: ALGORITHMS.indexOf(own.algorithm) };
  if (flags.includes('compress')) return plan.compression ?? USUAL_COMPRESSION;
  // A file smaller than a cluster has nothing to compress, and is better off inline.
  const isWorthIt = type === 'file' && size >= plan.blockSize * 2 ** CLUSTER_LOG.least;
  return isWorthIt ? plan.compression : undefined;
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
  const paths = [...walkTree(tree)].filter(({ node }) => isReplaced(plan, node)).map(({ path }) => path);
  if (paths.length > 0 && has(plan, 'compression')) {
    const message = 'compressed with lz4, as flashfs cannot write the original compression';
    report({ code: 'setting-dropped', severity: 'warning', message, paths });
  }
}
