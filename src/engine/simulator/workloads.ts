// Typical uses of a device. Each works in a directory of its own, and leaves the rest of the image alone.
import { type ByteString, encodeUtf8, fromText } from '../../base/names.js';
import { alignUp, KIB, sum } from '../../base/numbers.js';
import type { Random } from '../../base/random.js';
import type { Operations } from '../../vfs/posix/operations.js';
import { joinPath } from '../../vfs/posix/path.js';

export interface Bench {
  operations: Operations;
  random: Random;
  now: () => number;
  /** An empty directory. */
  home: ByteString;
  /** About how many bytes the files may take. */
  budget: number;
  /** The smallest piece of the device that a file takes. */
  grain: number;
}

const WORDS = ['sensor', 'link', 'up', 'down', 'retry', 'timeout', 'ok', 'battery', 'level', 'sample'];

/** Compresses as logs and settings do. */
function text({ random }: Bench, length: number): Uint8Array {
  let words = '';
  while (words.length < length)
    words += `${random.pick(WORDS)}=${random.below(100_000)}${random.below(6) ? ' ' : '\n'}`;
  return encodeUtf8(words.slice(0, length));
}

function createFile({ operations, now }: Bench, path: ByteString): void {
  operations.create(path, {
    type: 'file',
    mode: 0o644,
    uid: 0,
    gid: 0,
    atime: now(),
    mtime: now(),
    ctime: now(),
  });
}

const pathIn = ({ home }: Bench, name: string): ByteString => joinPath(home, fromText(name));

/** Appends a line and fsyncs it. A full log takes the place of the oldest of three. */
function logger(bench: Bench): () => void {
  const { operations, random, budget } = bench;
  const path = pathIn(bench, 'messages');
  let size = 0;
  let rotations = 0;
  return () => {
    if (size === 0) {
      createFile(bench, path);
      operations.editor.sync();
    }
    const line = text(bench, 60 + random.below(100));
    operations.write(path, size, line);
    operations.fsync(path);
    size += line.length;
    // Some formats write a node header for each line, which doubles the room that a log takes.
    if (size < Math.min(budget / 8, 256 * KIB)) return;
    operations.rename(path, pathIn(bench, `messages.${rotations++ % 3}`));
    size = 0;
  };
}

/** Replaces a small file safely: write a new one, fsync it, rename it over the old, sync. */
function config(bench: Bench): () => void {
  const { operations, random, budget, grain } = bench;
  const draft = pathIn(bench, 'settings.new');
  const count = Math.max(1, Math.min(8, Math.floor(budget / (4 * KIB + 2 * grain))));
  return () => {
    createFile(bench, draft);
    operations.write(draft, 0, text(bench, 200 + random.below(4 * KIB - 200)));
    operations.fsync(draft);
    operations.rename(draft, pathIn(bench, `settings.${random.below(count)}`));
    operations.editor.sync();
  };
}

const CHURN_NAMES = 64;
const LONGEST_WRITE = 32 * KIB;

/** Creates, overwrites, appends to, truncates, renames and removes files at random. */
function churn(bench: Bench): () => void {
  const { operations, random, budget, grain } = bench;
  const sizes = new Map<ByteString, number>();
  const anyName = (): ByteString => pathIn(bench, `file${random.below(CHURN_NAMES)}`);
  const write = (path: ByteString, offset: number): void => {
    const length = 1 + random.below(Math.min(random.pick([200, 4 * KIB, LONGEST_WRITE]), budget / 4));
    operations.write(path, offset, random.below(2) ? random.bytes(length) : text(bench, length));
    sizes.set(path, Math.max(sizes.get(path) ?? 0, offset + length));
    if (random.below(4) === 0) operations.fsync(path);
  };
  return () => {
    const isFull = sum(sizes.values(), (size) => alignUp(size, grain) + grain) > budget;
    const path = isFull ? random.pick([...sizes.keys()]) : anyName();
    const other = anyName();
    const size = sizes.get(path);
    const action = isFull
      ? 'remove'
      : random.pick(['write', 'write', 'append', 'append', 'append', 'truncate', 'rename', 'remove']);
    if (size === undefined) {
      createFile(bench, path);
      write(path, 0);
    } else if (action === 'write' || action === 'append')
      write(path, action === 'append' ? size : random.below(size));
    else if (action === 'truncate') {
      sizes.set(path, random.below(size));
      operations.truncate(path, sizes.get(path) as number);
    } else {
      sizes.delete(path);
      if (action === 'remove') operations.remove(path);
      else operations.rename(path, other);
      if (action === 'rename') sizes.set(other, size);
    }
    if (random.below(5) === 0) operations.editor.sync();
  };
}

/** Each returns a function that takes one step. */
export const WORKLOADS: Readonly<Record<string, (bench: Bench) => () => void>> = { logger, config, churn };
