import {
  closeSync,
  mkdirSync,
  openSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { describe, expect, it } from 'vitest';
import { mkfsF2fs } from '../../src/commands/drop-in/mkfs-f2fs.js';
import { sloadF2fs } from '../../src/commands/drop-in/sload-f2fs.js';
import { parseLine } from '../../src/commands/drop-in/tool.js';
import { flashfs, scratch } from '../support/cli.js';
import { inspect } from '../support/images.js';
import { prose } from '../support/trees.js';

const MIB = 1 << 20;

function setUp(size = 64 * MIB) {
  const at = scratch();
  writeFileSync(at('image'), '');
  truncateSync(at('image'), size);
  mkdirSync(at('one'));
  mkdirSync(at('two'));
  writeFileSync(at('one/a'), prose(70_000));
  writeFileSync(at('two/a'), 'other');
  writeFileSync(at('two/b'), prose(80_000));
  const call = (line) => flashfs(line.split(' '), { cwd: at() });
  const overwrite = (offset, text) => {
    const fd = openSync(at('image'), 'r+');
    writeSync(fd, text, offset, 'latin1');
    closeSync(fd);
  };
  return { at, call, overwrite };
}

it.each([
  [mkfsF2fs, '-m image', '-m is for zoned devices'],
  [mkfsF2fs, '-c other image', '-c is for volumes on several devices'],
  [mkfsF2fs, '-i image', '-i is for the large NAT bitmap'],
  [mkfsF2fs, '-a 1 image', 'heap-based'],
  [mkfsF2fs, '-S 64M image', "-S is '64M'"],
  [mkfsF2fs, '-C ascii image', "-C is 'ascii'"],
  [mkfsF2fs, '-l', '-l needs a value'],
  [mkfsF2fs, '-f', 'give the path of the image'],
  [sloadF2fs, '-f root -p out image', 'give them with -C'],
  [sloadF2fs, '-f root -L 3 image', 'need -c'],
  [sloadF2fs, 'root image', 'the folder goes after -f'],
])('refuses line %# by name', (tool, line, message) => {
  expect(() => parseLine(tool, line.split(' '))).toThrow(message);
});

describe('mkfs.f2fs', () => {
  it('needs an existing file, and -f if that holds a file system', () => {
    const { call, overwrite } = setUp();
    expect(call('mkfs.f2fs missing').stderr).toContain('truncate -s');
    overwrite(510, '\x55\xaa');
    expect(call('mkfs.f2fs image').stderr).toContain('holds a partition table');
    expect(call('mkfs.f2fs -f image')).toMatchObject({ status: 0, stderr: '' });
    expect(call('mkfs.f2fs image')).toMatchObject({ status: 1, stderr: expect.stringContaining('give -f') });
  });

  it('leaves what lies beyond SECTORS, and so does sload.f2fs', async () => {
    const { at, call, overwrite } = setUp(70 * MIB + 100);
    overwrite(66 * MIB, 'footer');
    expect(call(`mkfs.f2fs -w 4096 image ${(64 * MIB) / 4096}`).status).toBe(0);
    expect(call('sload.f2fs -f one image').status).toBe(0);
    const bytes = readFileSync(at('image'));
    expect(bytes.length).toBe(70 * MIB + 100);
    expect(bytes.toString('latin1', 66 * MIB, 66 * MIB + 6)).toBe('footer');
    expect((await inspect(at('image'))).info.size).toBe(64 * MIB);
  });
});

describe('sload.f2fs', () => {
  it('adds to a sparse image, and leaves its settings and files as they are', async () => {
    const { at, call } = setUp();
    const uuid = '01234567-89ab-cdef-0123-456789abcdef';
    writeFileSync(at('fs_config'), 'vendor/a 0 2000 0750\nvendor/b 1000 1001 0640\n');
    call(`mkfs.f2fs -g android -S ${64 * MIB} -l vendor -U ${uuid} -O compression,extra_attr sparse`);
    expect(call('sload.f2fs -S -f one sparse')).toMatchObject({ status: 0, stderr: '' });
    const second = call('sload.f2fs -S -C fs_config -f two -p out -t /vendor -T 7 -c -a LZO -L 3 -r sparse');
    expect(second).toMatchObject({ status: 0, stderr: expect.stringMatching(/^.*skipped 1 path.* \/a\n$/) });

    expect(statSync(at('sparse')).size).toBeLessThan(MIB);
    const { info, entries } = await inspect(at('sparse'));
    expect(info).toMatchObject({ label: 'vendor', uuid, size: 64 * MIB, compression: ['lzo'] });
    expect(entries).toMatchObject([
      { path: '/a', size: 70_000, gid: 0 },
      { path: '/b', size: 80_000, uid: 1000, gid: 1001, mode: '0640', mtime: 7 },
    ]);
    const flags = call('ls --json sparse')
      .json()
      .map((entry) => entry.flags?.includes('compress') ?? false);
    expect(flags).toEqual([false, true]);
  });

  it('fails with a status that Android does not take for success, and changes nothing', () => {
    const { at, call } = setUp();
    expect(call('sload.f2fs -f one image').status).toBe(255);
    call('mkfs.f2fs image');
    const before = readFileSync(at('image'));
    expect(call('sload.f2fs -c -f one image')).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('-O extra_attr,compression'),
    });
    writeFileSync(at('one/large'), Buffer.alloc(40 * MIB, 1));
    expect(call('sload.f2fs -f one image')).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('it needs an image of'),
    });
    expect(readFileSync(at('image')).equals(before)).toBe(true);
  });
});
