// Chooses the master node. Each commit appends one to LEB 1 and then its twin to LEB 2, and a full LEB starts over.
import { ERASED, isFilled } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import type { Note } from '../../shared/problem.js';
import { MASTER, MASTER_FLAG, MASTER_LNUMS, NODE_TYPE } from '../layout.js';
import {
  decodeMaster,
  findMasterFault,
  growMaster,
  isSameMaster,
  isUsableMaster,
  type Master,
} from '../structures/master.js';
import { findNodeFault } from '../structures/node.js';
import { nodeAt, type ScannedNode } from '../structures/scan.js';
import type { NodeReader } from './node-reader.js';

export interface MasterArea {
  /** Grown to the size of the volume, as Linux does at every mount. */
  master: Master;
  /** The node that it came from. The next master goes after it, unless `needsRewrite` is set. */
  node: ScannedNode;
  /** The two LEBs do not end in the same node, so both must be replaced before a master is appended. */
  needsRewrite: boolean;
}

/** What one of the two LEBs holds. */
interface Copy {
  /** The last valid master. */
  node?: ScannedNode;
  /** How many slots after that are not erased, up to the last such slot. A power cut explains one. */
  spoiledSlots: number;
  /** Whether a slot before it holds no master. */
  hasGap: boolean;
  /** Whether such a slot lacks even the magic. Linux looks no further, and refuses what follows. */
  isBroken: boolean;
}

/** Undefined if no master leads to a log and an index. */
export function readMasterArea(reader: NodeReader, note: Note): MasterArea | undefined {
  const { sb } = reader;
  const slotSize = alignUp(MASTER.size, sb.minIoSize);
  const [first, second] = MASTER_LNUMS.map((lnum) => readCopy(reader.leb(lnum), lnum, slotSize));
  const twins =
    first.node &&
    second.node &&
    first.node.offs === second.node.offs &&
    isSameMaster(first.node.bytes, second.node.bytes);
  const isClean = ({ spoiledSlots, hasGap }: Copy): boolean => spoiledSlots === 0 && !hasGap;
  const needsRewrite = !(twins && isClean(first) && isClean(second));
  const linuxChoice =
    twins && !needsRewrite ? first.node : recoverAsLinux(first, second, slotSize, sb.lebSize);

  const newestFirst = [first.node, second.node].sort((a, b) => (b?.sqnum ?? 0) - (a?.sqnum ?? 0));
  const node = [linuxChoice, ...newestFirst].find(
    (node) => node && isUsableMaster(decodeMaster(node.bytes), sb),
  );
  if (!node) return undefined;
  const master = growMaster(decodeMaster(node.bytes), sb);
  const block = reader.imageOffset(node);
  const fault = findMasterFault(master, node.sqnum, sb);
  if (fault) note({ code: 'bad-master', message: `Linux would refuse the master node: ${fault}`, block });
  if (node !== linuxChoice) {
    const message = `the two master LEBs disagree in a way that Linux cannot recover from; the node in LEB ${node.lnum} is used`;
    note({ code: 'bad-master', message, block });
  } else if (first.hasGap || second.hasGap || (first.spoiledSlots > 0 && second.spoiledSlots > 0)) {
    const message = 'a master node is damaged, and Linux will rewrite both master LEBs';
    note({ code: 'bad-master', severity: 'warning', message, block });
  } else if (needsRewrite) {
    const message = `the last master node was not written to both LEBs; the one in LEB ${node.lnum} is used`;
    note({ code: 'master-recovery', severity: 'note', message, block });
  }
  return { master, node, needsRewrite };
}

function readCopy(leb: Uint8Array, lnum: number, slotSize: number): Copy {
  const copy: Copy = { spoiledSlots: 0, hasGap: false, isBroken: false };
  let hasMetNoMagic = false;
  let slotsSinceNode = 0;
  for (let offs = 0; offs < leb.length; offs += slotSize) {
    const node = nodeAt(leb, lnum, offs);
    if (node?.type === NODE_TYPE.master) {
      copy.node = node;
      copy.hasGap ||= slotsSinceNode > 0;
      copy.isBroken = hasMetNoMagic;
      copy.spoiledSlots = 0;
      slotsSinceNode = 0;
      continue;
    }
    slotsSinceNode++;
    hasMetNoMagic ||= findNodeFault(leb, offs) === 'magic';
    if (!isFilled(leb, ERASED, offs, Math.min(offs + slotSize, leb.length)))
      copy.spoiledSlots = slotsSinceNode;
  }
  return copy;
}

/** Linux accepts only the states that a power cut can leave. */
function recoverAsLinux(
  first: Copy,
  second: Copy,
  slotSize: number,
  lebSize: number,
): ScannedNode | undefined {
  if ([first, second].some(({ spoiledSlots, isBroken }) => spoiledSlots > 1 || isBroken)) return undefined;
  const isSecondFull = second.node !== undefined && second.node.offs + 2 * slotSize > lebSize;
  // The first LEB was emptied to start over.
  if (!first.node) return isSecondFull ? second.node : undefined;

  const { offs, bytes } = first.node;
  const isFresh = offs === 0 && first.spoiledSlots === 0;
  // An earlier recovery was cut short, or the second LEB was emptied to start over.
  const wasRecovered = (decodeMaster(bytes).flags & MASTER_FLAG.recovered) !== 0;
  if (isFresh && (wasRecovered || !second.node)) return first.node;
  if (!second.node) return undefined;
  if (offs === second.node.offs) return isSameMaster(bytes, second.node.bytes) ? first.node : undefined;
  const isOneAhead = offs === second.node.offs + slotSize && first.spoiledSlots === 0;
  return isOneAhead || (isFresh && isSecondFull) ? first.node : undefined;
}
