// Reads the node segments once, in order, and notes the files that are plain and sound in themselves.
//
// Most files are small, have one name and use no feature. All that the audit then needs is where their blocks lie, so
// it need not load their inodes one by one. Nothing is reported from here: any inode that is left out, for whatever
// reason, gets the full check of inode.ts. A new rule there must hold for all that `describePlain` accepts.

import { copyOf, isFilled } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import {
  ADDRESS,
  ADVISE,
  INLINE,
  INLINE_XATTR_WORDS,
  INODE,
  INODE_NIDS,
  isNodeLog,
  NODE_FLAG,
  NODE_FOOTER,
  SEGMENT,
  WORD,
} from '../layout.js';
import { has } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';
import { isMalformed, parseXattrs } from '../tree/xattr.js';

/** A file or a symlink with one link, and no node but its inode. */
export interface PlainFile {
  type: 'file' | 'symlink';
  inodeAddress: number;
  /** Its data is inline, or fills one run of blocks from its first slot on. Nobody has checked where that run lies. */
  dataAddress: number;
  dataBlocks: number;
}

/** How many blocks are read at once. It divides a segment. */
const RUN = 64;
/** Up to this many of the other nodes are kept, which spares the audit a read for each. */
const KEPT_NODES = 1024;

const MODE_AT = INODE.offsetOf('mode');
const ADVISE_AT = INODE.offsetOf('advise');
const INLINE_AT = INODE.offsetOf('inline');
const LINKS_AT = INODE.offsetOf('links');
const SIZE_AT = INODE.offsetOf('size');
const BLOCKS_AT = INODE.offsetOf('blocks');
const XATTR_NID_AT = INODE.offsetOf('xattrNid');
const FLAGS_AT = INODE.offsetOf('flags');
const EXTENT_START_AT = INODE.offsetOf('extentStart');
const EXTENT_ADDRESS_AT = INODE.offsetOf('extentAddress');
const EXTENT_LENGTH_AT = INODE.offsetOf('extentLength');
const FOOTER_NID_AT = NODE_FOOTER.offsetOf('nid');
const FOOTER_INO_AT = NODE_FOOTER.offsetOf('ino');
const FOOTER_FLAGS_AT = NODE_FOOTER.offsetOf('flags');
const WORD_SIZE = WORD.size;

/** Whether the inode at `at` has the usual layout, one link, and nothing set that a rule of flags.ts asks about. */
function hasPlainFields(view: DataView, at: number): boolean {
  return (
    (view.getUint8(at + INLINE_AT) & ~(INLINE.data | INLINE.dataExists)) === INLINE.xattr &&
    (view.getUint8(at + ADVISE_AT) & (ADVISE.encrypted | ADVISE.verity)) === 0 &&
    view.getUint32(at + FLAGS_AT, true) === 0 &&
    view.getUint32(at + LINKS_AT, true) === 1 &&
    view.getUint32(at + XATTR_NID_AT, true) === 0 &&
    // The high words of the two 64-bit counts.
    view.getUint32(at + SIZE_AT + WORD_SIZE, true) === 0 &&
    view.getUint32(at + BLOCKS_AT + WORD_SIZE, true) === 0
  );
}

function hasSoundXattrs(list: Uint8Array): boolean {
  return unlessCorrupt(() => !parseXattrs(list, 0).some(isMalformed)) ?? false;
}

/** For the inode that reaches from `at` to its footer. Undefined unless it is plain and sound. */
function describePlain(
  bytes: Uint8Array,
  view: DataView,
  at: number,
  footerAt: number,
  inodeAddress: number,
): PlainFile | undefined {
  const type = typeOfMode(view.getUint16(at + MODE_AT, true));
  if ((type !== 'file' && type !== 'symlink') || !hasPlainFields(view, at)) return undefined;
  const addressesAt = at + INODE.size;
  const nidsAt = footerAt - INODE_NIDS * WORD_SIZE;
  const xattrsAt = nidsAt - INLINE_XATTR_WORDS * WORD_SIZE;
  const dataAddress = view.getUint32(addressesAt, true);
  const dataBlocks = view.getUint32(at + BLOCKS_AT, true) - 1;

  let unusedAt = xattrsAt;
  if (bytes[at + INLINE_AT] & INLINE.data) {
    const start = addressesAt + WORD_SIZE;
    const end = start + view.getUint32(at + SIZE_AT, true);
    if (dataAddress !== ADDRESS.none || dataBlocks !== 0 || end > xattrsAt) return undefined;
    if (type === 'symlink' && bytes.subarray(start, end).includes(0)) return undefined;
  } else {
    unusedAt = addressesAt + dataBlocks * WORD_SIZE;
    if (type === 'symlink' || dataBlocks < 0 || unusedAt > xattrsAt) return undefined;
    for (let slot = 1; slot < dataBlocks; slot++)
      if (view.getUint32(addressesAt + slot * WORD_SIZE, true) !== dataAddress + slot) return undefined;
  }

  const extentLength = view.getUint32(at + EXTENT_LENGTH_AT, true);
  const isExtentSound =
    extentLength === 0 ||
    (extentLength === dataBlocks &&
      view.getUint32(at + EXTENT_START_AT, true) === 0 &&
      view.getUint32(at + EXTENT_ADDRESS_AT, true) === dataAddress);
  const isRestSound =
    isFilled(bytes, 0, unusedAt, footerAt) ||
    (isFilled(bytes, 0, unusedAt, xattrsAt) &&
      isFilled(bytes, 0, nidsAt, footerAt) &&
      hasSoundXattrs(bytes.subarray(xattrsAt, nidsAt)));
  return isExtentSound && isRestSound ? { type, inodeAddress, dataAddress, dataBlocks } : undefined;
}

/** Adds the plain files among the `RUN` blocks from `first` on. False at a valid block that is no node. */
function addRun(fs: Filesystem, first: number, found: Map<number, PlainFile>): boolean {
  const { disk, sb, segments, blocksReadAhead } = fs;
  let start = first;
  let end = first + RUN;
  while (start < end && !segments.isValid(start)) start++;
  while (start < end && !segments.isValid(end - 1)) end--;
  if (start === end) return true;
  const bytes = disk.peek(start, end - start);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let address = start; address < end; address++) {
    if (!segments.isValid(address)) continue;
    const at = (address - start) * sb.blockSize;
    const footerAt = at + sb.blockSize - NODE_FOOTER.size;
    const nid = view.getUint32(footerAt + FOOTER_NID_AT, true);
    if (nid === 0 || nid >= sb.nidCount) return false;
    const isInode =
      view.getUint32(footerAt + FOOTER_INO_AT, true) === nid &&
      view.getUint32(footerAt + FOOTER_FLAGS_AT, true) >>> NODE_FLAG.offsetShift === 0;
    const file = isInode && describePlain(bytes, view, at, footerAt, address);
    if (file) found.set(nid, file);
    else if (blocksReadAhead.size < KEPT_NODES)
      blocksReadAhead.set(address, copyOf(bytes.subarray(at, at + sb.blockSize)));
  }
  return true;
}

/** By the inode number in their footers, which the caller has to compare with the NAT. */
export function findPlainFiles(fs: Filesystem): Map<number, PlainFile> {
  const { sb, segments } = fs;
  const found = new Map<number, PlainFile>();
  // With this feature, no inode has the usual layout.
  if (has(sb, 'flexible_inline_xattr')) return found;
  for (let segment = 0; segment < sb.mainSegments; segment++) {
    if (segments.counts[segment] === 0 || !isNodeLog(segments.types[segment])) continue;
    const start = sb.mainAt + segment * SEGMENT;
    // Give up on a SIT that is wrong, which could have us read all of a huge sparse image.
    for (let first = start; first < start + SEGMENT; first += RUN)
      if (!addRun(fs, first, found)) return found;
  }
  return found;
}
