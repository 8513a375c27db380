// Whether the nodes in use can be decompressed.
import { hasCode } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import { formatSize, plural, type Range } from '../../../base/numbers.js';
import type { Task } from '../../../codecs/compression/batch.js';
import { addTo } from '../../shared/groups.js';
import { FILE_PAGE } from '../layout.js';
import { codecFor, MAX_NODE_DATA } from '../structures/compression.js';
import { type InodeNode, spansPages } from '../structures/nodes.js';
import type { Inspection } from './inspection.js';

/** For fewer nodes, setting a batch up costs more than unpacking them. */
const FEWEST_BATCHED = 64;

/** The nodes that supply data, and of those only the ones with `compr` if it is given. A list of them may be huge. */
function* visibleNodes({ model }: Inspection, compr?: number): Generator<InodeNode> {
  for (const { items } of model.blocks) {
    for (const node of items) {
      const isVisible = node.kind === 'inode' && node.live && node.visible > 0;
      if (isVisible && (compr === undefined || node.compr === compr)) yield node;
    }
  }
}

/** Decompresses nodes in batches. Yields those that failed or were not tried, for the reader to decompress one by one. */
function* unverifiedNodes(inspection: Inspection): Generator<InodeNode> {
  const { volume } = inspection;
  const counts = new Map<number, number>();
  const withOversizedNodes = new Set<number>();
  for (const { compr, dsize } of visibleNodes(inspection)) {
    counts.set(compr, (counts.get(compr) ?? 0) + 1);
    if (dsize > MAX_NODE_DATA) withOversizedNodes.add(compr);
  }
  for (const [compr, count] of counts) {
    const codec = codecFor(compr);
    const alike = visibleNodes(inspection, compr);
    if (!codec || count < FEWEST_BATCHED || withOversizedNodes.has(compr)) {
      yield* alike;
      continue;
    }
    const tasks = function* (): Generator<Task<InodeNode>> {
      for (const node of alike) yield { input: volume.reader.peekStored(node), size: node.dsize, tag: node };
    };
    for (const { output, tag } of volume.batch(codec, 'verify', tasks())) if (!output) yield tag;
  }
}

export function decompressAll(inspection: Inspection): void {
  const unsupported = new Map<string, InodeNode[]>();
  const large: InodeNode[] = [];
  for (const node of visibleNodes(inspection)) if (spansPages(node, FILE_PAGE)) large.push(node);
  for (const node of unverifiedNodes(inspection)) {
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
    const message = `${plural(large.length, 'data node')} span ${formatSize(FILE_PAGE)} pages, which only a kernel with larger pages can collect safely`;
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
