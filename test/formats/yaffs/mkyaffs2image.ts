import { HEADER, TAGS } from '../../../src/formats/yaffs/layout.js';

const PAGE = 2048;
const STRIDE = PAGE + 64;

/** One of our default builds as mkyaffs2image would have it, which leaves the later fields of each header erased. */
export function asMkyaffs2image(built) {
  const bytes = Buffer.from(built);
  for (let at = 0; at < bytes.length; at += STRIDE) {
    const isHeader = bytes.readUInt32LE(at + PAGE + TAGS.offsetOf('index')) === 0;
    if (isHeader) bytes.fill(0xff, at + HEADER.offsetOf('ctimeLow'), at + HEADER.size);
  }
  return bytes;
}
