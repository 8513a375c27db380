// Decompresses the blocks of files before they are read, so that other threads can share the work.
import type { Batcher, Result, Task } from './batch.js';
import type { Codec } from './codec.js';

interface Place<Key> {
  /** The file's place in the expected order. */
  turn: number;
  key: Key;
}

/**
 * It is only ever a short cut. For a file that is read out of turn or twice, and for a damaged block, `take` gives
 * nothing, and the reader then does what it would have done anyway.
 */
export class ReadAhead<Key> {
  private readonly turns: Map<number, number>;
  private readonly results: Iterator<Result<Place<Key>>>;
  private upcoming?: Result<Place<Key>>;

  /** `blocksOf` lists a file's packed blocks, in the order that they will be taken. Their tags are the keys. */
  constructor(inos: number[], blocksOf: (ino: number) => Iterable<Task<Key>>, codec: Codec, batch: Batcher) {
    this.turns = new Map(inos.map((ino, turn) => [ino, turn]));
    const tasks = function* (): Generator<Task<Place<Key>>> {
      for (const [turn, ino] of inos.entries())
        for (const { input, size, tag } of blocksOf(ino)) yield { input, size, tag: { turn, key: tag } };
    };
    this.results = batch(codec, 'decompress', tasks())[Symbol.iterator]();
  }

  /** The block's content, valid until the next call. */
  take(ino: number, key: Key): Uint8Array | undefined {
    const turn = this.turns.get(ino);
    if (turn === undefined) return undefined;
    this.upcoming ??= this.results.next().value;
    while (this.upcoming && this.upcoming.tag.turn < turn) this.upcoming = this.results.next().value;
    const result = this.upcoming;
    if (result?.tag.turn !== turn || result.tag.key !== key) return undefined;
    this.upcoming = undefined;
    return result.output;
  }

  close(): void {
    this.results.return?.();
  }
}
