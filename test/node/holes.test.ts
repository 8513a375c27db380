// Saving a large sparse image through a copy.
import { closeSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { expect, it } from 'vitest';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { piecesWithoutHoles } from '../../src/mtd/store/source.js';
import { FileSource } from '../../src/node/image/file-source.js';
import { hasProgram, scratch } from '../support/cli.js';

const GIB = 1 << 30;

it.skipIf(!hasProgram('perl'))('passes over the holes of a file, and over no change or data', () => {
  const path = scratch()('sparse');
  const fd = openSync(path, 'w+');
  const stored = [0, GIB + 5, 3 * GIB - 1];
  const changed = [2 * GIB + 70_000, 5 * GIB];
  for (const offset of stored) writeSync(fd, 'x', offset);
  ftruncateSync(fd, 4 * GIB);
  const overlay = new Overlay(new FileSource(fd, path));
  for (const offset of changed) overlay.write(offset, Buffer.from('x'));
  const found = Array.from(piecesWithoutHoles(overlay), ({ offset, bytes }) => offset + bytes.indexOf(0x78));
  closeSync(fd);
  expect(found).toEqual([...stored, ...changed].sort((a, b) => a - b));
});
