import fs from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { GIB, MIB } from '../../src/base/numbers.js';
import { openImageFile } from '../../src/engine/open/image-file.js';
import { piecesOf, skipSourceFill } from '../../src/mtd/store/source.js';
import { CHUNK, CHUNK_HEADER, FILE_HEADER, SPARSE_MAGIC } from '../../src/mtd/wrappers/sparse/layout.js';
import { createOutput } from '../../src/node/image/output.js';
import { nodePlatform } from '../../src/node/platform.js';
import { scratch } from '../support/cli.js';
import { saved } from '../support/images.js';
import { noise } from '../support/trees.js';

function outputWith(path, text) {
  const output = createOutput(path);
  onTestFinished(() => output.close());
  output.store.write(0, Buffer.from(text));
  return output;
}

describe('an image that is being read', () => {
  it.each([
    ['grows', (path) => fs.appendFileSync(path, 'x')],
    ['shrinks', (path) => fs.truncateSync(path, MIB)],
    ['is overwritten', (path) => fs.writeFileSync(path, 'x', { flag: 'r+' })],
  ])('is an error if it %s', async (_how, change) => {
    const path = saved(Buffer.alloc(2 * MIB));
    fs.utimesSync(path, 1, 1);
    const { source, close } = await openImageFile(nodePlatform, path);
    onTestFinished(close);
    change(path);
    for (const how of ['read', 'peek']) expect(() => source[how](MIB, 1)).toThrow(`${path} changed while`);
  });

  it('gives the right bytes to short reads, before and after their page is cached', async () => {
    const bytes = Buffer.from(noise(MIB + 30));
    const { source, close } = await openImageFile(nodePlatform, saved(bytes));
    onTestFinished(close);
    for (let offset = MIB / 2 + 1; offset < bytes.length; offset += 4096)
      expect(Buffer.from(source.read(offset, 64))).toEqual(bytes.subarray(offset, offset + 64));
  });

  it('stays as it was if another is renamed over it', async () => {
    const path = saved(Buffer.alloc(2 * MIB, 1));
    const { source, close } = await openImageFile(nodePlatform, path);
    onTestFinished(close);
    outputWith(path, 'new').commit();
    expect(source.read(MIB, 1)[0]).toBe(1);
  });
});

describe('an output', () => {
  it('does not undo what another program has written meanwhile', () => {
    const path = saved('old');
    const output = outputWith(path, 'ours');
    fs.writeFileSync(path, 'theirs');
    expect(() => output.commit()).toThrow('changed while it was being replaced');
    expect(fs.readFileSync(path, 'utf8')).toBe('theirs');
  });

  it('follows .. in a symlink as the kernel does', () => {
    const at = scratch();
    fs.mkdirSync(at('real/inner'), { recursive: true });
    fs.symlinkSync('real/inner', at('short'));
    fs.symlinkSync('short/../image', at('link'));
    fs.writeFileSync(at('image'), 'unrelated');
    outputWith(at('link'), 'new').commit();
    expect(['image', 'real/image'].map((name) => fs.readFileSync(at(name), 'utf8'))).toEqual([
      'unrelated',
      'new',
    ]);
  });
});

describe('an Android sparse file', () => {
  function claiming({ blocks = 2 ** 31, blockSize = 4096, chunks = 1 }) {
    const sizes = { headerSize: FILE_HEADER.size, chunkHeaderSize: CHUNK_HEADER.size };
    return openImageFile(
      nodePlatform,
      Buffer.concat([
        FILE_HEADER.encode('little', { magic: SPARSE_MAGIC, major: 1, ...sizes, blockSize, blocks, chunks }),
        CHUNK_HEADER.encode('little', { type: CHUNK.skip, blocks, totalSize: CHUNK_HEADER.size }),
      ]),
    );
  }

  it('may claim terabytes, which can be searched but not all read', async () => {
    const { source } = await claiming({});
    expect(source.read(4096 * GIB, 1)[0]).toBe(0);
    expect(skipSourceFill(source, 0)).toBe(source.size);
    const readAll = () => {
      for (const _ of piecesOf(source));
    };
    expect(readAll).toThrow('unpacks to 8 TiB, which is too much to scan');
  });

  it('may not claim blocks or chunks that would fill the memory', async () => {
    await expect(claiming({ blocks: 1, blockSize: GIB })).rejects.toThrow('impossible sizes');
    await expect(claiming({ chunks: 2 ** 31 })).rejects.toThrow('over 1000000 chunks');
  });
});
