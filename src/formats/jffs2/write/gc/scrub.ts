// Scrubbing: erases the whole device and writes the present tree again, so that no deleted data is left.
// Meanwhile the tree is only in memory, so this relies on the image being saved in one step.
import { ERASED } from '../../../../base/bytes.js';
import { sum } from '../../../../base/numbers.js';
import type { GcReport } from '../../../../vfs/contract/editor.js';
import { INODE, SUMMARY_RECORD } from '../../layout.js';
import { type Mounted, reindex } from '../../read/mount.js';
import type { Reader } from '../../read/read.js';
import { readBadBlock } from '../../read/scan.js';
import type { Block } from '../../structures/block.js';
import { type Compressor, type Payload, unpacked } from '../../structures/compression.js';
import { encodeInode, withPadding } from '../../structures/encode.js';
import { padded } from '../../structures/nodes.js';
import type { Log } from '../log.js';
import type { Pool } from '../pool.js';
import { fitPayload } from '../split.js';
import { type FileInfo, type PlannedNode, TreeEncoder } from './tree-encoder.js';

export class Scrubber {
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly pool: Pool;
  private readonly reader: Reader;
  private readonly compress: Compressor;

  constructor(mounted: Mounted, log: Log, pool: Pool, reader: Reader, compress: Compressor) {
    this.mounted = mounted;
    this.log = log;
    this.pool = pool;
    this.reader = reader;
    this.compress = compress;
  }

  run(): GcReport {
    const { mounted, log, pool } = this;
    const { blocks } = mounted.model;
    const written = (): number => sum(blocks, (block) => (block.bad ? 0 : block.end - block.overhead));
    const nodes = [...new TreeEncoder(mounted, this.reader, this.compress).nodes(), ...this.unknownNodes()];
    const before = written();
    log.close();
    const used = blocks.filter((block) => block.isInUse);
    for (const block of used) pool.recycle(block);
    for (const block of blocks) if (block.bad) this.wipeBad(block);
    pool.restock(-1);

    for (const node of nodes.sort((a, b) => a.oldOffset - b.oldOffset)) {
      if ('encoded' in node) log.append(node.encoded);
      else this.appendData(node.file, node.start, node.payload);
    }
    const last = log.current as Block;
    log.flush();
    if (pool.growable) pool.cutAfter(last);
    reindex(mounted);
    this.reader.undecodable.clear();
    const movedBytes = sum(blocks, ({ liveBytes }) => liveBytes);
    return { collectedBlocks: used.length, movedBytes, freedBytes: Math.max(0, before - written()) };
  }

  /** Nodes of an unknown type whose compatibility bits tell the garbage collector to keep them. */
  private *unknownNodes(): Generator<PlannedNode> {
    for (const node of this.mounted.model.blocks.flatMap(({ items }) => items)) {
      if (node.kind !== 'unknown' || !node.live) continue;
      const bytes = withPadding(this.reader.bytesOf(node));
      yield { oldOffset: node.offset, encoded: { node: { ...node }, bytes } };
    }
  }

  /** Appends file data, split where a block ends so that a full image still fits. */
  private appendData(file: FileInfo, start: number, whole: Payload): void {
    const room = this.log.room(SUMMARY_RECORD.inode.size);
    const data = padded(INODE.size + whole.stored.length) > room ? unpacked(whole) : undefined;
    const payload = data ? fitPayload(data, whole, room, this.compress) : whole;
    if (payload) {
      const place = { ino: file.ino, version: file.version++, start };
      this.log.append(encodeInode(place, file.state, payload, this.mounted.geometry.endian));
    } else this.log.advance();
    const done = payload?.dsize ?? 0;
    if (data && done < data.length)
      this.appendData(file, start + done, done === 0 ? whole : this.compress(data.subarray(done)));
  }

  /** No chip would erase a bad block, but its image can be blanked, if the mark is then put back. */
  private wipeBad(block: Block): void {
    const { flash } = this.mounted;
    const bytes = readBadBlock(flash, block) ?? flash.readBlock(block.index);
    block.clear();
    if (bytes.every((byte) => byte === ERASED || byte === 0)) return;
    flash.blankBadBlock(block.index);
    flash.markBad(block.index);
  }
}
