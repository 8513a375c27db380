// What vendors' dumps hold beside the file systems that flashfs reads.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { environment, uImage } from '../support/boot.js';
import { flashfs } from '../support/cli.js';
import { saved } from '../support/images.js';
import { noise } from '../support/trees.js';

const KIB = 1024;
const blank = (size) => Buffer.alloc(size, 0xff);
const joined = (...parts) => saved(Buffer.concat(parts));

describe("a boot loader's data", () => {
  it('may be an environment that starts with an empty string', () => {
    const path = joined(environment(['', 'bootdelay=1'], { pad: 0 }));
    expect(flashfs(['env', path])).toMatchObject({ status: 0, stdout: 'bootdelay=1\n' });
    expect(flashfs(['env', path, 'a=b']).status).toBe(0);
    expect(readFileSync(path).equals(environment(['', 'bootdelay=1', 'a=b'], { pad: 0 }))).toBe(true);
  });

  it('is no damaged environment if it is the built-in defaults, and no YAFFS if it is a table', () => {
    const defaults = Buffer.from('boardversion=\0bootcmd=boot\0bootdelay=1\0\0');
    const record = Buffer.concat([Buffer.from('0100000001000000ffff0102', 'hex'), Buffer.alloc(600)]);
    const path = joined(noise(4 * KIB - 12), defaults, Buffer.alloc(100), record, record, record);
    expect(flashfs(['env', path]).stderr).toContain('no U-Boot environment');
    expect(flashfs(['info', path]).stderr).toMatch(/no file system found(?!.*YAFFS headers)/);
  });
});

it("names a vendor's SquashFS inside a uImage", () => {
  const superblock = Buffer.alloc(200);
  superblock.write('shsq');
  superblock.writeUInt16LE(3, 28);
  const path = joined(uImage(Buffer.concat([noise(1001), superblock])), blank(KIB));
  expect(flashfs(['info', path]).stdout).toMatch(/0x00000429 .* squashfs-variant/);
  expect(flashfs(['fsck', path]).stdout).toContain('does not read squashfs-variant');
  expect(flashfs(['extract', '--all', path, `${path}.parts`]).stderr).toContain('not-unpacked at 0x429');
});

describe('info', () => {
  const rowsOf = (path) => JSON.parse(flashfs(['info', '--json', path]).stdout).partitions;

  it('gives an environment its own size, and a lone kernel a table', () => {
    const chip = joined(noise(64 * KIB), environment(['a=b'], { size: 16 * KIB }), blank(48 * KIB));
    expect(rowsOf(chip)[1]).toMatchObject({ type: 'uboot-env', size: 16 * KIB });
    expect(rowsOf(joined(uImage(noise(999))))).toMatchObject([{ type: 'uimage' }]);
  });

  it('does not call a compressed kernel encrypted', () => {
    const header = Buffer.from('5d00008000000040000000000000', 'hex');
    expect(flashfs(['info', joined(noise(512), header, noise(64 * KIB, 2))]).stderr).toContain(
      'LZMA data at 0x200',
    );
  });

  it.each(['64k(a),64k(b)', 'mtd0: 00010000 00001000 "a"\nmtd1: 00008000 00001000 "b"'])(
    'says that a dump which is shorter than its table may be cut off: %#',
    (table) =>
      expect(flashfs(['info', joined(noise(70 * KIB)), '--mtdparts', table]).stderr).toContain(
        'may be cut off',
      ),
  );
});
