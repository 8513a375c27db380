import { closeSync, openSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { FileStore } from '../../src/node/image/file-store.js';
import { THREAD } from '../../src/node/threads/state.js';
import { WriteBehind } from '../../src/node/threads/write-behind.js';
import { COUNTER } from '../../src/node/threads/write-ring.js';
import { scratch } from '../support/cli.js';

const SIZE = 9 << 20;

/** A writer whose thread has started, unless the host has one core. */
async function started(path) {
  const fd = openSync(path, 'w');
  const memory = Buffer.from(new SharedArrayBuffer(SIZE));
  const writer = new WriteBehind(fd, memory);
  writer.write(0, SIZE, 0);
  while (writer.ring?.counters[COUNTER.state] === THREAD.starting) await setTimeout(10);
  return { fd, writer, memory };
}

it('makes writes that overlap in their order', async () => {
  const path = scratch()('file');
  const { fd, writer, memory } = await started(path);
  const expected = Buffer.alloc(SIZE);
  const random = new Random(1);
  for (let step = 1; step < 500; step++) {
    const start = step * 18_000;
    const end = start + random.below(18_000);
    const position = random.below(1 << 17);
    memory.fill(step, start, end).copy(expected, position, start, end);
    writer.write(start, end, position);
  }
  writer.finish();
  writer.stop();
  closeSync(fd);
  expect(readFileSync(path).equals(expected)).toBe(true);
});

it('throws the error of a write that its thread could not make', async () => {
  const { fd, writer } = await started(scratch()('file'));
  closeSync(fd);
  const writeAll = () => {
    writer.write(0, 1, 0);
    writer.finish();
  };
  expect(writeAll).toThrow('EBADF');
  writer.stop();
});

it('keeps what a file store is given, while its pages are retired and used again', async () => {
  const path = scratch()('file');
  const fd = openSync(path, 'w+');
  const store = new FileStore(fd, path);
  const expected = Buffer.alloc(4 * SIZE).fill(1, 0, 2 * SIZE);
  store.fill(0, 2 * SIZE, 1);
  while (store.writer.ring?.counters[COUNTER.state] === THREAD.starting) await setTimeout(10);
  const random = new Random(2);
  for (let step = 0; step < 1500; step++) {
    const length = random.below(step % 2 ? 300_000 : 3000);
    const offset = random.below(expected.length - length);
    const span = expected.subarray(offset, offset + length);
    const action = random.pick(['write', 'write', 'clear', 'read']);
    if (action === 'write') store.write(offset, span.fill(`${step} `));
    if (action === 'clear') store.fill(offset, span.fill(0).length, 0);
    if (action === 'read' && offset + length <= store.size)
      expect(span.equals(store.read(offset, length))).toBe(true);
  }
  store.resize(expected.length);
  store.stop();
  closeSync(fd);
  expect(readFileSync(path).equals(expected)).toBe(true);
});
