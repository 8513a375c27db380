// Cuts a LEB into all that is not erased in it: nodes, padding and damage.
import { ERASED, lengthWithoutFill, skipFill } from '../../../base/bytes.js';
import { alignDown } from '../../../base/numbers.js';
import { HEADER, LE, NODE_ALIGNMENT } from '../layout.js';
import { alignNode, findNodeFault } from '../structures/node.js';
import { type ScannedNode, salvageNodes, scanLeb } from '../structures/scan.js';

export interface Item {
  /** A `damaged` item is a node whose CRC is wrong. */
  kind: 'node' | 'padding' | 'damaged' | 'garbage';
  offs: number;
  len: number;
  /** Set for the kind `node`. */
  node?: ScannedNode;
}

export function* itemsOf(leb: Uint8Array, lnum: number): Generator<Item> {
  const written = lengthWithoutFill(leb, ERASED);
  for (let offs = 0; offs < written; ) {
    const { nodes, end } = scanLeb(leb, lnum, offs, NODE_ALIGNMENT);
    for (const node of nodes) {
      if (node.offs > offs) yield { kind: 'padding', offs, len: node.offs - offs };
      yield { kind: 'node', offs: node.offs, len: node.len, node };
      offs = node.offs + alignNode(node.len);
    }
    if (end > offs) yield { kind: 'padding', offs, len: end - offs };
    if (end >= written) return;

    offs = alignDown(skipFill(leb, ERASED, end), NODE_ALIGNMENT);
    const fault = findNodeFault(leb, offs);
    if (!fault && offs > end) continue;
    const [next] = salvageNodes(leb, lnum, offs + NODE_ALIGNMENT);
    const stated = fault === 'crc' ? HEADER.get('len', leb, LE, offs) : Infinity;
    const isNode = offs + stated <= (next?.offs ?? leb.length);
    const len = isNode ? stated : (next?.offs ?? written) - offs;
    yield { kind: isNode ? 'damaged' : 'garbage', offs, len };
    offs += alignNode(len);
  }
}
