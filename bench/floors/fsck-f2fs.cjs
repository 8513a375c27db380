// node fsck-f2fs.cjs IMAGE
// The floor of checking a fresh F2FS image: reads each node that the NAT names, and marks the blocks that it points to.
// It reads no directory, and compares nothing.
const fs = require('node:fs');

const BLOCK = 4096;
const SEGMENT = 512;
const SUPERBLOCK = { blockCount: 1024 + 36, natAt: 1024 + 84 };
const NAT_ENTRY = { size: 9, address: 5, perBlock: 455 };
/** In 32-bit words. */
const NODE = { addressesInInode: 90, footer: 1018 };

const image = fs.openSync(process.argv[2], 'r');
const table = Buffer.alloc(BLOCK);
const node = new Uint32Array(BLOCK / 4);
const read = (block, into) => fs.readSync(image, into, 0, BLOCK, block * BLOCK);

read(0, table);
const natAt = table.readUInt32LE(SUPERBLOCK.natAt);
const inUse = new Uint8Array(table.readUInt32LE(SUPERBLOCK.blockCount));

function markBlocksOf(address) {
  read(address, node);
  const isInode = node[NODE.footer] === node[NODE.footer + 1];
  for (let word = isInode ? NODE.addressesInInode : 0; word < NODE.footer; word++)
    if (node[word] < inUse.length) inUse[node[word]] = 1;
}

/** A build has written one of the two copies of each NAT block. Returns whether this one names any node. */
function markNatBlock(block) {
  read(block, table);
  let hasNodes = false;
  for (let entry = 0; entry < NAT_ENTRY.perBlock; entry++) {
    const address = table.readUInt32LE(entry * NAT_ENTRY.size + NAT_ENTRY.address);
    if (address > natAt) markBlocksOf(address);
    hasNodes ||= address > natAt;
  }
  return hasNodes;
}

let block = natAt;
while (markNatBlock(block + SEGMENT) || markNatBlock(block)) block++;
console.log(inUse.reduce((count, mark) => count + mark, 0));
