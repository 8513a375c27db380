// Fetches nodes from the volume, and verifies them.
import { NO_BYTES } from '../../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import type { OnPageFault } from '../../../mtd/chip/flash.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { HEADER, LE, NODE_NAMES, NODE_TYPE } from '../layout.js';
import { type Branch, decodeIndex, type IndexNode } from '../structures/index-node.js';
import { compareKeys, describeKey, type Key, keyOfNode } from '../structures/key.js';
import { decodeEntry, type EntryNode } from '../structures/leaves.js';
import { describePlace, findNodeFault, NODE_FAULTS, type Place } from '../structures/node.js';
import { type Scan, scanLeb } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';

export class NodeReader {
  readonly device: LebDevice;
  readonly sb: Superblock;
  /** Set by the editor: the bytes of a node that is, wholly or in part, still in a write buffer. */
  buffered?: (place: Place) => Uint8Array | undefined;
  /** Told of a node that lies on a page beyond correction. Its CRC may hold all the same. */
  onFailedPage?: (branch: Place & { key?: Key }, isIntact: boolean) => void;
  private hasFailedPage = false;

  constructor(device: LebDevice, sb: Superblock) {
    this.device = device;
    this.sb = sb;
  }

  /** A whole LEB, to keep. */
  leb(lnum: number): Uint8Array {
    return this.device.read(lnum, 0, this.sb.lebSize);
  }

  /** Whether a page of the LEB, from `start` on, has more flipped bits than its ECC corrects. */
  hasFailedPageFrom(lnum: number, start: number): boolean {
    this.peek({ lnum, offs: start, len: this.sb.lebSize - start });
    return this.hasFailedPage;
  }

  scan(lnum: number, start = 0): Scan {
    return scanLeb(this.leb(lnum), lnum, start, this.sb.minIoSize);
  }

  imageOffset({ lnum, offs }: Omit<Place, 'len'>): number | undefined {
    return lnum < this.device.lebCount ? this.device.imageOffset(lnum, offs) : undefined;
  }

  /** Throws `corrupt` unless the node is sound. */
  index({ lnum, offs, len }: Place): IndexNode {
    return this.decode({ lnum, offs, len }, NODE_TYPE.index, (node) => decodeIndex(node, this.sb));
  }

  /** Gives `decode` the leaf's bytes, which are valid until the next read. Throws `corrupt` unless the leaf is sound. */
  leaf<T>(branch: Branch, decode: (node: Uint8Array) => T): T {
    return this.decode(branch, branch.key.type, (node) => decode(requireKey(node, branch)));
  }

  /** For an entry that garbage collection may have taken away, so that its absence is no damage. */
  entryIfPresent(branch: Branch): EntryNode | undefined {
    return unlessCorrupt(() => decodeEntry(requireKey(verified(this.peek(branch), branch.key.type), branch)));
  }

  private decode<T>(place: Place, type: number, decode: (node: Uint8Array) => T): T {
    const node = this.peek(place);
    if (this.hasFailedPage) this.onFailedPage?.(place, !findNodeFault(node));
    const onDamage = (reason: string): never => {
      const { device } = this;
      const isCutOff =
        place.lnum >= device.lebCount || place.offs + place.len > device.storedLength(place.lnum);
      const why = isCutOff ? 'the image ends before it does' : reason;
      throw corrupt(`the ${NODE_NAMES[type]} node at ${describePlace(place)} cannot be read: ${why}`);
    };
    return unlessCorrupt(() => decode(verified(node, type)), onDamage) as T;
  }

  private peek(place: Place): Uint8Array {
    const { lnum, offs, len } = place;
    this.hasFailedPage = false;
    if (lnum >= this.device.lebCount) return NO_BYTES;
    return this.buffered?.(place) ?? this.device.peek(lnum, offs, len, this.onPageFault);
  }

  private readonly onPageFault: OnPageFault = (_, state) => {
    if (state === 'uncorrectable') this.hasFailedPage = true;
  };
}

function verified(node: Uint8Array, type: number): Uint8Array {
  const fault = findNodeFault(node);
  if (fault) throw corrupt(NODE_FAULTS[fault]);
  if (HEADER.get('type', node, LE) !== type || HEADER.get('len', node, LE) !== node.length)
    throw corrupt('another node lies there');
  return node;
}

function requireKey(node: Uint8Array, { key }: Branch): Uint8Array {
  if (compareKeys(keyOfNode(node), key) !== 0) throw corrupt(`it is not ${describeKey(key)}`);
  return node;
}
