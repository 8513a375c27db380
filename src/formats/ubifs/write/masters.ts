// Writes the two copies of the master node, always the first before the second.
import { alignUp } from '../../../base/numbers.js';
import { MASTER, MASTER_FLAG, MASTER_LNUMS } from '../layout.js';
import { encodeMaster, type Master } from '../structures/master.js';
import type { Superblock } from '../structures/superblock.js';
import type { NodeWriter } from './node-writer.js';

export class Masters {
  current: Master;
  private readonly writer: NodeWriter;
  private readonly slotSize: number;
  /** Where the next node goes in both LEBs. Undefined if they must be started anew. */
  private offs?: number;

  /** `lastOffs` is where the current node lies, if both LEBs end with it. */
  constructor(writer: NodeWriter, sb: Superblock, current: Master, lastOffs?: number) {
    this.writer = writer;
    this.current = current;
    this.slotSize = alignUp(MASTER.size, sb.minIoSize);
    this.offs = lastOffs === undefined ? undefined : lastOffs + this.slotSize;
  }

  write(changes: Partial<Master>): void {
    const { writer, offs, slotSize } = this;
    if (offs === undefined || offs + slotSize > writer.device.lebSize) {
      this.rewrite(changes);
      return;
    }
    this.current = { ...this.current, ...changes };
    for (const lnum of MASTER_LNUMS) writer.device.write(lnum, offs, this.encode(0));
    this.offs = offs + slotSize;
  }

  /** Replaces both LEBs. The `recovered` flag makes Linux trust the first copy, whatever the second LEB still holds. */
  rewrite(changes: Partial<Master>): void {
    this.current = { ...this.current, ...changes };
    for (const lnum of MASTER_LNUMS) this.writer.device.change(lnum, this.encode(MASTER_FLAG.recovered));
    this.offs = this.slotSize;
  }

  private encode(addedFlags: number): Uint8Array {
    const node = encodeMaster({ ...this.current, flags: this.current.flags | addedFlags });
    return this.writer.pack([this.writer.seal(node)]);
  }
}
