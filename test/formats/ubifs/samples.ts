// The sample images, and ways to damage them or to add to their journals.
import { join } from 'node:path';
import { ubifs } from '../../../src/formats/ubifs/format.js';
import { HEADER, LE, SUPERBLOCK } from '../../../src/formats/ubifs/layout.js';
import { encodeReference } from '../../../src/formats/ubifs/structures/journal-nodes.js';
import { encodeMaster } from '../../../src/formats/ubifs/structures/master.js';
import { encodePadding, nodeCrc, sealNode } from '../../../src/formats/ubifs/structures/node.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { PROJECT } from '../../support/cli.js';
import { imagesIn } from '../../support/judges.js';

/** Of every sample. */
export const LEB_SIZE = 15360;
export const PAGE_SIZE = 512;

const samples = imagesIn(join(PROJECT, 'samples/images/ubifs'));
export const sample = (name) => samples.find((candidate) => candidate.name === name);

export function mountBytes(bytes, replay = true) {
  const source = memorySource(bytes);
  return mountOn(new Medium(new Overlay(source)), ubifs.find(source, { hints: {}, before: 1 }), { replay });
}

export const offsetOf = ({ lnum, offs }) => lnum * LEB_SIZE + offs;

/** A copy of the image in which `change` has altered one node, whose CRC then holds again. */
export function withNode(bytes, place, change) {
  const copy = Buffer.from(bytes);
  const node = copy.subarray(offsetOf(place), offsetOf(place) + place.len);
  change(node);
  HEADER.set('crc', node, LE, nodeCrc(node));
  return copy;
}

/** The nodes one after another, padded to whole pages. */
export function pages(...nodes) {
  const packed = Buffer.concat(nodes.flatMap((node) => [node, Buffer.alloc(-node.length & 7)]));
  return Buffer.concat([packed, encodePadding(-packed.length & (PAGE_SIZE - 1))]);
}

/** A fresh image, as if Linux had written these buds and lost power. Each is `{ jhead, bytes }`. */
export function withJournal(fresh, buds) {
  const { master, node, fs } = mountBytes(fresh).mounted;
  const grown = withNode(fresh, { lnum: 0, offs: 0, len: SUPERBLOCK.size }, (superblock) =>
    SUPERBLOCK.set('lebCnt', superblock, LE, fs.sb.lebCnt + buds.length),
  );
  const bytes = Buffer.concat([grown, Buffer.alloc(buds.length * LEB_SIZE, 0xff)]);
  const dirtyMaster = pages(sealNode(encodeMaster({ ...master, flags: master.flags | 1 }), node.sqnum));
  for (const lnum of [1, 2]) bytes.set(dirtyMaster, offsetOf({ lnum, offs: PAGE_SIZE }));
  for (const [index, bud] of buds.entries()) {
    const lnum = fs.sb.lebCnt + index;
    const reference = sealNode(encodeReference({ lnum, offs: 0, jhead: bud.jhead }), 900 + index);
    bytes.set(pages(reference), offsetOf({ lnum: master.logLnum, offs: (1 + index) * PAGE_SIZE }));
    bytes.set(bud.bytes, offsetOf({ lnum, offs: 0 }));
  }
  return bytes;
}
