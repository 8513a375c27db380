// The master node, which a commit writes last. It says where the index, the LPT and the log start.
import { sameBytes } from '../../../base/bytes.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import {
  HEADER,
  INUM_WATERMARK,
  LE,
  LOG_LNUM,
  MASTER,
  MASTER_HMAC_OFFSET,
  NODE_ALIGNMENT,
  NODE_TYPE,
} from '../layout.js';
import { isInMainArea } from './index-node.js';
import { indexNodeSize, newNode, type Place } from './node.js';
import { firstThatHolds, type Superblock } from './superblock.js';

export type Master = ValuesOf<typeof MASTER>;

export const decodeMaster = (node: Uint8Array): Master => MASTER.read(node, LE);

/** The node has yet to be sealed. */
export function encodeMaster(master: Master): Uint8Array {
  const node = newNode(NODE_TYPE.master, MASTER.size);
  MASTER.write(node, LE, master);
  return node;
}

export function isSameMaster(a: Uint8Array, b: Uint8Array): boolean {
  return sameBytes(a.subarray(HEADER.size, MASTER_HMAC_OFFSET), b.subarray(HEADER.size, MASTER_HMAC_OFFSET));
}

export function rootOf({ rootLnum, rootOffs, rootLen }: Master): Place {
  return { lnum: rootLnum, offs: rootOffs, len: rootLen };
}

/** Counts as empty the LEBs that the file system has gained since the master was written. */
export function growMaster(master: Master, sb: Superblock): Master {
  const growth = Math.max(0, sb.lebCnt - master.lebCnt);
  return {
    ...master,
    lebCnt: master.lebCnt + growth,
    emptyLebs: master.emptyLebs + growth,
    totalFree: master.totalFree + growth * sb.lebSize,
    totalDark: master.totalDark + growth * sb.darkWatermark,
  };
}

/** Whether the master leads to a log and an index, which is all that reading needs. */
export function isUsableMaster(master: Master, sb: Superblock): boolean {
  const { logLnum, rootLen } = master;
  const fitsRoot = rootLen >= indexNodeSize(1, sb.hashLen) && rootLen <= indexNodeSize(sb.fanout, sb.hashLen);
  return logLnum >= LOG_LNUM && logLnum < sb.lptFirst && fitsRoot && isInMainArea(rootOf(master), sb);
}

/** Why Linux would refuse a usable master that has been grown, if it would. The LPT's reader checks that tree's places. */
export function findMasterFault(master: Master, sqnum: number, sb: Superblock): string | undefined {
  const { totalFree, totalDirty, totalUsed, totalDead, totalDark, indexSize } = master;
  const mainBytes = sb.mainLebs * sb.lebSize;
  const isMain = (lnum: number): boolean => lnum >= sb.mainFirst && lnum < sb.lebCnt;
  const isLpt = (lnum: number): boolean => lnum >= sb.lptFirst && lnum < sb.orphFirst;
  const isHead = (offs: number): boolean => offs % sb.minIoSize === 0 && offs <= sb.lebSize;
  const totals = [totalFree, totalDirty, totalUsed, totalDead, totalDark, indexSize];
  const areTotalsPossible =
    totals.every((total) => total % NODE_ALIGNMENT === 0) &&
    totalFree + totalDirty + totalUsed <= mainBytes &&
    totalDead + totalDark + totalUsed + indexSize <= mainBytes &&
    Math.max(totalDead, totalDark) <= totalFree + totalDirty;
  const impossible = firstThatHolds([
    [master.lebCnt !== sb.lebCnt, 'count of LEBs'],
    [master.cmtNo >= sqnum, 'commit number'],
    [master.highestInum >= INUM_WATERMARK, 'highest inode number'],
    [!isMain(master.gcLnum), 'LEB for garbage collection'],
    [!isMain(master.iheadLnum) || !isHead(master.iheadOffs), 'index head'],
    [!isLpt(master.lptLnum) || !isLpt(master.ltabLnum), 'place of the LPT'],
    [!isLpt(master.nheadLnum) || !isHead(master.nheadOffs), 'LPT head'],
    [!isMain(master.lscanLnum), 'last scanned LEB'],
    [master.emptyLebs > sb.mainLebs - 2, 'count of empty LEBs'],
    [master.idxLebs > sb.mainLebs - 1, 'count of index LEBs'],
    [!areTotalsPossible, 'account of space'],
  ]);
  return impossible && `its ${impossible} is impossible`;
}
