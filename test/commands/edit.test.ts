import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { SparseSource } from '../../src/mtd/wrappers/sparse/source.js';
import { writeAndroidSparse } from '../../src/mtd/wrappers/sparse/write.js';
import { BIN, flashfs, run, scratch } from '../support/cli.js';
import { buildBytes, bytesOf, inspect } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const K = 1024;
const tree = dir({ etc: dir({ motd: file('hello') }), blob: file(noise(70_000)) });
const padded = buildBytes('jffs2', tree, { size: 512 * K });
const unpadded = buildBytes('jffs2', tree);

function saved(bytes = padded) {
  const at = scratch();
  fs.writeFileSync(at('image'), bytes);
  return { at, image: at('image') };
}

const put = (image, input, ...flags) => flashfs(['put', image, '-', '/new', ...flags], { input });
const pathsOf = async (image) => (await inspect(image)).entries.map(({ path }) => path);

describe('saving', () => {
  it("keeps the file's mode, owner and symlink", () => {
    const { at, image } = saved();
    const owner = process.getuid() === 0 ? { uid: 123, gid: 45 } : {};
    if (owner.uid) fs.chownSync(image, owner.uid, owner.gid);
    fs.chmodSync(image, 0o640);
    fs.symlinkSync('image', at('link'));
    expect(put(at('link'), 'text')).toMatchObject({ status: 0, stdout: '', stderr: '' });
    expect(fs.statSync(image)).toMatchObject({ mode: 0o100640, size: padded.length, ...owner });
    expect([fs.readlinkSync(at('link')), fs.readdirSync(at())]).toEqual(['image', ['image', 'link']]);
    expect(flashfs(['cat', image, '/new']).stdout).toBe('text');
  });

  it('keeps the bytes around an embedded file system, and its size', () => {
    const [before, after] = [noise(1001), noise(7000, 2)];
    const { image } = saved(Buffer.concat([before, padded, after]));
    put(image, noise(100_000));
    const result = fs.readFileSync(image);
    expect([result.subarray(0, 1001), result.subarray(-7000), result.length]).toEqual([
      before,
      after,
      padded.length + 8001,
    ]);
    expect(flashfs(['cat', image, '/new']).bytes).toEqual(noise(100_000));
    expect(put(image, 'x', '--size', '1M').stderr).toContain('its size cannot change');
  });

  it('does not let an unpadded build grow into what follows it', () => {
    const firmware = Buffer.concat([unpadded, noise(5000)]);
    const { image } = saved(firmware);
    expect(put(image, noise(3000)).status).toBe(1);
    expect(fs.readFileSync(image)).toEqual(firmware);
  });

  it('keeps gzip and Android sparse containers, and what a sparse file skips', () => {
    const store = new Overlay();
    const skipped = [{ start: padded.length, end: padded.length + 256 * K }];
    writeAndroidSparse(memorySource(Buffer.concat([padded], skipped[0].end)), 4096, skipped, store);
    const { image } = saved(gzipSync(bytesOf(store)));
    put(image, 'text');
    expect(new SparseSource(memorySource(gunzipSync(fs.readFileSync(image))), 'image').skipped()).toEqual(
      skipped,
    );
    expect(flashfs(['cat', image, '/new']).stdout).toBe('text');
  });

  it('writes to -o and leaves the image alone', async () => {
    const { at, image } = saved();
    put(image, 'text', '-o', at('out'));
    expect([fs.readFileSync(image), await pathsOf(at('out'))]).toEqual([
      padded,
      expect.arrayContaining(['/new']),
    ]);
    expect(await pathsOf(flashfs(['rm', '-r', '-', '/etc', '-o', '-'], { input: padded }).bytes)).toEqual([
      '/blob',
    ]);
    expect(flashfs(['rm', '-', '/blob'], { input: padded }).status).toBe(2);
  });

  it('grows an unpadded build, and any image to --size', async () => {
    const { image } = saved(unpadded);
    put(image, noise(200_000));
    expect(fs.statSync(image).size).toBeGreaterThan(270_000);
    expect(fs.statSync(image).size % (64 * K)).not.toBe(0);
    put(image, noise(600_000), '--size', '2M');
    expect(await inspect(image)).toMatchObject({ info: { size: 2048 * K }, findings: [] });
  });

  it('says how much is missing when a file does not fit, and changes no byte', () => {
    const { at, image } = saved();
    const { status, stderr } = put(image, noise(500_000));
    const missing = Number(/no space for (\d+) of its 500000 bytes/.exec(stderr)?.[1]);
    expect([status, fs.readFileSync(image), fs.readdirSync(at())]).toEqual([1, padded, ['image']]);
    expect(put(image, noise(500_000 - missing - 1000)).status).toBe(0);
  });

  it('stops an endless stream once the image is full, but takes what fits compressed', () => {
    const compressed = buildBytes('jffs2', dir({ text: file('y'.repeat(K)) }), { size: 512 * K });
    const { at, image } = saved(compressed);
    const piped = (source) =>
      run('sh', ['-c', `${source} | "$0" "$1" put "$2" - /z`, process.execPath, BIN, image]);
    const { status, stderr } = piped('yes');
    expect(stderr).toMatch(/\/z: no space for what follows its first \d+ bytes/);
    expect([status, fs.readFileSync(image).equals(compressed), fs.readdirSync(at())]).toEqual([
      1,
      true,
      ['image'],
    ]);
    expect(piped('yes | head -c 2500000').status).toBe(0);
    expect(flashfs(['cat', image, '/z']).stdout === 'y\n'.repeat(1_250_000)).toBe(true);
  });

  it('keeps the old file when the host refuses to store the new one', () => {
    const { at, image } = saved();
    const { status, stderr } = run('bash', [
      '-c',
      `ulimit -f 100; "${process.execPath}" "${BIN}" mkdir "${image}" /new`,
    ]);
    expect([status, fs.readFileSync(image), fs.readdirSync(at())]).toEqual([1, padded, ['image']]);
    expect(stderr).toMatch(/^flashfs: cannot write .*: file too large\n$/);
  });

  it('refuses a second writer, but not for one that was killed', async () => {
    const { at, image } = saved();
    const first = spawn(process.execPath, [BIN, 'put', image, '-', '/slow']);
    while (fs.readdirSync(at()).length === 1) await setTimeout(10);
    expect(put(image, 'x')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('another flashfs is writing'),
    });
    first.kill('SIGKILL');
    await once(first, 'exit');
    expect([put(image, 'x').status, fs.readdirSync(at())]).toEqual([0, ['image']]);
  });

  it('leaves the old tree or the new one when it is killed while it saves', async () => {
    const bytes = buildBytes('jffs2', tree, { size: 48 * K * K });
    const { at, image } = saved(bytes);
    const child = spawn(process.execPath, [BIN, 'mkdir', image, '/a', '/b']);
    const exited = once(child, 'exit');
    const isSaving = () =>
      fs
        .readdirSync(at())
        .some((name) => name !== 'image' && fs.statSync(at(name), { throwIfNoEntry: false })?.size);
    while (child.exitCode === null && !isSaving()) await setTimeout(1);
    child.kill('SIGKILL');
    await exited;
    const { entries, findings } = await inspect(image);
    expect([3, 5]).toContain(entries.length);
    expect(findings).toEqual([]);
  });
});

describe('a script', () => {
  const script = `# set up\nmkdir -p '/a b/c'\n\n\tmv /etc/motd "/a b/größe"  # aside\nln -s a\\ b /l\nmknod /p p`;
  const expected = ['/a b', '/a b/c', '/a b/größe', '/blob', '/etc', '/l', '/p'];

  it.each([
    ['plain', Buffer.from(script)],
    ['with a byte-order mark and CRLF', Buffer.from(`\ufeff${script.replaceAll('\n', '\r\n')}\r\n`)],
    ['in UTF-16', Buffer.from(`\ufeff${script}`, 'utf16le')],
    ['in big-endian UTF-16 with no mark', Buffer.from(script, 'utf16le').swap16()],
  ])('is read %s', async (_, input) => {
    const { image } = saved();
    expect(flashfs(['edit', image, '-'], { input }).stderr).toBe('');
    expect(await pathsOf(image)).toEqual(expected);
  });

  it.each([
    ['rm /none', 'no such file'],
    ['chmod 600 /blob', "'chmod' is not a command"],
    ['set /blob --mode 999', 'octal'],
    ['mv /blob', "missing required argument 'to'"],
    ['rm "/blob', 'quote is not closed'],
    ['mkdir “/a b”', 'typographic'],
    ['mknod /tty c', 'major and a minor'],
    [Buffer.from('mkdir /caf\xe9', 'latin1'), 'save the file as UTF-8'],
  ])('changes nothing if a line is bad: %s', (line, message) => {
    const { at, image } = saved();
    fs.writeFileSync(at('script'), Buffer.concat([Buffer.from('mkdir /ok\n\n'), Buffer.from(line)]));
    const { status, stderr } = flashfs(['edit', image, at('script')]);
    expect(stderr).toMatch(new RegExp(`^flashfs: .*script:3: .*${message}.*\\n$`));
    expect([status, fs.readFileSync(image)]).toEqual([1, padded]);
  });
});

it('gives the same bytes for the same edit under SOURCE_DATE_EPOCH', () => {
  const edit = () =>
    flashfs(['put', saved().image, '-', '/new', '-o', '-'], { input: 'x', env: { SOURCE_DATE_EPOCH: '5' } })
      .bytes;
  expect(edit()).toEqual(edit());
});

it('reports what gc and replay did', () => {
  const { image } = saved();
  flashfs(['rm', image, '/blob']);
  expect(flashfs(['gc', '--policy', 'best', image]).status).toBe(2);
  expect(flashfs(['gc', '--json', image]).json().freedBytes).toBeGreaterThan(70_000);
  expect(flashfs(['replay', '--list', '--json', image]).json()).toEqual([]);
});
