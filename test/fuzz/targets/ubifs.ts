import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { HEADER, LE, NODE_NAMES } from '../../../src/formats/ubifs/layout.js';
import { nodeCrc } from '../../../src/formats/ubifs/structures/node.js';
import { salvageNodes } from '../../../src/formats/ubifs/structures/scan.js';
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
    for (const { type, offs, len } of salvageNodes(bytes.subarray(start, start + lebSize), lnum))
      yield { kind: NODE_NAMES[type], offset: start + offs, length: Math.min(len, FIELDS), nodeLength: len };
  }
}

function reseal(store, { offset, nodeLength }) {
  if (!nodeLength) return;
  const node = Buffer.from(store.read(offset, nodeLength));
  HEADER.set('crc', node, LE, nodeCrc(node));
  store.write(offset, node);
}

/** The fuzzer runs as a bundle in a temporary folder, so `run.js` tells it where the project is. */
function seed(name) {
  const bytes = gunzipSync(readFileSync(`${process.env.FUZZ_PROJECT}/samples/images/ubifs/${name}.img.gz`));
  return { bytes, medium: { store: memorySource(bytes) } };
}

const SEEDS = ['linux-power-cut', 'linux-power-cut', 'linux-encrypted', 'mkfs-zlib', 'mkfs-zstd'];

export const ubifs = () => imageTarget({ devices: SEEDS.map(seed), places, reseal });
