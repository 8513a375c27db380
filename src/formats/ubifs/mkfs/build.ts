// Builds a new file system from a tree, as if its first commit had just ended.
//
// The leaves and the index fill the main area from its start, and the LEB after them is kept for garbage collection.
// Only then is the count of LEBs known, so the LPT, the log, the master nodes and the superblock come last.
import { concat } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import { onThisThread } from '../../../codecs/compression/batch.js';
import { prepareZstdEncoder } from '../../../codecs/compression/zstd-encoder.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import type { Build, BuildContext } from '../../../vfs/contract/format.js';
import type { TreeNode } from '../../../vfs/tree/tree.js';
import { deriveUuid, parseUuid } from '../../shared/uuid.js';
import { LOG_LNUM, MASTER_FLAG, MASTER_LNUMS, SUPERBLOCK_LNUM } from '../layout.js';
import { emptyLeb, type LebProperties, totalsOf } from '../lpt/properties.js';
import { writeFreshLpt } from '../lpt/write.js';
import { codecsFor } from '../structures/compression.js';
import { encodeCommitStart } from '../structures/journal-nodes.js';
import type { Key } from '../structures/key.js';
import { encodeMaster, type Master } from '../structures/master.js';
import { encodePadding, sealNode } from '../structures/node.js';
import { encodeSuperblock, type Superblock } from '../structures/superblock.js';
import { planCompression } from './compressor.js';
import { IndexBuilder } from './index-builder.js';
import { LebPacker, type LebSink } from './leb-packer.js';
import type { BuildOptions } from './options.js';
import { planLebs, warnOfLebSize } from './plan.js';
import { planSize, VolumeTooSmall, warnOfSpace } from './size.js';
import { numberInodes, TreeWriter } from './tree-writer.js';

export async function prepareBuild({ compression }: BuildOptions): Promise<void> {
  if (compression?.includes('zstd')) await prepareZstdEncoder();
}

/** Hands out the main area's LEBs in order. It goes on counting beyond the volume, so that an error can name the need. */
class MainArea implements LebSink {
  readonly lebs: LebProperties[] = [];
  private readonly device: LebDevice;
  private readonly sb: Superblock;

  constructor(device: LebDevice, sb: Superblock) {
    this.device = device;
    this.sb = sb;
  }

  take(): number {
    return this.sb.mainFirst + this.lebs.push(emptyLeb(this.sb.lebSize)) - 1;
  }

  write(lnum: number, bytes: Uint8Array, properties: LebProperties): void {
    this.lebs[lnum - this.sb.mainFirst] = properties;
    if (lnum < this.sb.lebCnt && this.device.growTo(lnum + 1)) this.device.write(lnum, 0, bytes);
  }
}

export function build(tree: TreeNode, options: BuildOptions, context: BuildContext): Build<LebDevice> {
  const { lebSize, minIoSize } = planLebs(options);
  const compression = planCompression(options, codecsFor(context.zlib));
  const uuid = options.uuid === undefined ? deriveUuid(tree, `ubifs ${lebSize}`) : parseUuid(options.uuid);
  const { inodes, highestInum } = numberInodes(tree, lebSize);
  const size = planSize({ options, lebSize, minIoSize, compressor: compression.first, uuid }, inodes.keys());

  function write(device: LebDevice): void {
    let sqnum = 0;
    const nextSqnum = (): number => ++sqnum;
    const main = new MainArea(device, size.largest);
    const leaves = new LebPacker(size.largest, main, 'leaves');
    const index = new IndexBuilder(size.largest, main, nextSqnum);
    const add = (key: Key, node: Uint8Array): void => {
      const { lnum, offs, len } = leaves.append(sealNode(node, nextSqnum()));
      index.add({ key, lnum, offs, len });
    };
    new TreeWriter(size.largest, inodes, { nextSqnum, add }).write(
      compression,
      context.batch ?? onThisThread,
    );
    leaves.close();
    const indexPointers = index.finish();
    const gcLnum = main.take();

    const sb = size.settle(main.lebs.length);
    if (!device.growTo(sb.lebCnt)) throw new VolumeTooSmall(device.lebCount, lebSize, () => sb.lebCnt);
    const lpt = writeFreshLpt(device, sb, main.lebs);
    const master: Master = {
      ...indexPointers,
      ...lpt.pointers,
      ...totalsOf(lpt.lebs, sb),
      highestInum,
      cmtNo: 0,
      flags: MASTER_FLAG.noOrphans,
      logLnum: LOG_LNUM,
      gcLnum,
      lscanLnum: sb.mainFirst,
      lebCnt: sb.lebCnt,
    };
    const writeAlone = (lnum: number, node: Uint8Array): void => {
      const padding = encodePadding(alignUp(node.length, minIoSize) - node.length);
      device.write(lnum, 0, concat([sealNode(node, nextSqnum()), padding]));
    };
    writeAlone(SUPERBLOCK_LNUM, encodeSuperblock(sb));
    writeAlone(LOG_LNUM, encodeCommitStart(master.cmtNo));
    for (const lnum of MASTER_LNUMS) writeAlone(lnum, encodeMaster(master));
    device.padTo(Math.max(sb.lebCnt, Math.floor((options.size ?? 0) / lebSize)));
    warnOfLebSize(sb, context.report);
    warnOfSpace(sb, master, size.volumeLebs, context.report);
  }

  return { device: { kind: 'leb', lebSize, writeSize: minIoSize }, write };
}
