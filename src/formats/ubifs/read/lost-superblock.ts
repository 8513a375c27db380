// Reads past a damaged superblock. UBIFS keeps no copy of it, but the other nodes show as much as reading needs.
import { corrupt } from '../../../base/errors.js';
import { type ByteSource, skipSourceFill } from '../../../mtd/store/source.js';
import type { LebDevice, LebGeometry } from '../../../mtd/ubi/leb-device.js';
import {
  BRANCH,
  FORMAT_VERSION,
  INDEX,
  LE,
  LOG_LNUM,
  MASTER,
  MASTER_LNUMS,
  MAX_NODE_SIZE,
  MIN_LEB_SIZE,
  MIN_LEBS,
  NODE_ALIGNMENT,
  NODE_TYPE,
  PADDING,
  SUPERBLOCK,
} from '../layout.js';
import { correctNode } from '../structures/flipped-bit.js';
import { decodeMaster, type Master } from '../structures/master.js';
import { nodeAt, salvageNodes } from '../structures/scan.js';
import {
  completeSuperblock,
  decodeSuperblock,
  MAX_LEB_SIZE,
  type Superblock,
  whyUnreadable,
} from '../structures/superblock.js';

export const DAMAGED_SUPERBLOCK = 'this is UBIFS with a damaged superblock';

/** The superblock as it was written, if just one of its bits has flipped. */
export function correctSuperblock(bytes: Uint8Array): Superblock | undefined {
  const node = correctNode(bytes, 0, SUPERBLOCK.size);
  return node && decodeSuperblock(node);
}

/** The LEBs of a bare image. The first is blank after its superblock, and the next two start with a master node. */
export function geometryByMasters(source: ByteSource): LebGeometry | undefined {
  if (source.size <= MIN_LEB_SIZE) return undefined;
  const [blank] = source.read(MIN_LEB_SIZE - 1, 1);
  const lebSize = skipSourceFill(source, blank, MIN_LEB_SIZE, MAX_LEB_SIZE);
  const nodeFrom = (offset: number) => nodeAt(source.read(offset, MASTER.size), 0, 0);
  if (!MASTER_LNUMS.every((lnum) => nodeFrom(lnum * lebSize)?.type === NODE_TYPE.master)) return undefined;

  // A master is padded to a whole page. One without padding fills a small page, or lies on NOR.
  const next = nodeFrom(lebSize + MASTER.size);
  if (next?.type === NODE_TYPE.padding)
    return { lebSize, writeSize: MASTER.size + next.len + PADDING.get('padLen', next.bytes, LE) };
  return { lebSize, writeSize: lebSize % MASTER.size === 0 ? MASTER.size : NODE_ALIGNMENT };
}

function newestMaster(device: LebDevice): Master | undefined {
  const [newest] = MASTER_LNUMS.filter((lnum) => lnum < device.lebCount)
    .flatMap((lnum) => [...salvageNodes(device.read(lnum, 0, device.lebSize), lnum)])
    .filter(({ type }) => type === NODE_TYPE.master)
    .sort((a, b) => b.sqnum - a.sqnum);
  return newest && decodeMaster(newest.bytes);
}

/** Each area is taken to end with its last LEB in use. An empty LEB that is put in the wrong area changes no file. */
function inferAreas(
  device: LebDevice,
  master?: Master,
): Pick<Superblock, 'logLebs' | 'lptLebs' | 'orphLebs'> {
  let lptFirst = LOG_LNUM + MIN_LEBS.log;
  const orphanLnums: number[] = [];
  for (let lnum = LOG_LNUM; lnum < device.lebCount; lnum++) {
    const type = nodeAt(device.read(lnum, 0, MAX_NODE_SIZE), lnum, 0)?.type;
    if (type === NODE_TYPE.commitStart || type === NODE_TYPE.reference)
      lptFirst = Math.max(lptFirst, lnum + 1);
    else if (type === NODE_TYPE.orphan) orphanLnums.push(lnum);
    else if (type !== undefined) break;
  }
  const lastOfLpt = master ? Math.max(master.lptLnum, master.ltabLnum, master.nheadLnum) : 0;
  const orphFirst = Math.max(lptFirst + MIN_LEBS.lpt, orphanLnums.at(0) ?? lastOfLpt + 1);
  const mainFirst = Math.max(orphFirst, orphanLnums.at(-1) ?? 0) + 1;
  return { logLebs: lptFirst - LOG_LNUM, lptLebs: orphFirst - lptFirst, orphLebs: mainFirst - orphFirst };
}

/** Good for reading only: the LPT's shape and the features stay unknown. */
export function inferSuperblock(device: LebDevice): Superblock {
  const { lebSize, lebCount } = device;
  if (lebSize < MIN_LEB_SIZE) throw corrupt(DAMAGED_SUPERBLOCK);
  const master = newestMaster(device);
  const lebCnt = Math.max(lebCount, master?.lebCnt ?? 0);
  const sb = completeSuperblock({
    ...SUPERBLOCK.read(new Uint8Array(SUPERBLOCK.size), LE),
    ...inferAreas(device, master),
    lebSize,
    minIoSize: Math.max(device.writeSize, NODE_ALIGNMENT),
    lebCnt,
    maxLebCnt: lebCnt,
    fanout: Math.floor((lebSize - INDEX.size) / BRANCH.size),
    fmtVersion: FORMAT_VERSION.usual,
  });
  if (whyUnreadable(sb)) throw corrupt(DAMAGED_SUPERBLOCK);
  return { ...sb, isInferred: true };
}
