// Formats a device and fills it, through the same logs and tables that an edit uses.

import { concat } from '../../../base/bytes.js';
import { FlashfsError, hasCode } from '../../../base/errors.js';
import { type ByteString, printable } from '../../../base/names.js';
import { prepareZstdEncoder } from '../../../codecs/compression/zstd-encoder.js';
import { readU32 } from '../../../codecs/structs/struct.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { Build, BuildContext } from '../../../vfs/contract/format.js';
import { atPath } from '../../../vfs/contract/limits.js';
import { type FormatOptions, tooLarge } from '../../../vfs/contract/options.js';
import { pagesOf, withoutHoles } from '../../../vfs/tree/content.js';
import { type TreeNode, walkTree } from '../../../vfs/tree/tree.js';
import { withLostFound } from '../../shared/lost-found.js';
import { deriveUuid, parseUuid } from '../../shared/uuid.js';
import { DENTRY_TYPE, INO, LE, LOG, SEGMENT, SUPERBLOCK_AT } from '../layout.js';
import { quotaFiles } from '../read/quotas.js';
import { blankCheckpoint } from '../structures/checkpoint.js';
import { lacksReserve, provisioningFor } from '../structures/geometry.js';
import type { Inode } from '../structures/inode.js';
import { has } from '../structures/superblock.js';
import { Directory } from '../tree/directory.js';
import { Filesystem } from '../tree/filesystem.js';
import { applySettings } from '../tree/settings.js';
import { toStored, writeXattrs } from '../tree/xattr.js';
import { F2fsVolume } from '../volume.js';
import { writeCheckpoint, writeDirty } from '../write/checkpoint.js';
import { type Compression, createInode } from '../write/create.js';
import { FileWriter, keepsZeros } from '../write/files.js';
import { Logs } from '../write/logs.js';
import { createChild, markLostParent } from '../write/names.js';
import { createQuotaFile, updateQuotas } from '../write/quota-files.js';
import { blockMapLines } from './block-list.js';
import { type Plan, planBuild, planSuperblock } from './plan.js';
import { blocksNeeded, capacityOf, smallestDevice } from './size.js';
import {
  applyCompressionChoices,
  compressionFor,
  featuresNeededBy,
  fitTreeToFeatures,
} from './tree-settings.js';

const WRITE_SIZE = 1 << 20;

function requireDistinct(directory: Directory, name: ByteString): void {
  const twin = directory.find(name);
  if (twin)
    throw new FlashfsError(
      'invalid',
      `its directory ignores case, and already has '${printable(twin.name)}'`,
    );
}

class TreeWriter {
  private readonly fs: Filesystem;
  private readonly logs: Logs;
  private readonly files: FileWriter;
  private readonly plan: Plan;
  private readonly inos = new Map<TreeNode, number>();

  constructor(fs: Filesystem, logs: Logs, files: FileWriter, plan: Plan) {
    this.fs = fs;
    this.logs = logs;
    this.files = files;
    this.plan = plan;
  }

  write(tree: TreeNode): void {
    const entries = [...walkTree(tree)];
    const names = new Map<TreeNode, number>();
    for (const { node } of entries) names.set(node, (names.get(node) ?? 0) + 1);
    // Each inode is written once: a file at its first name, and a directory after its last entry.
    const entriesLeft = new Map<TreeNode, number>();
    for (const { path, name, node, parent } of entries) {
      atPath(path, () => {
        const isNew = !this.inos.has(node);
        this.add(parent, name, node, names.get(node) as number);
        if (node.children?.size) entriesLeft.set(node, node.children.size);
        else if (isNew) this.finish(node);
        if (!parent) return;
        entriesLeft.set(parent, (entriesLeft.get(parent) as number) - 1);
        if (entriesLeft.get(parent) === 0) this.finish(parent);
      });
    }
  }

  private add(parent: TreeNode | undefined, name: ByteString, node: TreeNode, links: number): void {
    const { fs, inos, plan } = this;
    const directory = parent && fs.inode(inos.get(parent) as number);
    if (directory?.hasFlag('casefold')) requireDistinct(new Directory(fs, directory), name);
    const known = inos.get(node);
    if (directory && known) {
      new Directory(fs, directory).add(name, known, DENTRY_TYPE[node.type]);
      return;
    }
    const compression = compressionFor(plan, node);
    const inode = directory
      ? createChild(fs, this.files, directory, name, node, compression)
      : this.createRoot(node, compression);
    applySettings(inode, node);
    if (compression?.isReleased && node.size > 0) inode.mark('released', true);
    inos.set(node, inode.ino);
    if (links > 1) {
      inode.set({ links });
      markLostParent(inode);
    }
    this.fill(inode, node);
  }

  private createRoot(node: TreeNode, compression?: Compression): Inode {
    const { fs } = this;
    const root = createInode(fs, node, undefined, compression, INO.root);
    root.set({ parent: INO.root });
    // Linux refuses a root directory that is inline.
    new Directory(fs, root).leaveInline();
    for (const { ino } of quotaFiles(fs.sb)) createQuotaFile(fs, ino, node);
    return root;
  }

  private fill(inode: Inode, node: TreeNode): void {
    const { fs, files } = this;
    if (node.xattrs.size > 0) {
      const xattrs = [...node.xattrs].sort(([a], [b]) => (a < b ? -1 : 1));
      writeXattrs(
        fs,
        inode,
        xattrs.map(([name, value]) => toStored(name, value, LE)),
      );
    }
    if (node.size === 0) return;
    if (has(fs.sb, 'ro') && inode.clusterSize > 1) inode.mark('released', true);
    files.truncate(inode, node.size);
    const stored = node.content?.() ?? [];
    const chunks = keepsZeros(fs.sb, inode.clusterSize, inode.is('pinned'))
      ? withoutHoles(stored, node.size)
      : stored;
    const writeSize = Math.max(WRITE_SIZE, inode.clusterSize * fs.sb.blockSize);
    for (const { offset, bytes } of pagesOf(chunks, node.size, writeSize)) files.write(inode, offset, bytes);
  }

  private finish(node: TreeNode): void {
    writeDirty(this.fs, this.logs, this.inos.get(node));
    this.fs.recycleCache();
  }
}

/** Tells which parts of the main area hold nothing, so that a sparse image can skip them. */
function reportUnused({ sb, segments, checkpoint }: Filesystem, unused: BuildContext['unused']): void {
  for (const [segment, count] of segments.counts.entries()) {
    const log = checkpoint.heads.findIndex((head) => head.segment === segment);
    // Roll-forward reads on in the warm node log, which must not hold nodes from the device's earlier use.
    if (log === LOG.warmNode) continue;
    if (log < 0 && count > 0) continue;
    const from = log < 0 ? 0 : checkpoint.heads[log].offset;
    const start = sb.mainAt + segment * SEGMENT;
    if (from < SEGMENT)
      unused?.({ start: (start + from) * sb.blockSize, end: (start + SEGMENT) * sb.blockSize });
  }
}

export async function prepareBuild({ compression, features }: FormatOptions): Promise<void> {
  // With the feature, any file of the source may bring zstd as its own setting.
  if (compression?.includes('zstd') || features?.includes('compression')) await prepareZstdEncoder();
}

export function build(
  source: TreeNode,
  options: FormatOptions,
  { unused, report, like, given = options, kept, blockMap }: BuildContext,
): Build<Disk> {
  const plan = planBuild({ ...options, features: options.features ?? featuresNeededBy(source) }, given);
  applyCompressionChoices(plan, source, given, kept);
  fitTreeToFeatures(plan, source, report);
  const { blockSize } = plan;
  const tree = has(plan, 'lost_found') ? withLostFound(source) : source;
  const size = options.size ?? smallestDevice(plan, blocksNeeded(plan, tree)) * blockSize;
  if (size % blockSize !== 0)
    throw new FlashfsError(
      'usage',
      `--size is ${size}, which is not a whole number of ${blockSize}-byte blocks`,
    );
  const doesNotFit = (): FlashfsError => {
    const needed = blocksNeeded(plan, tree);
    const smallest = Math.max(smallestDevice(plan, needed, 0) * blockSize, size + SEGMENT * blockSize);
    return tooLarge(smallest, size, smallest);
  };
  const model = like instanceof F2fsVolume ? like.mounted.fs : undefined;
  const extended = kept && model;
  if (!extended && capacityOf(plan, size / blockSize) === 0) throw doesNotFit();
  const uuid =
    options.uuid === undefined
      ? deriveUuid(tree, `${size} ${plan.features} ${options.label}`)
      : parseUuid(options.uuid);
  const sb = planSuperblock(plan, size / blockSize, uuid, extended?.sb);
  const { userBlocks, reservedSegments, overprovisionSegments } =
    extended?.checkpoint ?? provisioningFor(sb, plan);
  const write = (disk: Disk): void => {
    disk.resizeImage(size);
    for (const index of [0, 1])
      disk.write(index, concat([new Uint8Array(SUPERBLOCK_AT), sb.bytes], blockSize));

    // As in mkfs.f2fs, the first version is odd and differs between images, so that old nodes on a device do
    // not match it.
    const version = (readU32(uuid, 0, 'little') >>> 2) | 1;
    const fs = new Filesystem(
      disk,
      sb,
      blankCheckpoint(sb, version, { userBlocks, reservedSegments, overprovisionSegments }),
    );
    const logs = new Logs(fs, true);
    const files = new FileWriter(fs, logs, plan.minSavedBlocks);
    fs.nat.addBuiltIns();
    try {
      for (const log of logs.active) logs.advance(log);
      new TreeWriter(fs, logs, files, plan).write(tree);
      updateQuotas(fs, files, model);
      // Twice, so that either pack alone has the whole tree.
      for (let pack = 0; pack < 2; pack++) writeCheckpoint(fs, logs, false);
    } catch (error) {
      throw hasCode(error, 'no-space') ? doesNotFit() : error;
    }
    reportUnused(fs, unused);
    if (blockMap) for (const line of blockMapLines(fs)) blockMap(line);
    if (lacksReserve(sb, plan))
      report({
        code: 'low-reserve',
        severity: 'warning',
        message: 'the volume keeps fewer free segments than garbage collection needs',
      });
  };
  return { device: { kind: 'disk', blockSize, blockCount: sb.blockCount }, write };
}
