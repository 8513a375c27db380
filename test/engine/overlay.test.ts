import { readFileSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { zlibCrc32 } from '../../src/codecs/checksums/crc32.js';
import { SUPERBLOCK } from '../../src/formats/squashfs/layout.js';
import { editImage, openImage } from '../../src/node/index.js';
import { flashfs } from '../support/cli.js';
import { buildBytes, flipped, inspect, saved } from '../support/images.js';
import { PLAIN_SAMPLE, XZ_SAMPLE } from '../support/squashfs.js';
import { dir, file, noise, prose, special, symlink } from '../support/trees.js';

const K = 1024;
const BLOCK = 64 * K;
const MARKER = Buffer.from('deadc0de', 'hex');
const overlay = true;
const unpadded = (bytes) => bytes.subarray(0, SUPERBLOCK.get('bytesUsed', bytes, 'little'));
const KERNEL_AND_ROOT = Buffer.concat([prose(1001), unpadded(XZ_SAMPLE.bytes())]);
const padTo = (bytes, unit) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & (unit - 1), 0xff)]);
/** As padjffs2 does it. */
const withMarkers = (bytes, ...units) =>
  units.reduce((all, unit) => Buffer.concat([padTo(all, unit), MARKER]), bytes);
const whiteout = () => special('char', { device: { major: 0, minor: 0 } });
const jffs2 = (tree) => buildBytes('jffs2', tree, { size: 8 * BLOCK, eraseSize: BLOCK });
const chipWith = (upper) => Buffer.concat([padTo(KERNEL_AND_ROOT, BLOCK), upper]);
const booted = (children = {}) => dir({ '.fs_state': symlink('2'), upper: dir(children), work: dir() });

async function edited(bytes, change, options = {}) {
  const path = saved(bytes);
  await editImage(path, change, { overlay, ...options });
  return readFileSync(path);
}

async function namesIn(bytes, path, options = { overlay }) {
  return (await openImage(bytes, options)).list(path, { recursive: true }).map((entry) => entry.path);
}

const textOf = async (bytes, path) => String((await openImage(bytes, { overlay })).readFile(path));

describe('the merged view', () => {
  const changes = {
    etc: dir({
      banner: whiteout(),
      hostname: file('mine'),
      config: dir({ own: file('') }, { xattrs: { 'trusted.overlay.opaque': 'y' } }),
      'init.d': file('a file hides a directory'),
    }),
  };
  const MERGED = ['/etc/config', '/etc/config/own', '/etc/hostname', '/etc/init.d', '/etc/none'];

  it.each([
    ['JFFS2', () => jffs2(booted(changes))],
    ['F2FS', () => buildBytes('f2fs', booted(changes))],
    ['ext3', () => buildBytes('ext3', booted(changes))],
    ['the older layout', () => jffs2(dir(changes))],
  ])('applies the whiteouts and opaque directories of %s', async (_, upper) => {
    const image = await openImage(chipWith(upper()), { overlay });
    expect(image.list('/etc', { recursive: true }).map(({ path }) => path)).toEqual(MERGED);
    expect(String(image.readFile('/etc/hostname'))).toBe('mine');
    expect(image.stat('/etc/config').xattrs).toBeUndefined();
    expect(image.stat('/bin/ash').ino).toBe(image.stat('/bin/busybox').ino);
    expect(image.check().filter(({ severity }) => severity !== 'note')).toEqual([]);
  });

  it('is given by the command, which refuses what belongs to one layer', () => {
    const path = saved(chipWith(jffs2(booted(changes))));
    expect(flashfs(['cat', '--overlay', path, '/etc/hostname']).stdout).toBe('mine');
    expect(flashfs(['history', '--overlay', path]).stderr).toContain(
      'under --overlay does not support history',
    );
  });

  it('passes over a marker for a smaller erase size, but not over one that starts the overlay', async () => {
    const upper = jffs2(booted(changes));
    const after = (...units) => Buffer.concat([padTo(withMarkers(KERNEL_AND_ROOT, ...units), BLOCK), upper]);
    expect(await textOf(after(4 * K), '/etc/hostname')).toBe('mine');
    expect(await textOf(after(BLOCK), '/etc/hostname')).toBe('router\n');
  });
});

describe('the choice of the overlay', () => {
  const root = padTo(KERNEL_AND_ROOT, BLOCK);
  const gap = Buffer.alloc(2 * BLOCK, 0xff);
  const settings = jffs2(dir({ settings: file('vendor') }));
  const add = (image) => image.writeFile('/new', 'x');

  it("does not take a vendor's file system for it", async () => {
    await expect(edited(Buffer.concat([root, gap, settings]), add)).rejects.toThrow('no overlay');
    const mtdparts = '64k(firmware),-(config)';
    await expect(edited(chipWith(settings), add, { mtdparts })).rejects.toThrow('no overlay');
  });

  it('knows it by the name of its partition, or by what it holds', async () => {
    const options = { overlay, mtdparts: '192k(firmware),-(rootfs_data)' };
    expect(await namesIn(Buffer.concat([root, gap, settings]), '/', options)).toContain('/settings');
    const upper = jffs2(booted({ mine: file('') }));
    expect(await namesIn(Buffer.concat([root, gap, upper]), '/')).toContain('/mine');
  });

  it('asks which of two SquashFS is meant', async () => {
    const chip = Buffer.concat([root, chipWith(jffs2(booted()))]);
    await expect(edited(chip, add)).rejects.toThrow('--partition');
  });
});

describe('an edit', () => {
  const chip = chipWith(jffs2(booted()));

  it('copies up one name of a file, with all that it has, and leaves the SquashFS alone', async () => {
    const result = await edited(chip, (image) => {
      image.set('/bin/ash', { mode: 0o700 });
      image.set('/etc/banner', { owner: { uid: 5, gid: 6 } });
    });
    const before = await openImage(chip, { overlay });
    const after = await openImage(result, { overlay });
    expect(after.readFile('/bin/ash')).toEqual(before.readFile('/bin/ash'));
    expect([after.stat('/bin/ash').mode, after.stat('/bin/busybox').mode]).toEqual(['0700', '4755']);
    expect(after.stat('/etc/banner')).toEqual({
      ...before.stat('/etc/banner'),
      uid: 5,
      gid: 6,
      ino: expect.any(Number),
    });
    expect(after.stat('/etc')).toEqual({ ...before.stat('/etc'), ino: expect.any(Number) });
    expect(result.subarray(0, BLOCK).equals(chip.subarray(0, BLOCK))).toBe(true);
  });

  it('leaves whiteouts, and makes a new directory of an old name opaque', async () => {
    const result = await edited(chip, (image) => {
      image.remove('/etc/config', { recursive: true });
      image.mkdir('/etc/config');
      image.remove('/etc/banner');
      image.move('/etc', '/moved');
      image.remove('/dev', { recursive: true });
      image.mkdir('/dev');
    });
    const moved = ['config', 'hostname', 'init.d', 'init.d/boot', 'none'].map((name) => `/moved/${name}`);
    expect(await namesIn(result, '/moved')).toEqual(moved);
    expect(await namesIn(result, '/dev')).toEqual([]);
    const raw = await openImage(result);
    expect(raw.stat('/upper/etc')).toMatchObject({ type: 'char', major: 0, minor: 0 });
    expect(raw.stat('/upper/dev').xattrs).toEqual({ 'trusted.overlay.opaque': '79' });
  });

  it("writes the older layout's whiteouts there", async () => {
    const result = await edited(chipWith(jffs2(dir({ etc: dir() }))), (image) => image.remove('/etc/banner'));
    expect(await namesIn(result, '/etc')).not.toContain('/etc/banner');
    expect((await openImage(result)).stat('/etc/banner').target).toBe('(overlay-whiteout)');
  });

  it('does not copy up a damaged file', async () => {
    const change = (image) => image.set('/bin/ash', { mode: 0o700 });
    await expect(edited(flipped(chip, 1001 + 200), change)).rejects.toThrow('SquashFS is damaged');
  });
});

describe('a fresh image', () => {
  const fresh = withMarkers(KERNEL_AND_ROOT, BLOCK);
  const endian = 'little';
  const add = (name, content) => (image) => image.writeFile(name, content);
  const LIST = Buffer.from('\0\0\0\0\0\0\0\0{"supported_devices":["a"]}');

  /** As fwtool appends it. */
  function withMetadata(bytes) {
    const body = Buffer.concat([bytes, LIST]);
    const trailer = Buffer.from('FWx0....\x01\0\0\0....');
    trailer.writeUInt32BE(~zlibCrc32(body) >>> 0, 4);
    trailer.writeUInt32BE(LIST.length + trailer.length, 12);
    return Buffer.concat([body, trailer]);
  }

  it('grows with each edit, and keeps its marker and its metadata', async () => {
    const onFinding = vi.fn();
    const once = await edited(withMetadata(fresh), add('/key', 'secret'), { endian, onFinding });
    expect(onFinding).not.toHaveBeenCalled();
    const twice = await edited(once, add('/large', noise(100 * K)));
    const body = twice.subarray(0, -LIST.length - 16);
    expect(twice.equals(withMetadata(body))).toBe(true);
    expect(body.lastIndexOf(MARKER)).toBe(3 * BLOCK);
    expect(body).toHaveLength(3 * BLOCK + MARKER.length);
    expect(await textOf(twice, '/key')).toBe('secret');
    const { entries, info, errors } = await inspect(twice);
    expect(info).toMatchObject({ format: 'jffs2', offset: BLOCK });
    expect(entries[0]).toMatchObject({ path: '/.fs_state', target: '2' });
    expect(errors).toEqual([]);
  });

  it('warns when it outgrows the firmware partition of its own table', async () => {
    const table = Buffer.from('mtdparts=spi0.0:192k(u-boot),256k(firmware),64k(art)\0');
    const image = withMarkers(Buffer.concat([table, KERNEL_AND_ROOT]), BLOCK);
    const onFinding = vi.fn();
    const once = await edited(image, add('/key', 'secret'), { endian, onFinding });
    expect(onFinding).not.toHaveBeenCalled();
    await edited(once, add('/large', noise(300 * K)), { onFinding });
    expect(onFinding).toHaveBeenCalledWith(expect.objectContaining({ code: 'firmware-too-large' }));
  });

  it('keeps its size and its neighbours in a chip', async () => {
    const chip = Buffer.concat([padTo(fresh, 4 * BLOCK), prose(BLOCK)]);
    const result = await edited(chip, add('/key', 'secret'), { endian });
    expect(await textOf(result, '/key')).toBe('secret');
    expect(result.subarray(4 * BLOCK).equals(chip.subarray(4 * BLOCK))).toBe(true);
    await expect(edited(result, add('/large', noise(2 * BLOCK)))).rejects.toMatchObject({ code: 'no-space' });
  });

  it('takes its byte order from BusyBox, and does not guess it', async () => {
    const root = Buffer.from(unpadded(PLAIN_SAMPLE.bytes()));
    root.write('\x7fELF\x01\x02', SUPERBLOCK.size, 'latin1');
    const result = await edited(withMarkers(root, BLOCK), add('/key', ''));
    expect(result.readUInt16BE(2 * BLOCK)).toBe(0x1985);
    await expect(edited(fresh, add('/key', ''))).rejects.toThrow('--endian');
  });

  it('asks for the erase size if it has several markers', async () => {
    const several = withMarkers(KERNEL_AND_ROOT, 4 * K, BLOCK, 4 * BLOCK);
    await expect(edited(several, add('/key', ''), { endian })).rejects.toThrow('--erase-size');
    const result = await edited(several, add('/key', 'secret'), { endian, eraseSize: BLOCK });
    expect(result.readUInt16LE(BLOCK)).toBe(0x1985);
    expect(await textOf(await edited(result, add('/more', '')), '/key')).toBe('secret');
  });
});
