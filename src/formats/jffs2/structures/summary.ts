// The summary that may end a block: a list of its nodes, which Linux reads at mount instead of scanning the block.
import { concat, type Endian, ERASED, filled } from '../../../base/bytes.js';
import { toBytes } from '../../../base/names.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import { NODE_TYPE, SUMMARY, SUMMARY_MAGIC, SUMMARY_MARKER, SUMMARY_RECORD } from '../layout.js';
import type { Block } from './block.js';
import { kindOf } from './decode.js';
import { assemble, type Encoded } from './encode.js';
import { bareNode, type Item, isLogNode, type LogNode, padded } from './nodes.js';

/** What a summary takes beyond its records. */
export const SUMMARY_FRAME = SUMMARY.size + SUMMARY_MARKER.size;

export function recordSize(item: Item): number {
  if (!isLogNode(item)) return 0;
  return SUMMARY_RECORD[item.kind].size + (item.kind === 'dirent' ? item.name.length : 0);
}

/** Linux records a dirent's length as it is, and may round an inode node's up. */
export function encodeRecord(node: LogNode, block: Block, endian: Endian, length = node.length): Uint8Array {
  const fields = node.kind === 'inode' ? { ino: node.ino, version: node.version } : node;
  const values = { ...fields, type: NODE_TYPE[node.kind], at: node.offset - block.start, length };
  if (node.kind !== 'dirent') return SUMMARY_RECORD[node.kind].encode(endian, values);
  return concat([
    SUMMARY_RECORD.dirent.encode(endian, { ...values, nsize: node.name.length }),
    toBytes(node.name),
  ]);
}

/** The summary that fills the rest of the block. The caller has checked that it fits. */
export function encodeSummary(block: Block, endian: Endian): Encoded {
  const length = block.size - block.end;
  const nodes = block.items.filter((item): item is LogNode => isLogNode(item) && !item.marked);
  const payload = filled(length - SUMMARY.size, ERASED);
  payload.set(concat(nodes.map((node) => encodeRecord(node, block, endian))));
  const marker = { summaryAt: block.end, magic: SUMMARY_MAGIC };
  SUMMARY_MARKER.write(payload, endian, marker, payload.length - SUMMARY_MARKER.size);
  const fixed = SUMMARY.encode(endian, {
    count: nodes.length,
    markerSize: block.hasMarker ? block.items[0].length : 0,
    padded: block.items.reduce(
      (bytes, item) => bytes + (item.kind === 'padding' ? padded(item.length) : 0),
      0,
    ),
    dataCrc: crc32(payload),
  });
  const node = bareNode('summary', NODE_TYPE.summary, 0, length);
  return { node, bytes: assemble('summary', fixed, payload, endian) };
}

/** The bytes of each record, by where it says its node lies. Undefined if they do not parse or ascend, as Linux needs. */
export function splitRecords(summary: Uint8Array, endian: Endian): Map<number, Uint8Array> | undefined {
  const end = summary.length - SUMMARY_MARKER.size;
  const records = new Map<number, Uint8Array>();
  let at = SUMMARY.size;
  let earliest = SUMMARY.get('markerSize', summary, endian);
  for (let left = SUMMARY.get('count', summary, endian); left > 0; left--) {
    if (at + SUMMARY_RECORD.xref.size > end) return undefined;
    const kind = kindOf(SUMMARY_RECORD.xref.get('type', summary, endian, at));
    if (!(kind in SUMMARY_RECORD)) return undefined;
    const struct = SUMMARY_RECORD[kind as LogNode['kind']];
    if (at + struct.size > end) return undefined;
    const size =
      struct.size + (kind === 'dirent' ? SUMMARY_RECORD.dirent.get('nsize', summary, endian, at) : 0);
    if (at + size > end) return undefined;
    const { offset, read } = struct.fields.at;
    const place = read(summary, at + offset, endian);
    if (place < earliest) return undefined;
    earliest = place + 1;
    records.set(place, summary.subarray(at, at + size));
    at += size;
  }
  return records;
}
