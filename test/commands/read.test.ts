import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { data, entry, imageOf } from '../formats/jffs2/nodes.js';
import { BIN, flashfs, run, scratch } from '../support/cli.js';
import { buildBytes, flipped } from '../support/images.js';
import { dir, file, noise, prose, sha256, symlink } from '../support/trees.js';

const big = noise(300_000);
const tree = dir({
  etc: dir({
    passwd: file('root\n', { mode: 0o4640, uid: 7 }),
    up: symlink('../../../etc/passwd'),
    loop: symlink('loop'),
  }),
  abs: symlink('/etc'),
  big: file(big),
  sparse: file('', { size: 1 << 24 }),
  'evil\x1b[2J': file(''),
});
const bytes = buildBytes('jffs2', tree);

function saved(content = bytes) {
  const at = scratch();
  writeFileSync(at('image'), content);
  return { at, image: at('image') };
}

describe('ls', () => {
  it('lists names, or long lines', () => {
    const { image } = saved();
    expect(flashfs(['ls', image, '/abs/']).stdout).toBe('loop\npasswd\nup\n');
    expect(flashfs(['ls', '-l', image, 'etc/passwd']).stdout).toBe(
      '-rwSr----- 1 7 0 5 2023-11-14 22:13:20 passwd\n',
    );
  });

  it('prints JSON sorted by path', () => {
    const entries = flashfs(['ls', '-R', '--json', '--sha256', saved().image]).json();
    expect(entries.map(({ path }) => path)).toEqual(entries.map(({ path }) => path).sort());
    expect(entries[1]).toMatchObject({
      path: '/big',
      ino: 3,
      mode: '0644',
      size: big.length,
      sha256: sha256(big),
    });
  });
});

describe('cat', () => {
  it('follows symlinks without leaving the image', () => {
    expect(flashfs(['cat', saved().image, '/abs/up', 'etc/passwd']).stdout).toBe('root\nroot\n');
  });

  it('goes on after a path that it cannot print', () => {
    const { status, stdout, stderr } = flashfs([
      'cat',
      saved().image,
      '/none',
      '/etc',
      '/etc/loop',
      '/big/x',
      '/etc/passwd',
    ]);
    expect([status, stdout]).toEqual([1, 'root\n']);
    expect(stderr).toMatch(/no such file.*\n.*is a directory\n.*too many levels.*\n.*not a directory\n$/);
  });

  it('ends quietly when the pipe closes', () => {
    const line = `set -o pipefail; "${process.execPath}" "${BIN}" cat "${saved().image}" /sparse | head -c 1`;
    expect(run('bash', ['-c', line])).toMatchObject({ status: 0, stderr: '' });
  });
});

describe('containers', () => {
  function androidSparse(raw) {
    const blocks = Math.ceil(raw.length / 4096);
    const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
    // Both headers are four bytes longer than usual.
    const header = words(0xed26ff3a, 1, 32 | (16 << 16), 4096, blocks + 3, 2, 0, 0);
    const content = Buffer.alloc(blocks * 4096, 0xff).fill(raw, 0, raw.length);
    return Buffer.concat([
      header,
      words(0xcac1, blocks, 16 + content.length, 0),
      content,
      words(0xcac2, 3, 20, 0, -1),
    ]);
  }

  it.each([
    [[], bytes],
    [['gzip'], gzipSync(bytes)],
    [['android-sparse'], androidSparse(bytes)],
    [['gzip', 'android-sparse'], gzipSync(androidSparse(bytes))],
  ])('%j is opened, from a file or standard input', (containers, input) => {
    expect(flashfs(['info', '--json', saved(input).image]).json()).toMatchObject({
      format: 'jffs2',
      containers,
    });
    expect(flashfs(['cat', '-', '/big'], { input }).bytes.equals(big)).toBe(true);
  });

  it('does not take a gzipped kernel at the start of a firmware file for its container', () => {
    const kernel = gzipSync(noise(5000));
    const info = flashfs(['info', '--json', '-'], { input: Buffer.concat([kernel, bytes]) }).json();
    expect(info).toMatchObject({ offset: kernel.length, containers: [] });
  });

  it.each([
    [gzipSync(bytes).subarray(0, 9000), /damaged gzip file/],
    [androidSparse(bytes).subarray(0, 9000), /damaged Android sparse file/],
    [Buffer.alloc(0), /it is empty/],
    [Buffer.from('UBI#1234'), /it starts as UBI does/],
    [prose(9000), /no sign of/],
  ])('bad input %# gets one line', (input, message) => {
    const { status, stderr, stdout } = flashfs(['ls', saved(input).image]);
    expect([status, stdout, stderr.split('\n').length]).toEqual([1, '', 2]);
    expect(stderr).toMatch(message);
  });
});

describe('extract', () => {
  it('writes files, and keeps holes', () => {
    const { at, image } = saved();
    expect(flashfs(['extract', image, at('out')]).status).toBe(0);
    expect(readFileSync(at('out/big')).equals(big)).toBe(true);
    expect(statSync(at('out/sparse'))).toMatchObject({ size: 1 << 24, blocks: 0 });
  });

  it('takes only the paths given', () => {
    const { at, image } = saved();
    flashfs(['extract', image, at('out'), '/abs/passwd']);
    expect(readdirSync(at('out'), { recursive: true })).toEqual(['etc', 'etc/passwd']);
  });

  it('skips a name that would leave the destination', () => {
    const { at, image } = saved(
      imageOf([data(2, 1, 0, 'x', 1), entry(1, 1, '../escaped', 2), entry(1, 2, 'ok', 2)]),
    );
    expect(flashfs(['extract', image, at('out')]).status).toBe(3);
    expect([existsSync(at('escaped')), readdirSync(at('out'))]).toEqual([false, ['ok']]);
  });

  it('writes the same archive to a file and to standard output', () => {
    const { at, image } = saved();
    flashfs(['extract', '--tar', image, at('out.tar')]);
    expect(flashfs(['extract', '--tar', image, '-']).bytes.equals(readFileSync(at('out.tar')))).toBe(true);
    expect(flashfs(['extract', '--tar', image, image]).status).toBe(2);
  });
});

describe('dump', () => {
  it('shows which node supplies each byte', () => {
    const { image } = saved(
      imageOf([
        entry(1, 1, 'f', 2),
        data(2, 1, 0, 'aaaa', 4),
        data(2, 2, 0, 'bbbb', 4),
        data(2, 3, 1, 'c', 4),
      ]),
    );
    const { records, extents } = flashfs(['dump', '--json', '--path', '/f', image]).json();
    expect(records.map(({ state }) => state)).toEqual(['live', 'superseded', 'live', 'live']);
    expect(extents.map(({ start, end, offset }) => [start, end, offset])).toEqual([
      [0, 1, 128],
      [1, 2, 200],
      [2, 4, 128],
    ]);
  });

  it('gives checksum verdicts, and escapes names', () => {
    const { stdout, status } = flashfs(['dump', '--block', 0, saved(flipped(bytes, 2000)).image]);
    expect(status).toBe(3);
    expect(stdout).toMatch(/inode +damaged +BAD .* data:BAD \/big/);
    expect(stdout).toContain('name=evil\\x1b[2J');
    expect(stdout).not.toContain('Block 1');
  });
});

describe('a damaged image', () => {
  it('is read as far as it survives, with a warning and exit 3', () => {
    const { status, bytes: output, stderr } = flashfs(['cat', saved(flipped(bytes, 2000)).image, '/big']);
    expect(status).toBe(3);
    expect(output.equals(Buffer.from(big).fill(0, 0, 4096))).toBe(true);
    expect(stderr).toContain('/big (bytes 0-4095)');
  });

  it('gives fsck its exit statuses', () => {
    const [good, bad] = [saved().image, saved(flipped(bytes, 2000)).image];
    const statusOf = (...args) => flashfs(['fsck', ...args]).status;
    expect([
      statusOf(good),
      statusOf(bad),
      statusOf(`${good}.none`),
      statusOf(),
      statusOf('-t', 'x', good),
    ]).toEqual([0, 4, 8, 16, 16]);
    const both = flashfs(['fsck', '--json', bad, `${good}.none`]);
    expect(both.status).toBe(12);
    expect(both.json()).toMatchObject([
      {
        image: bad,
        format: 'jffs2',
        clean: false,
        findings: [{ code: 'data-crc', paths: ['/big'], repaired: false }],
      },
      { format: null, clean: false },
    ]);
  });
});

it('answers wrong usage with one line and exit 2', () => {
  for (const args of [
    ['lss'],
    ['ls'],
    ['ls', '--erase-size', '12q', 'x'],
    ['ls', '--endian', 'middle', saved().image],
  ]) {
    const { status, stderr } = flashfs(args);
    expect([status, stderr.split('\n').length]).toEqual([2, 2]);
  }
  expect(flashfs(['--help']).status).toBe(0);
});
