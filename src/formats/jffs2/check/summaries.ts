import { sameBytes } from '../../../base/bytes.js';
import { SUMMARY_MAGIC, SUMMARY_MARKER } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import type { Block } from '../structures/block.js';
import { isLogNode, type LogNode, padded } from '../structures/nodes.js';
import { encodeRecord, splitRecords } from '../structures/summary.js';
import type { Inspection } from './inspection.js';

interface Mismatch {
  reason: string;
  /** The nodes that Linux would miss or misread. */
  nodes: LogNode[];
}

/** Linux mounts from a valid summary without looking at the block, so the two must agree. */
export function compareSummary({ flash, geometry }: Mounted, block: Block): Mismatch | undefined {
  const { endian } = geometry;
  const summary = block.items.at(-1);
  if (summary?.kind !== 'summary' || summary.marked || block.hidden) return undefined;
  if (summary.offset + summary.length !== block.start + block.size) return undefined;
  const bytes = flash.read(summary.offset, summary.length);
  const records = splitRecords(bytes, endian);
  if (!records) return { reason: 'has records that do not parse, or are out of order', nodes: [] };
  const marker = SUMMARY_MARKER.read(bytes, endian, bytes.length - SUMMARY_MARKER.size);
  if (marker.magic !== SUMMARY_MAGIC || marker.summaryAt !== summary.offset - block.start) {
    return { reason: 'has a wrong end marker', nodes: [] };
  }

  const nodes: LogNode[] = [];
  let isDamaged = false;
  for (const item of block.items) {
    const record = records.get(item.offset - block.start);
    isDamaged ||= item.kind === 'damage';
    if (!isLogNode(item)) continue;
    records.delete(item.offset - block.start);
    const agrees = (length: number): boolean =>
      !!record && sameBytes(record, encodeRecord(item, block, endian, length));
    const isWrong = record ? item.marked || !(agrees(item.length) || agrees(padded(item.length))) : item.live;
    if (isWrong) nodes.push(item);
  }
  if (nodes.length > 0) return { reason: 'omits or misstates nodes of its block', nodes };
  return records.size > 0 && !isDamaged
    ? { reason: 'lists nodes that its block does not hold', nodes }
    : undefined;
}

export function checkSummaries(inspection: Inspection): void {
  for (const block of inspection.model.blocks) {
    const mismatch = compareSummary(inspection.mounted, block);
    if (!mismatch) continue;
    const details = { at: block.items.at(-1)?.offset, paths: inspection.pathsOfNodes(mismatch.nodes) };
    inspection.report('error', 'summary-mismatch', `a summary ${mismatch.reason}`, details);
  }
}
