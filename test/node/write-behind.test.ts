import { closeSync, openSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { THREAD } from '../../src/node/threads/state.js';
import { WriteBehind } from '../../src/node/threads/write-behind.js';
import { COUNTER } from '../../src/node/threads/write-ring.js';
import { scratch } from '../support/cli.js';

const SIZE = 9 << 20;

/** A writer whose thread has started, unless the host has one core. */
async function started(path) {
  const fd = openSync(path, 'w');
  const writer = new WriteBehind(fd);
  writer.write(new Uint8Array(SIZE), 0);
  while (writer.ring?.counters[COUNTER.state] === THREAD.starting) await setTimeout(10);
  return { fd, writer };
}

it('makes writes that overlap in their order', async () => {
  const path = scratch()('file');
  const { fd, writer } = await started(path);
  const expected = Buffer.alloc(SIZE);
  const random = new Random(1);
  for (let step = 1; step < 500; step++) {
    const bytes = Buffer.alloc(random.below(140_000), step);
    const position = random.below(1 << 20);
    writer.write(bytes, position);
    expected.set(bytes, position);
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
    writer.write(Uint8Array.of(1), 0);
    writer.finish();
  };
  expect(writeAll).toThrow('EBADF');
  writer.stop();
});
