// Whether the nodes in use can be decompressed.
import { hasCode } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import { formatSize, plural, type Range } from '../../../base/numbers.js';
import { onThisThread, type Task } from '../../../codecs/compression/batch.js';
import { addTo } from '../../shared/groups.js';
import { COMPRESSION, FILE_PAGE } from '../layout.js';
import type { Reader } from '../read/read.js';
import type { Block } from '../structures/block.js';
import { extendRun, type NodeRun, nodeRunCodec, startRun } from '../structures/node-run.js';
import { type InodeNode, type Item, spansPages } from '../structures/nodes.js';
import type { Inspection } from './inspection.js';

/** For fewer blocks, setting a batch up costs more than unpacking them. */
const FEWEST_BATCHED = 4;

/** The nodes that supply data, and that are still to be looked at one by one. */
interface LeftOver {
  unverified: InodeNode[];
  /** They span pages. */
  large: InodeNode[];
}

const suppliesData = (item: Item): item is InodeNode =>
  item.kind === 'inode' && item.live && item.visible > 0;

/** Whether it is a hole, or stores all its bytes as they are. A list of such nodes could be huge. */
function needsNoUnpacking(node: InodeNode, reader: Reader): boolean {
  if (node.compr === COMPRESSION.zero) return true;
  return node.compr === COMPRESSION.none && reader.peekStored(node).length >= node.dsize;
}

/** Runs that hold a block's nodes that supply data. Packed ones that fit in none are added to `unverified`. */
function runsIn({ items }: Block, reader: Reader, { unverified, large }: LeftOver): NodeRun[] {
  const runs: NodeRun[] = [];
  let open: NodeRun | undefined;
  for (const node of items) {
    if (!node.live || (node.kind !== 'inode' && node.kind !== 'dirent')) continue;
    // Taking along what lies between two files keeps the runs long.
    const isInRun = open !== undefined && extendRun(open, node);
    if (!suppliesData(node)) continue;
    if (spansPages(node, FILE_PAGE)) large.push(node);
    if (isInRun) continue;
    open = reader.readsFromFlash ? startRun(node) : undefined;
    if (open) runs.push(open);
    else if (!needsNoUnpacking(node, reader)) unverified.push(node);
  }
  return runs;
}

function verifyRuns({ volume, model, mounted }: Inspection, meanwhile: () => void): LeftOver {
  const leftOver: LeftOver = { unverified: [], large: [] };
  const tasks = function* (): Generator<Task<Item[]>> {
    for (const block of model.blocks) {
      for (const { nodes, offset, length, size } of runsIn(block, volume.reader, leftOver))
        yield { input: mounted.flash.peek(offset, length), size, tag: nodes };
    }
  };
  const batch = model.blocks.length < FEWEST_BATCHED ? onThisThread : volume.batch;
  let isFirst = true;
  for (const { output, tag } of batch(nodeRunCodec(mounted.geometry.endian), 'verify', tasks())) {
    if (isFirst) meanwhile();
    isFirst = false;
    if (!output) for (const node of tag) if (suppliesData(node)) leftOver.unverified.push(node);
  }
  if (isFirst) meanwhile();
  return leftOver;
}

/** Calls `meanwhile` once, before it reports anything. Other threads start up and take the first runs during that. */
export function decompressAll(inspection: Inspection, meanwhile: () => void): void {
  const unsupported = new Map<string, InodeNode[]>();
  const { unverified, large } = verifyRuns(inspection, meanwhile);
  // Sorted, since a run's result comes some time after its turn.
  for (const node of unverified.sort((a, b) => a.offset - b.offset)) {
    try {
      inspection.volume.reader.data(node, true);
    } catch (error) {
      if (!hasCode(error, 'unsupported')) throw error;
      addTo(unsupported, error.message, node);
    }
  }
  for (const [message, nodes] of unsupported) {
    const paths = inspection.pathsOfNodes(nodes);
    inspection.report('error', 'unsupported-compression', message, { at: nodes[0].offset, paths });
  }
  if (large.length > 0) {
    const message = `${plural(large.length, 'data node')} span ${formatSize(FILE_PAGE)} pages, so garbage collection is safe only on a kernel with larger memory pages`;
    inspection.report('note', 'large-nodes', message, { at: large[0].offset });
  }
}

export function reportUndecodable(inspection: Inspection): void {
  const { undecodable } = inspection.volume.reader;
  const visible = new Map<InodeNode, Range[]>();
  for (const ino of new Set(Array.from(undecodable.keys(), (node) => node.ino))) {
    for (const extent of inspection.model.inode(ino).fragments.within())
      if (undecodable.has(extent.value)) addTo(visible, extent.value, extent);
  }
  for (const [node, reason] of undecodable) {
    if (!node.live) continue;
    const message = `a data node does not decompress (${reason}), so its bytes read as zeros`;
    const ranges = mergeRanges(visible.get(node) ?? []);
    inspection.report('error', 'bad-data', message, {
      at: node.offset,
      paths: inspection.pathsOf(node.ino),
      ranges,
    });
  }
}
