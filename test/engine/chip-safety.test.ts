// Inputs that must survive a command on a chip, and doubts that must be told.
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { editImage } from '../../src/engine/index.js';
import { environment, uImage } from '../support/boot.js';
import { flashfs, scratch } from '../support/cli.js';
import { mdLines, sparsePart } from '../support/containers.js';
import { buildBytes, saved } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const K = 1024;
const blank = (size) => Buffer.alloc(size, 0xff);
const padded = (bytes, size) => Buffer.concat([bytes, blank(size)], size);
const loader = (...tables) =>
  Buffer.concat([noise(999), Buffer.from(`\0${tables.join('\0')}\0`), noise(64 * K)], 64 * K);
const data = padded(buildBytes('jffs2', dir({ blob: file(noise(40 * K)) }), { eraseSize: 16 * K }), 320 * K);

it('keeps every output away from the --mtdparts file', () => {
  const text = 'mtdparts=nor:64k(boot),-(data)';
  const table = saved(Buffer.from(text));
  const chip = saved(Buffer.concat([loader(), data]));
  for (const args of [
    ['mkdir', chip, '/new', '-o', table],
    ['map', chip, '--html', table],
    ['extract', '--tar', chip, table],
    ['mkfs', '--like', chip, chip, table],
  ]) {
    expect(flashfs([...args, '--mtdparts', table]).stderr).toContain('would overwrite the table');
    expect(readFileSync(table, 'latin1')).toBe(text);
  }
});

it('says that mkfs replaces a gzip file with a bare image', () => {
  const path = saved(gzipSync(data));
  const { status, stderr } = flashfs(['mkfs', '--like', path, path, path]);
  expect(stderr).toMatch(/without the gzip wrapper.*wrapper-not-kept/);
  expect(status).toBe(0);
});

describe('an edit under an uncertain table', () => {
  const put = (chip, size, options) =>
    editImage(chip, (image) => image.writeFile('/new', noise(size, 9)), options);

  it("stays out of the other table's next partition", async () => {
    const tables = [
      'mtdparts=nor:64k(boot),256k(data),-(spare)',
      'mtdparts=nor:64k(boot),128k(data),-(spare)',
    ];
    const chip = Buffer.concat([loader(...tables), data]);
    await put(chip, K, { partition: 'data' });
    await expect(put(chip, 100 * K, { partition: 'data' })).rejects.toThrow(
      /0x30000 to 0x50000 may be another/,
    );
    await put(chip, 100 * K, { partition: 'data', length: 256 * K });
  });

  it('needs a content to bear out the offsets of a /proc/mtd that does not fill the chip', async () => {
    const mtdparts = [
      'mtd0: 00010000 00004000 "boot"',
      'mtd1: 00050000 00004000 "data"',
      'mtd2: 00020000 00004000 "spare"',
    ].join('\n');
    const chip = Buffer.concat([loader(), data, blank(192 * K)]);
    await put(chip, K, { mtdparts, partition: 'data' });
    await expect(put(chip, K, { mtdparts, partition: 'spare', type: 'jffs2' })).rejects.toThrow(
      /may be another partition's/,
    );
  });
});

describe('a wrapper that lacks a part of a chip with no file system', () => {
  const table = 'mtdparts=nor:8k(env),-(kernel)';
  const chip = Buffer.concat([environment([`bootargs=${table}`]), padded(uImage(noise(20 * K)), 24 * K)]);
  const log = () => saved(Buffer.from(`${mdLines(chip).toSpliced(1000, 1).join('\n')}\n`));

  it('is an error of env, which changes nothing', () => {
    const { status, stderr } = flashfs(['env', log()]);
    expect(stderr).toContain('log-lines-missing');
    expect(status).not.toBe(0);
    expect(flashfs(['env', log(), 'a=b', '-o', scratch()('new')]).stderr).toContain(
      'the image is incomplete',
    );
  });

  it.each([
    ['a console log', log],
    ['a sparse file', () => saved(sparsePart(chip, 0, 16 * K))],
  ])('is an error of extract --all from %s', (_, make) => {
    const { status, stderr } = flashfs(['extract', '--all', make(), scratch()('out')]);
    expect(stderr).toMatch(/lacks \d+ bytes of kernel.bin/);
    expect(status).not.toBe(0);
  });
});
