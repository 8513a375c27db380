// node fsck-f2fs.cjs IMAGE
// The floor of checking a fresh F2FS image with no features. It walks the tree, checks each name's hash and each inode's
// footer and count of blocks, claims every block, and compares the claims with the SIT and the SSA. It prints how many
// inodes and faults it has found. It checks no flags, xattrs, link counts or checkpoint, and it trusts every length.
const fs = require('node:fs');

const BLOCK = 4096;
const SEGMENT = 512;
const ROOT = 3;
const SUPERBLOCK = {
  sitSegments: 1080,
  mainSegments: 1092,
  sitAt: 1104,
  natAt: 1108,
  ssaAt: 1112,
  mainAt: 1116,
};
const NAT_ENTRY = { size: 9, address: 5, perBlock: 455 };
const SIT_ENTRY = { size: 74, map: 2, perBlock: 55 };
const SUMMARY_ENTRY_SIZE = 7;
/** In 32-bit words. */
const NODE = { blocks: 6, addresses: 90, xattrs: 963, nids: 1013, footer: 1018 };
/** For each of an inode's five nids, how many levels of nodes lie below that node. */
const DEPTHS = [0, 0, 1, 1, 2];
const INLINE = { at: 3, data: 2, dentry: 4 };
const DENTRY = { size: 11, ino: 4, nameLength: 8, nameSlot: 8 };

const image = fs.openSync(process.argv[2], 'r');

function read(block, into = new Uint8Array(BLOCK)) {
  fs.readSync(image, into, 0, BLOCK, block * BLOCK);
  return into;
}

const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
const superblock = viewOf(read(0));
const sb = Object.fromEntries(
  Object.entries(SUPERBLOCK).map(([name, at]) => [name, superblock.getUint32(at, true)]),
);
/** By block of the main area, the nid that has claimed it. */
const owners = new Uint32Array(sb.mainSegments * SEGMENT);
const natBlocks = [];
const pending = [ROOT];
let faults = 0;

/** A build has written the second copy of each table block that it uses. */
function addressOf(nid) {
  const index = Math.floor(nid / NAT_ENTRY.perBlock);
  natBlocks[index] ??= viewOf(read(sb.natAt + 2 * index - (index % SEGMENT) + SEGMENT));
  return natBlocks[index].getUint32((nid % NAT_ENTRY.perBlock) * NAT_ENTRY.size + NAT_ENTRY.address, true);
}

function claim(address, nid) {
  if (owners[address - sb.mainAt] !== 0) faults++;
  owners[address - sb.mainAt] = nid;
}

function readNode(nid, words) {
  const address = addressOf(nid);
  claim(address, nid);
  if (read(address, words)[NODE.footer] !== nid) faults++;
  return words;
}

const key = new Int32Array(4);

function teaHash(bytes, start, end) {
  let hash = 0x67452301;
  let other = 0xefcdab89 | 0;
  for (let at = start; at < end; ) {
    const padding = Math.imul(end - at, 0x01010101);
    for (let index = 0; index < key.length; index++) {
      key[index] = padding;
      for (let count = 0; count < 4 && at < end; count++) key[index] = (key[index] << 8) + bytes[at++];
    }
    let left = hash;
    let right = other;
    for (let round = 1; round <= 16; round++) {
      const total = Math.imul(round, 0x9e3779b9);
      left = (left + (((right << 4) + key[0]) ^ (right + total) ^ ((right >>> 5) + key[1]))) | 0;
      right = (right + (((left << 4) + key[2]) ^ (left + total) ^ ((left >>> 5) + key[3]))) | 0;
    }
    hash = (hash + left) | 0;
    other = (other + right) | 0;
  }
  return hash;
}

function checkEntries(bytes) {
  const view = viewOf(bytes);
  const count = Math.floor((bytes.length * 8) / ((DENTRY.size + DENTRY.nameSlot) * 8 + 1));
  const namesAt = bytes.length - count * DENTRY.nameSlot;
  for (let slot = 0; slot < count; slot++) {
    if ((bytes[slot >> 3] & (1 << (slot & 7))) === 0) continue;
    const at = namesAt - (count - slot) * DENTRY.size;
    const nameAt = namesAt + slot * DENTRY.nameSlot;
    const length = view.getUint16(at + DENTRY.nameLength, true);
    const hash = view.getInt32(at, true);
    slot += Math.ceil(length / DENTRY.nameSlot) - 1;
    // Only `.` and `..` have no hash.
    if (hash === 0) continue;
    if (hash !== teaHash(bytes, nameAt, nameAt + length)) faults++;
    pending.push(view.getUint32(at + DENTRY.ino, true));
  }
}

const directoryBlock = new Uint8Array(BLOCK);

/** Claims the blocks that these words of a node lead to, and returns how many there are. */
function claimBelow(words, start, end, depth, isDirectory) {
  let blocks = 0;
  for (let index = start; index < end; index++) {
    const word = words[index];
    if (word === 0) continue;
    blocks++;
    if (depth >= 0) {
      blocks += claimBelow(
        readNode(word, new Uint32Array(BLOCK / 4)),
        0,
        NODE.footer,
        depth - 1,
        isDirectory,
      );
      continue;
    }
    claim(word, words[NODE.footer]);
    if (isDirectory) checkEntries(read(word, directoryBlock));
  }
  return blocks;
}

const inode = new Uint32Array(BLOCK / 4);
const inodeBytes = new Uint8Array(inode.buffer);

function checkInode(ino) {
  readNode(ino, inode);
  const isDirectory = (inode[0] & fs.constants.S_IFMT) === fs.constants.S_IFDIR;
  const inline = inodeBytes[INLINE.at];
  let blocks = 1;
  if (inline & INLINE.dentry) checkEntries(inodeBytes.subarray((NODE.addresses + 1) * 4, NODE.xattrs * 4));
  else if (!(inline & INLINE.data)) blocks += claimBelow(inode, NODE.addresses, NODE.xattrs, -1, isDirectory);
  for (let n = 0; n < DEPTHS.length; n++)
    blocks += claimBelow(inode, NODE.nids + n, NODE.nids + n + 1, DEPTHS[n], isDirectory);
  if (blocks !== inode[NODE.blocks]) faults++;
}

function compareSegment(segment, sit, summary) {
  const mapAt = (segment % SIT_ENTRY.perBlock) * SIT_ENTRY.size + SIT_ENTRY.map;
  // The summary of a segment that a log has open lies in the checkpoint.
  const hasSummary = summary.getUint32(0, true) !== 0;
  for (let offset = 0; offset < SEGMENT; offset++) {
    const nid = owners[segment * SEGMENT + offset];
    const isValid = (sit[mapAt + (offset >> 3)] & (0x80 >> (offset & 7))) !== 0;
    if (isValid !== (nid !== 0)) faults++;
    else if (isValid && hasSummary && summary.getUint32(offset * SUMMARY_ENTRY_SIZE, true) !== nid) faults++;
  }
}

const reached = new Set();
while (pending.length > 0) {
  const ino = pending.pop();
  if (!reached.has(ino)) checkInode(ino);
  reached.add(ino);
}
const sit = new Uint8Array(BLOCK);
const summary = new DataView(new ArrayBuffer(BLOCK));
for (let segment = 0; segment < sb.mainSegments; segment++) {
  if (segment % SIT_ENTRY.perBlock === 0)
    read(sb.sitAt + (sb.sitSegments / 2) * SEGMENT + segment / SIT_ENTRY.perBlock, sit);
  compareSegment(segment, sit, read(sb.ssaAt + segment, summary));
}
console.log(reached.size, faults);
