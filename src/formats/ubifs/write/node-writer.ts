// What every area writes with: the sequence counter, and whole I/O units of nodes.
import { concat, copyOf, ERASED, filled, isFilled } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { LE, SUPERBLOCK, SUPERBLOCK_LNUM } from '../layout.js';
import { alignNode, encodePadding, sealNode } from '../structures/node.js';
import { hasFlag, type Superblock, type SuperblockFields } from '../structures/superblock.js';

/** A sealed node, and where it belongs in its LEB. */
export interface PlacedNode {
  offs: number;
  bytes: Uint8Array;
}

export class NodeWriter {
  readonly device: LebDevice;
  private readonly unit: number;
  private lastSqnum: number;
  /** The flasher may have programmed pages that look erased. */
  private readonly doubtsErasedSpace: boolean;

  constructor(device: LebDevice, sb: Superblock, lastSqnum: number) {
    this.device = device;
    this.unit = sb.minIoSize;
    this.lastSqnum = lastSqnum;
    this.doubtsErasedSpace = hasFlag(sb, 'spaceFixup') && !device.isBare;
  }

  nextSqnum(): number {
    return ++this.lastSqnum;
  }

  seal(node: Uint8Array, group?: number): Uint8Array {
    return sealNode(node, this.nextSqnum(), group);
  }

  /** Sealed nodes one after the other, padded to whole I/O units. */
  pack(nodes: readonly Uint8Array[]): Uint8Array {
    const parts = nodes.flatMap((node) => [node, filled(alignNode(node.length) - node.length, ERASED)]);
    const bytes = concat(parts);
    return concat([bytes, encodePadding(alignUp(bytes.length, this.unit) - bytes.length)]);
  }

  /** The first `length` bytes of a LEB that holds these nodes, with padding around them. */
  layOut(nodes: readonly PlacedNode[], length: number): Uint8Array {
    const leb = filled(length, ERASED);
    let end = 0;
    for (const { offs, bytes } of nodes.toSorted((a, b) => a.offs - b.offs)) {
      leb.set(encodePadding(offs - end), end);
      leb.set(bytes, offs);
      end = offs + alignNode(bytes.length);
    }
    leb.set(encodePadding(length - end), end);
    return leb;
  }

  /** Writes the superblock anew with these changes. The fields that we do not know keep their bytes. */
  renewSuperblock(changes: Partial<SuperblockFields>): void {
    const node = copyOf(this.device.peek(SUPERBLOCK_LNUM, 0, SUPERBLOCK.size));
    SUPERBLOCK.write(node, LE, changes);
    this.replace(SUPERBLOCK_LNUM, node);
  }

  /** Seals a node, and makes it all that a LEB holds. */
  replace(lnum: number, node: Uint8Array): void {
    this.device.change(lnum, this.pack([this.seal(node)]));
  }

  /** Keeps the first `end` bytes of a LEB, and returns where its erased space then starts. */
  cutOff(lnum: number, end: number): number {
    const kept = this.pack([this.device.read(lnum, 0, end)]);
    if (end === 0) this.device.unmap(lnum);
    else this.device.change(lnum, kept);
    return kept.length;
  }

  /** Makes sure that a LEB can be written from `offs` on, whatever a power cut or a flasher has left there. */
  prepareAppend(lnum: number, offs: number): void {
    const { device } = this;
    if (offs === device.lebSize) return;
    let isSuspect = this.doubtsErasedSpace;
    const tail = device.peek(lnum, offs, device.lebSize - offs, () => {
      isSuspect = true;
    });
    if (isSuspect || !isFilled(tail, ERASED)) this.cutOff(lnum, offs);
  }
}
