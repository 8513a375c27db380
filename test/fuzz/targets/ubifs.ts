import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { HEADER, LE, NODE_NAMES } from '../../../src/formats/ubifs/layout.js';
import { nodeCrc } from '../../../src/formats/ubifs/structures/node.js';
import { MAGIC_BYTES, salvageNodes } from '../../../src/formats/ubifs/structures/scan.js';
import { decodeSuperblock } from '../../../src/formats/ubifs/structures/superblock.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { imageTarget } from '../image-target.js';

/** The superblock and the masters are mostly padding after this many bytes, and the other nodes mostly data. */
const FIELDS = 200;
const LPT_STRETCH = 128;

function* places({ bytes }) {
  const { lebSize, lptFirst, orphFirst } = decodeSuperblock(bytes);
  for (let lnum = 0; lnum * lebSize < bytes.length; lnum++) {
    const start = lnum * lebSize;
    if (lnum >= lptFirst && lnum < orphFirst) yield { kind: 'lpt', offset: start, length: LPT_STRETCH };
    for (const { type, offs, len } of salvageNodes(bytes.subarray(start, start + lebSize), lnum)) {
      const node = { offset: start + offs, length: len };
      // Without its first magic the file is no UBIFS at all, and the time goes into the search for NAND pages.
      const spared = node.offset === 0 ? MAGIC_BYTES.length : 0;
      yield { kind: NODE_NAMES[type], offset: node.offset + spared, length: Math.min(len, FIELDS), node };
    }
  }
}

function reseal(store, { node }) {
  if (!node) return;
  const bytes = Buffer.from(store.read(node.offset, node.length));
  HEADER.set('crc', bytes, LE, nodeCrc(bytes));
  store.write(node.offset, bytes);
}

/** The fuzzer runs as a bundle in a temporary folder, so `run.js` tells it where the project is. */
function seed(name) {
  const bytes = gunzipSync(readFileSync(`${process.env.FUZZ_PROJECT}/samples/images/ubifs/${name}.img.gz`));
  return { bytes, medium: { store: memorySource(bytes) } };
}

const SEEDS = ['linux-power-cut', 'linux-power-cut', 'linux-encrypted', 'mkfs-zlib', 'mkfs-zstd'];

export const ubifs = () => imageTarget({ devices: SEEDS.map(seed), places, reseal });
