// Whether the nodes in use can be decompressed.
import { hasCode } from '../../../base/errors.js';
import { formatSize, plural } from '../../../base/numbers.js';
import type { Task } from '../../../codecs/batch.js';
import { mergeRanges } from '../../../vfs/extent-map.js';
import { codecFor, MAX_NODE_DATA } from '../compression.js';
import { COMPRESSION, FILE_PAGE } from '../layout.js';
import type { InodeNode } from '../nodes.js';
import type { Inspection } from './inspection.js';

function spansPages({ start, dsize, compr }: InodeNode): boolean {
  return compr !== COMPRESSION.zero && (start % FILE_PAGE) + dsize > FILE_PAGE;
}

/** Those that it cannot clear, for the reader to say what is wrong with them. */
function* suspects({ volume }: Inspection, nodes: InodeNode[]): Generator<InodeNode> {
  for (const compr of new Set(nodes.map((node) => node.compr))) {
    const [codec, alike] = [codecFor(compr), nodes.filter((node) => node.compr === compr)];
    if (!codec || alike.some(({ dsize }) => dsize > MAX_NODE_DATA)) {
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
  const shown = inspection.model.blocks.flatMap(({ items }) =>
    items.filter((node): node is InodeNode => node.kind === 'inode' && node.live && node.visible > 0),
  );
  const large = shown.filter(spansPages);
  for (const node of suspects(inspection, shown)) {
    try {
      inspection.volume.reader.data(node, true);
    } catch (error) {
      if (!hasCode(error, 'unsupported')) throw error;
      if (!unsupported.get(error.message)?.push(node)) unsupported.set(error.message, [node]);
    }
  }
  for (const [message, nodes] of unsupported) {
    const paths = [...new Set(nodes.map(({ ino }) => ino))].flatMap((ino) => inspection.pathsOf(ino));
    inspection.report('error', 'unsupported-compression', message, { at: nodes[0].offset, paths });
  }
  if (large.length > 0) {
    const message = `${plural(large.length, 'data node')} span ${formatSize(FILE_PAGE)} pages, which only a kernel with larger pages can collect safely`;
    inspection.report('note', 'large-nodes', message, { at: large[0].offset });
  }
}

export function reportUndecodable(inspection: Inspection): void {
  for (const [node, reason] of inspection.volume.reader.undecodable) {
    if (!node.live) continue;
    const extents = inspection.model.inode(node.ino).fragments.within(node.start, node.start + node.dsize);
    const ranges = mergeRanges([...extents].filter(({ value }) => value === node));
    const message = `a data node does not decompress (${reason}), so its bytes read as zeros`;
    inspection.report('error', 'bad-data', message, {
      at: node.offset,
      paths: inspection.pathsOf(node.ino),
      ranges,
    });
  }
}
