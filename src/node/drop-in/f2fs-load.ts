// What sload.f2fs does: adds a folder to an F2FS image. The image is built again, in the same layout, from both trees.

import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls } from '../../base/names.js';
import { writeImage } from '../../engine/build/write-image.js';
import type { Destination } from '../../engine/destination.js';
import { putXattr } from '../../engine/metadata/assign.js';
import { applyFsConfig } from '../../engine/metadata/fs-config.js';
import { type MountedImage, mountImage } from '../../engine/open/mounted-image.js';
import { rebuildOptions } from '../../engine/options.js';
import type { OnProgress } from '../../engine/progress.js';
import { type Finding, publishFinding } from '../../engine/reports.js';
import { checkVolume } from '../../vfs/contract/capabilities.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { FormatOptions } from '../../vfs/contract/options.js';
import { allTimesAt } from '../../vfs/contract/times.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import { SELINUX } from '../../vfs/posix/selinux.js';
import { hasNode, nodesOf } from '../../vfs/tree/nodes.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { volumeTree } from '../../vfs/tree/walk.js';
import { createOutput } from '../image/output.js';
import { requireSeparate } from '../image/overwrite.js';
import { androidInputs } from '../metadata/android-files.js';
import { applyFileContexts } from '../metadata/file-contexts.js';
import { readTextFile } from '../metadata/read-text.js';
import { buildPlatform, nodePlatform } from '../platform.js';
import { outputOver } from './f2fs-format.js';
import { readFolder } from './folder.js';

export interface LoadJob {
  path: string;
  /** Without a folder, the image is only checked. */
  folder?: string;
  keepsOwners: boolean;
  /** Of every new file, in place of its own. */
  time?: number;
  fsConfig?: string;
  fileContexts: string[];
  mountPoint?: string;
  /** The build options that say how new files are compressed, if they are. */
  compression?: FormatOptions;
  /** A cluster has two to this power of the image's blocks. */
  logClusterSize?: number;
}

export interface Loaded {
  findings: Finding[];
  /** The paths that the image had already. They are left as they were. */
  skipped: ByteString[];
}

const TYPE = 'f2fs';
const BLOCKS_PER_SEGMENT = 512;
/** mkfs.f2fs miscounts the free segments of some volumes with `-s`. A rebuild counts them again, and loses nothing. */
const WRONG_COUNTER = 'checkpoint-mismatch';
/** An image implies these by its files, but they must apply to new files only on request. */
const NO_COMPRESSION = { compression: undefined, clusterSize: undefined, releaseSavedBlocks: undefined };

/** Why a rebuild would lose something of the image, if it would. */
function obstacleIn({ file, located, volume }: MountedImage): string | undefined {
  const wrapper = file.wrappers.find(({ buildOptions }) => !buildOptions);
  if (wrapper) return `it is in a ${wrapper.name} wrapper`;
  if (located.offset > 0) return 'its file system does not start the file';
  if (file.wrappers.length > 0 && located.size < file.source.size)
    return 'it is sparse, and longer than its file system';
  const damage = [...(located.findings ?? []), ...checkVolume(volume)].find(
    ({ severity, code }) => severity === 'error' && code !== WRONG_COUNTER,
  );
  if (damage) return `it is damaged [${damage.code}], as 'flashfs fsck' shows`;
  const [setting] = volume.settingsWithoutOption?.() ?? [];
  return setting && `it has ${setting}`;
}

function readSource(folder: string, job: LoadJob, report: Report): TreeNode {
  const { fsConfig, fileContexts, mountPoint } = job;
  const tree = readFolder(folder, report);
  for (const node of nodesOf(tree)) {
    if (!job.keepsOwners) node.uid = node.gid = 0;
    Object.assign(node, allTimesAt(job.time ?? node.mtime));
  }
  // The root keeps what mkfs.f2fs gave it, so it needs no line.
  const reportBelowRoot: Report = (finding) => {
    const paths = finding.paths?.filter((path) => path !== ROOT_PATH);
    if (!finding.paths?.length || paths?.length) report({ ...finding, paths });
  };
  if (fsConfig !== undefined)
    applyFsConfig(tree, [readTextFile(fsConfig)], { mountPoint, report: reportBelowRoot });
  applyFileContexts(tree, fileContexts, { mountPoint, report });
  // Unlike other tools, sload.f2fs stores a label without its closing NUL.
  for (const node of nodesOf(tree)) {
    const label = node.xattrs.get(SELINUX);
    if (label) putXattr(node, SELINUX, label.subarray(0, -1));
  }
  return tree;
}

/** A directory that is in both trees gets only its label from `source`. Returns the other paths that are in both. */
function merge(target: TreeNode, source: TreeNode, path: ByteString): ByteString[] {
  const label = source.xattrs.get(SELINUX);
  if (label) putXattr(target, SELINUX, label);
  return [...(source.children ?? [])].flatMap(([name, node]) => {
    const present = target.children?.get(name);
    if (present?.children && node.children) return merge(present, node, joinPath(path, name));
    if (present) return [joinPath(path, name)];
    target.children?.set(name, node);
    return [];
  });
}

export async function loadAsF2fsTools(job: LoadJob, onProgress?: OnProgress): Promise<Loaded> {
  const { path, folder, logClusterSize } = job;
  const refusal = (reason: string): FlashfsError =>
    new FlashfsError('unsupported', `cannot load files into ${escapeControls(path)}: ${reason}`);
  requireSeparate(path, { 'the source': folder, ...androidInputs(job) });
  const image = await mountImage(nodePlatform, path, { type: TYPE });
  try {
    const { file, located, volume } = image;
    const obstacle = obstacleIn(image);
    if (obstacle) throw refusal(obstacle);
    if (folder === undefined) return { findings: [], skipped: [] };
    const { rebuild, features } = volume.describe();
    const clusterSize =
      logClusterSize === undefined ? undefined : (rebuild.blockSize as number) * 2 ** logClusterSize;
    const compression = job.compression && { ...job.compression, clusterSize };
    if (compression && !features.includes('compression'))
      throw refusal("-c needs an image made with 'mkfs.f2fs -O extra_attr,compression'");
    const tree = volumeTree(volume);
    if (hasNode(tree, ({ encrypted, flags }) => encrypted || flags?.includes('verity')))
      throw refusal("it has encrypted or fs-verity files; 'flashfs put' adds files to such an image");

    const kept = new Set(nodesOf(tree));
    for (const node of kept) node.compression ??= false;
    const findings: Finding[] = [];
    const report: Report = (finding) => findings.push(publishFinding(finding));
    const skipped = merge(tree, readSource(folder, job, report), ROOT_PATH);
    const layout = { ...rebuildOptions(file, rebuild), features, ...NO_COMPRESSION, ...compression };
    const openOutput = (): Destination =>
      file.wrappers.length > 0 ? createOutput(path) : outputOver(path, file.source);
    const how = { report, onProgress, like: volume, given: compression ?? {}, kept };
    await writeImage(buildPlatform, openOutput, located.format, tree, layout, how);
    return { findings, skipped };
  } finally {
    image.close();
  }
}

/** In bytes: what the image's files and all that lies outside its main area take, and what is free for files. */
export async function spaceIn(path: string): Promise<{ taken: number; free: number }> {
  const { located, volume, close } = await mountImage(nodePlatform, path, { type: TYPE });
  try {
    const { space, details, geometry } = volume.describe();
    const { main } = details.segments as { main: number };
    const mainSize = main * BLOCKS_PER_SEGMENT * (geometry.blockSize as number);
    return { taken: located.size - mainSize + space.used, free: space.free };
  } finally {
    close();
  }
}
