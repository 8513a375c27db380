// Has other threads unpack the data blocks and fragments of files that are about to be read.
import { copyOf } from '../../base/bytes.js';
import { hasCode } from '../../base/errors.js';
import type { Batcher, Task } from '../../codecs/compression/batch.js';
import type { Codec } from '../../codecs/compression/codec.js';
import { ReadAhead } from '../../codecs/compression/read-ahead.js';
import { type Inode, isHole, piecesOf } from './inode.js';
import type { StoredBlock, Tables } from './tables.js';

const keyOf = ({ offset, length }: StoredBlock): string => `${offset}+${length}`;

export class BlocksAhead {
  private readonly tables: Tables;
  private readonly ahead: ReadAhead<string>;
  /** A fragment is unpacked for the first file that needs it. The others find it in the cache. */
  private readonly fragmentsSeen = new Set<number>();

  constructor(tables: Tables, inos: number[], inodeOf: (ino: number) => Inode, codec: Codec, batch: Batcher) {
    this.tables = tables;
    this.ahead = new ReadAhead(inos, (ino) => this.blocksOf(inodeOf(ino)), codec, batch);
  }

  /** The block's content, if it was unpacked for this file. */
  take(ino: number, block: StoredBlock): Uint8Array | undefined {
    const bytes = block.isCompressed ? this.ahead.take(ino, keyOf(block)) : undefined;
    return bytes && copyOf(bytes);
  }

  close(): void {
    this.ahead.close();
  }

  private *blocksOf(inode: Inode): Generator<Task<string>> {
    const { tables, fragmentsSeen } = this;
    const size = tables.sb.blockSize;
    try {
      for (const piece of piecesOf(tables, inode)) {
        if ('fragment' in piece ? fragmentsSeen.has(piece.fragment) : isHole(piece)) continue;
        if ('fragment' in piece) fragmentsSeen.add(piece.fragment);
        const block = 'block' in piece ? piece.block : tables.fragmentBlock(piece.fragment);
        if (block.isCompressed) yield { input: tables.stored(block, size), size, tag: keyOf(block) };
      }
    } catch (error) {
      // Reading the file will meet the same damage, and report it.
      if (!hasCode(error, 'corrupt', 'unsupported')) throw error;
    }
  }
}
