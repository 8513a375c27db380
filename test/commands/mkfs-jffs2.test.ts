import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { mkfsJffs2 } from '../../src/commands/drop-in/mkfs-jffs2.js';
import { parseLine } from '../../src/commands/drop-in/tool.js';
import { flashfs, SAMPLE_TREE, scratch } from '../support/cli.js';
import { buildBytes, inspect, structuresOf } from '../support/images.js';
import { dir, expectEntries, file, manifestOf, prose } from '../support/trees.js';

const parse = (line) => parseLine(mkfsJffs2, line.split(' '));

describe('the flags of mkfs.jffs2', () => {
  it.each([
    ['-e 128', { eraseSize: 131072 }],
    ['-e0200', { eraseSize: 131072 }],
    ['--erase 1MiB', { eraseSize: 1048576 }],
    ['-e 4096', { eraseSize: 8192 }],
    ['-nbp0x100 -c 16', { cleanMarkerSize: 0, endian: 'big', padTo: 256 }],
    ['-p 4096', { padTo: 0 }],
    ['-p --pad=0', { padTo: undefined }],
    ['-X lzo -x rtime', { compression: ['lzo', 'zlib'] }],
    ['-y 50:zlib', { compression: ['rtime', 'zlib'] }],
    ['-m none -X lzo', { compression: [] }],
  ])('reads %s', (line, layout) => {
    expect(parse(line).request.job.layout).toMatchObject(layout);
  });

  it('takes a value that looks like a flag, and warns of operands', () => {
    const { request, warnings } = parse('stray -o -n --root=a=b -- -b');
    expect(request.job).toMatchObject({ output: '-n', root: 'a=b' });
    expect(warnings).toEqual([expect.stringContaining("'stray'"), expect.stringContaining("'-b'")]);
  });

  it.each([
    ['--pa', '--pad or --pagesize'],
    ['--nand', "unknown option '--nand'"],
    ['-nz', "unknown option '-z'"],
    ['-e', 'needs a value'],
    ['--squash=1', 'takes no value'],
    ['--pad=16M', 'takes no unit'],
    ['-e 64k', '128KiB'],
    ['-s 0', '1 or more'],
    ['-r a -d b', 'given twice'],
    ['-m best', 'favourlzo'],
    ['-X rubin', "no compressor 'rubin'"],
    ['-y zlib', '90:zlib'],
  ])('refuses %s', (line, message) => {
    expect(() => parse(line)).toThrow(message);
  });
});

describe('flashfs mkfs.jffs2', () => {
  it('fails where the content exceeds --pad, and keeps the old image', () => {
    const at = scratch();
    writeFileSync(at('image'), 'old');
    const { status, stderr } = flashfs(['mkfs.jffs2', '-r', SAMPLE_TREE, '-o', at('image'), '--pad=1000']);
    expect([status, readFileSync(at('image'), 'utf8')]).toEqual([1, 'old']);
    expect(stderr).toMatch(/content is \d+ bytes .* too large/);
  });

  it('builds the current folder to standard output, and lists it elsewhere', async () => {
    const { bytes, stderr } = flashfs(['mkfs.jffs2', '-vp'], { cwd: SAMPLE_TREE });
    const { entries, problems } = await inspect(bytes);
    expect([bytes.length, problems]).toEqual([65536, []]);
    for (const { path } of entries) expect(stderr).toContain(path);
  });

  it.each([
    ['-h', '-p, --pad[=SIZE]'],
    ['-LXlzo', 'lzo priority:80 disabled'],
  ])('answers %s', (flag, text) => {
    expect(flashfs(['mkfs.jffs2', flag])).toMatchObject({ status: 0, stdout: expect.stringContaining(text) });
  });
});

describe('the build options behind it', () => {
  const tree = dir({ a: file(prose(40_000)) });
  const dataNodes = async (bytes) =>
    (await structuresOf(bytes)).map(({ fields }) => fields).filter(({ dsize }) => dsize > 0);

  it.each([
    [1056, 1056, 4096],
    [12288, 4096, 4096],
    [16384, 16384, 16384],
  ])('keeps nodes of up to %i bytes inside a page', async (nodeSize, largest, page) => {
    const nodes = await dataNodes(buildBytes('jffs2', tree, { nodeSize }));
    expect(Math.max(...nodes.map(({ dsize }) => dsize))).toBe(largest);
    expect(nodes.filter(({ offset, dsize }) => (offset % page) + dsize > page)).toEqual([]);
  });

  it.each([
    ['priority', 'rtime'],
    ['size', 'zlib'],
  ])('in %s mode chooses %s', async (compressionMode, chosen) => {
    const page = dir({ a: file(prose(4096)) });
    const bytes = buildBytes('jffs2', page, { compression: ['rtime', 'zlib'], compressionMode });
    expect((await dataNodes(bytes)).map(({ compr }) => compr)).toEqual([chosen]);
  });

  it('gives a tail names and xattrs that do not clash with those before it', async () => {
    const [a, b] = [file('a', { xattrs: { 'user.a': 'a' } }), file('b', { xattrs: { 'user.b': 'b' } })];
    const same = file('new');
    const base = buildBytes('jffs2', dir({ a, same: file('old') }), { padTo: 0 });
    const tail = buildBytes('jffs2', dir({ b, same }), { padTo: 0, appendAfter: 3 });
    expectEntries((await inspect(Buffer.concat([base, tail]))).entries, manifestOf(dir({ a, b, same })));
  });

  it.each([
    [{ cleanMarkerSize: 8 }, 'from 12 bytes'],
    [{ cleanMarkerSize: 65000 }, 'half an erase block'],
    [{ cleanMarkerSize: 12, nand: true }, 'is for NOR'],
    [{ padTo: 4096, size: 1 << 20 }, 'give --size alone'],
  ])('refuses %j', (options, message) => {
    expect(() => buildBytes('jffs2', tree, options)).toThrow(message);
  });
});
