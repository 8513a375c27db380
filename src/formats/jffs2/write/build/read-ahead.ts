// Reads and compresses the files of a build ahead of the log, which takes them one by one.
import { NO_BYTES } from '../../../../base/bytes.js';
import type { Batcher, Result, Task } from '../../../../codecs/compression/batch.js';
import { nonzeroPages } from '../../../../vfs/tree/content.js';
import type { TreeNode } from '../../../../vfs/tree/tree.js';
import type { Payload } from '../../structures/compression.js';
import type { CompressionPlan } from './compressor.js';
import type { NodeSizes } from './options.js';

/** As much of a file as one node may hold. It is valid until the next is asked for. */
interface Piece {
  offset: number;
  bytes: Uint8Array;
  /** All of `bytes`, compressed. */
  whole: Payload;
}

/** Travels with each task. One without an offset marks the end of a file, or carries the error from reading it. */
interface Tag {
  offset?: number;
  error?: unknown;
}

function* tasksOf(files: Iterable<TreeNode>, { page, maxData }: NodeSizes): Generator<Task<Tag>> {
  try {
    for (const file of files) {
      for (const { offset, bytes } of nonzeroPages(file.content?.() ?? [], file.size, page)) {
        for (let at = 0; at < bytes.length; at += maxData) {
          const input = bytes.length <= maxData ? bytes : bytes.subarray(at, at + maxData);
          yield { input, size: input.length - 1, tag: { offset: offset + at } };
        }
      }
      yield { input: NO_BYTES, size: 0, tag: {} };
    }
  } catch (error) {
    // It is thrown when the log gets to this file, which then names it.
    yield { input: NO_BYTES, size: 0, tag: { error } };
  }
}

export class ReadAhead {
  private readonly results: Iterator<Result<Tag>>;
  private readonly plan: CompressionPlan;

  constructor(files: Iterable<TreeNode>, sizes: NodeSizes, plan: CompressionPlan, batch: Batcher) {
    this.plan = plan;
    this.results = batch(plan.first, 'compress', tasksOf(files, sizes))[Symbol.iterator]();
  }

  *ofNextFile(): Generator<Piece> {
    for (;;) {
      const { input, output, tag }: Result<Tag> = this.results.next().value;
      if (tag.error) throw tag.error;
      if (tag.offset === undefined) return;
      yield { offset: tag.offset, bytes: input, whole: this.plan.finish(input, output) };
    }
  }

  close(): void {
    this.results.return?.();
  }
}
