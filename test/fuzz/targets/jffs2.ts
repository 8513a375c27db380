import { jffs2 as format } from '../../../src/formats/jffs2/format.js';
import { HEADER } from '../../../src/formats/jffs2/layout.js';
import { PageCodec } from '../../../src/mtd/chip/page-codec.js';
import { obsolete, resealed } from '../../formats/jffs2/nodes.js';
import { Device } from '../../support/device.js';
import { imageTarget, usedDevice } from '../image-target.js';

const K = 1024;
const NOR = { eraseSize: 4 * K, size: 48 * K };
const SMALL_PAGES = { eraseSize: 8 * K, size: 64 * K, pageSize: 512 };
const OPTIONS = [
  { ...NOR, compression: ['rtime'] },
  { ...NOR, compression: ['lzo'], summary: true, endian: 'big' },
  { ...NOR, compression: ['lzma'], cleanMarkerSize: 0 },
  { eraseSize: 8 * K, compression: ['lzma-vendor'], endian: 'big' },
  { compression: ['none'] },
  SMALL_PAGES,
  { ...SMALL_PAGES, oobSize: 16, badBlocks: [2], size: 72 * K, endian: 'big' },
  { eraseSize: 8 * K, size: 64 * K, pageSize: 2 * K, oobSize: 64, summary: true },
];

/** Works on the pages from the node to its block's end, since the damage may have made it longer. */
function reseal(store, { offset }, { geometry: { endian, eraseSize, nand } }) {
  const { pageSize = eraseSize, oobSize = 0, ecc } = nand ?? {};
  const stride = pageSize + oobSize;
  const [first, blockLength] = [offset - (offset % stride), (eraseSize / pageSize) * stride];
  const raw = Buffer.from(
    store.read(first, Math.min(blockLength - (first % blockLength), store.size - first)),
  );
  const pages = Array.from({ length: Math.ceil(raw.length / stride) }, (_, n) => raw.subarray(n * stride));
  const data = Buffer.concat(pages.map((page) => page.subarray(0, pageSize)));
  if (data.length - (offset - first) >= HEADER.size) resealed(data.subarray(offset - first), endian);
  pages.forEach((page, n) => {
    data.copy(page, 0, n * pageSize, (n + 1) * pageSize);
    if (ecc) new PageCodec({ pageSize, oobSize: stride - pageSize, ecc }).addCodes(page);
  });
  store.write(first, raw);
}

/** As a kernel without summaries leaves NOR: dead nodes are marked in place. */
function withObsoleteMarks(device) {
  const { bytes } = device;
  for (const { offset, state } of device.mount().dump({}))
    if (state === 'superseded') obsolete(bytes.subarray(offset));
  return new Device(format, bytes);
}

/** Links, devices and deletions are few, and would seldom be picked among the data. */
const places = (device) =>
  [...device.mount().dump({})].map((record) => {
    const { kind, state, fields } = record;
    return { ...record, kind: [kind, state, fields.mode, fields.dtype, fields.compr].join() };
  });

export function jffs2() {
  const used = OPTIONS.map((options) => usedDevice({ format, options }));
  const devices = [...used, withObsoleteMarks(used[0])];
  for (const device of devices) device.geometry = device.mount().mounted.geometry;
  return imageTarget({ devices, reseal, places });
}
