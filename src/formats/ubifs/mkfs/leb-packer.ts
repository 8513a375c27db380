// Packs nodes into empty LEBs, outside the journal, and works out those LEBs' properties.
import { allocate } from '../../../base/bytes.js';
import { alignUp } from '../../../base/numbers.js';
import type { LebProperties } from '../lpt/properties.js';
import { alignNode, encodePadding, type Place } from '../structures/node.js';
import type { Superblock } from '../structures/superblock.js';

/** Where a packer gets its LEBs, and where they go. */
export interface LebSink {
  /** The number of an empty LEB. */
  take(): number;
  /** `bytes` are whole I/O units, and are valid only during the call. */
  write(lnum: number, bytes: Uint8Array, properties: LebProperties): void;
}

interface OpenLeb {
  lnum: number;
  bytes: Uint8Array;
  end: number;
}

/** A LEB that a large node did not fit stays open for a while, since small ones can still fill it. */
const OPEN_LEAF_LEBS = 4;

export class LebPacker {
  private readonly sb: Pick<Superblock, 'lebSize' | 'minIoSize'>;
  private readonly sink: LebSink;
  private readonly isIndex: boolean;
  private readonly open: OpenLeb[] = [];

  constructor(sb: Pick<Superblock, 'lebSize' | 'minIoSize'>, sink: LebSink, holds: 'index' | 'leaves') {
    this.sb = sb;
    this.sink = sink;
    this.isIndex = holds === 'index';
  }

  /** The node is sealed. */
  append(node: Uint8Array): Place {
    const len = node.length;
    const leb = this.open.find(({ end }) => end + len <= this.sb.lebSize) ?? this.openNext();
    const offs = leb.end;
    leb.end += alignNode(len);
    leb.bytes.set(node, offs);
    leb.bytes.fill(0, offs + len, leb.end);
    return { lnum: leb.lnum, offs, len };
  }

  /** Writes what is still held. */
  close(): void {
    for (const leb of this.open.splice(0)) this.write(leb);
  }

  private openNext(): OpenLeb {
    // The index's last node must end at its head, so it fills no gaps.
    const oldest = this.open.length === (this.isIndex ? 1 : OPEN_LEAF_LEBS) ? this.open.shift() : undefined;
    if (oldest) this.write(oldest);
    const leb = { lnum: this.sink.take(), bytes: oldest?.bytes ?? allocate(this.sb.lebSize), end: 0 };
    this.open.push(leb);
    return leb;
  }

  private write({ lnum, bytes, end }: OpenLeb): void {
    const padded = alignUp(end, this.sb.minIoSize);
    bytes.set(encodePadding(padded - end), end);
    const properties = { free: this.sb.lebSize - padded, dirty: padded - end, isIndex: this.isIndex };
    this.sink.write(lnum, bytes.subarray(0, padded), properties);
  }
}
