// No command destroys what it was not asked to change, or exits 0 when its output is not whole.
import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, editImage, openImage } from '../../src/node/index.js';
import { BIN, run, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const IMAGE = buildBytes('jffs2', dir({ a: file('a'), big: file(noise(200_000)) }));

/** Runs a line of bash in which `F` is the command. */
function shell(at, line) {
  const script = `set -o pipefail; F() { "${process.execPath}" "${BIN}" "$@"; }; ${line}`;
  return run('bash', ['-c', script], { cwd: at() });
}

function workFolder() {
  const at = scratch();
  fs.mkdirSync(at('src'));
  const files = {
    image: IMAGE,
    firmware: Buffer.concat([noise(1 << 17), IMAGE]),
    'src/a': 'a',
    table: '/dev d 755 0 0',
    contexts: '/.* u:object_r:a:s0',
    'contexts.local': '/a u:object_r:b:s0',
    patch: 'patch',
    script: 'write /a 0 patch',
  };
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(at(name), bytes);
  shell(at, 'tar -cf r.tar -C src . && gzip -k r.tar && ln r.tar hard && ln -s r.tar soft');
  return at;
}

function contentsOf(at) {
  const names = fs.readdirSync(at(), { recursive: true }).sort();
  return names.map((name) => [name, fs.statSync(at(name)).isFile() && fs.readFileSync(at(name), 'latin1')]);
}

async function namesIn(input) {
  const image = await openImage(input);
  const names = image.list().map(({ path }) => path);
  image.close();
  return names;
}

describe('an output that is an input', () => {
  it.each([
    ['mkfs -t jffs2 r.tar', 'is a tar archive'],
    ['mkfs --like image r.tar.gz', 'is a gzip file'],
    ['mkfs -t jffs2 image r.tar', 'is a tar archive'],
    ['mkfs -t jffs2 src r.tar.gz', 'is a gzip file'],
    ['mkfs -t jffs2 firmware', 'remove the file first'],
    ['mkfs -t jffs2 table', 'no known file system'],
    ['mkfs -t yaffs2 image', 'is a jffs2 image with files'],
    ['mkfs --like firmware image', 'is a jffs2 image with files'],
    ['mkfs -t jffs2 r.tar hard', 'the source'],
    ['mkfs -t jffs2 - ./soft < r.tar', 'the source'],
    ['mkfs --like image image', 'the --like image'],
    ['mkfs --like firmware src firmware', 'more than this file system'],
    ['mkfs -t jffs2 --devtable table src table', 'the device table'],
    ['mkfs -t jffs2 --file-contexts contexts src contexts.local', 'the file contexts'],
    ['mkfs.jffs2 -d src -i image -o image', 'the --incremental image'],
    ['put image src /p -o src/a', 'inside the source folder'],
    ['put image . /p', 'inside the source folder'],
    ['edit image script -o script', 'the script'],
    ['edit image script -o patch', "the script's source"],
    ['rm image /a --journal patch -o patch', 'the journal'],
    ['extract --tar - image < image', 'the image'],
    ['simulate image --workload script --html patch', "the script's source"],
    ['map image --journal patch --html patch', 'the journal'],
    ['cat image /a >> image', 'the input'],
  ])('is refused: %s', (line, reason) => {
    const at = workFolder();
    const before = contentsOf(at);
    const { status, stderr } = shell(at, `F ${line}`);
    expect(stderr).toContain(reason);
    expect([1, 2]).toContain(status);
    expect(contentsOf(at)).toEqual(before);
  });

  it('is refused by the library too', async () => {
    const at = workFolder();
    const edit = editImage(IMAGE, (image) => image.put(at('patch'), '/p'), { output: at('patch') });
    await expect(edit).rejects.toThrow('would overwrite the source');
    expect(fs.readFileSync(at('patch'), 'utf8')).toBe('patch');
  });

  it('is left out of an extraction', () => {
    const at = scratch();
    fs.writeFileSync(at('a'), IMAGE);
    const { status, stderr } = shell(at, 'F extract a .');
    expect([status, stderr]).toEqual([3, expect.stringMatching(/^.*input-in-the-way\]\n$/)]);
    expect([fs.readFileSync(at('a')).equals(IMAGE), fs.statSync(at('big')).size]).toEqual([true, 200_000]);
  });

  it('may be the image that is edited or rebuilt whole', async () => {
    const path = workFolder()('image');
    await editImage(path, (image) => image.mkdir('/new'), { output: path });
    await buildImage(path, { type: 'yaffs2', source: path });
    expect(await namesIn(path)).toEqual(['/a', '/big', '/new']);
    await buildImage(path, { like: path, source: path.replace(/image$/, 'src') });
    expect(await namesIn(path)).toEqual(['/a']);
    await buildImage(path, { type: 'yaffs2' });
    expect(await namesIn(path)).toEqual([]);
  });

  it('may not be two identical partitions', async () => {
    const path = scratch()('image');
    const partition = buildBytes('jffs2', dir({ a: file(noise(100_000)) }), { size: 1 << 20 });
    fs.writeFileSync(path, Buffer.concat([partition, partition]));
    await expect(buildImage(path, { type: 'jffs2', source: path })).rejects.toThrow('holds 2 file systems');
  });

  it('may not be an image whose damage a rebuild would make final', async () => {
    const path = scratch()('image');
    const damaged = Buffer.from(IMAGE).fill(0x55, 100_000, 100_010);
    fs.writeFileSync(path, damaged);
    await expect(buildImage(path, { type: 'jffs2', source: path })).rejects.toThrow('is damaged');
    expect(fs.readFileSync(path).equals(damaged)).toBe(true);
  });
});

it('appends to the file behind /dev/stdout', () => {
  const at = workFolder();
  expect(shell(at, 'F mkfs.jffs2 -d src -o /dev/stdout >> patch').status).toBe(0);
  expect(fs.readFileSync(at('patch'), 'latin1').slice(0, 7)).toBe('patch\x85\x19');
});

it('keeps an edit of a large image from its other hard links', async () => {
  const at = scratch();
  await buildImage(at('image'), { type: 'f2fs', size: 260 << 20 });
  fs.linkSync(at('image'), at('backup'));
  await editImage(at('image'), (image) => image.mkdir('/new'));
  expect([await namesIn(at('image')), await namesIn(at('backup'))]).toEqual([['/new'], []]);
});

it.each([
  ['mkfs -t jffs2 image -', 141],
  ['extract --tar image -', 141],
  ['rm image /a -o -', 141],
  ['diff image src', 1],
  ['cat image /none /big', 1],
])('fails when the pipe closes: %s', (line, status) => {
  expect(shell(workFolder(), `F ${line} | true`).status).toBe(status);
});

it('fails an extraction that leaves a file out', () => {
  const at = scratch();
  let tree = dir({ f: file('x') });
  for (let depth = 0; depth < 45; depth++) tree = dir({ ['d'.repeat(100)]: tree });
  fs.writeFileSync(at('image'), buildBytes('jffs2', tree));
  const { status, stderr } = shell(at, 'F extract image out; status=$?; rm -rf out; exit $status');
  expect([status, stderr]).toEqual([3, expect.stringMatching(/^.*name-too-long\]\n$/)]);
});

it('warns of the xattrs that unpacking and repacking leave out', () => {
  const at = scratch();
  const tree = dir({ a: file('a', { xattrs: { 'user.k': 'v' } }), b: file('b') });
  fs.writeFileSync(at('image'), buildBytes('jffs2', tree, { eraseSize: 8192, size: 81_920 }));
  for (const line of ['F extract image out', 'F mkfs --like image out new']) {
    const { status, stderr } = shell(at, line);
    expect([status, stderr.match(/warning: \/a: .*--xattrs.*\[xattrs-left-out\]$/gm)?.length]).toEqual([
      0, 1,
    ]);
  }
  const kept =
    'F extract --tar image t && F mkfs --like image t new && F mkfs --like image --no-xattrs out new';
  expect(shell(at, kept)).toMatchObject({ status: 0, stderr: '' });
});

it('takes no geometry from two file systems that are read as one', async () => {
  const at = scratch();
  const geometry = { eraseSize: 16_384, size: 262_144 };
  const partition = (name) => buildBytes('jffs2', dir({ [name]: file(name) }), geometry);
  fs.writeFileSync(at('both'), Buffer.concat([partition('a'), partition('bb')]));
  const asOne = { like: at('both'), length: 2 * geometry.size };
  await expect(buildImage(at('new'), asOne)).rejects.toThrow('--erase-size');
  await expect(buildImage(at('new'), { ...asOne, size: geometry.size })).rejects.toThrow('give --erase-size');
  expect(await buildImage(at('new'), { ...asOne, ...geometry })).toMatchObject({ size: geometry.size });
});

describe('mkfs without a source', () => {
  it.each([
    ['jffs2', {}],
    ['jffs2', { size: 1 << 20, pageSize: 2048, oobSize: 64, eraseSize: 1 << 17, badBlocks: [0] }],
    ['jffs', { size: 1 << 20 }],
    ['yaffs2', {}],
    ['yaffs2', { size: 2 << 20, eraseSize: 1 << 17 }],
    ['yaffs1', { size: 1 << 20 }],
    ['ext3', { size: 8 << 20 }],
    ['f2fs', { size: 64 << 20 }],
  ])('runs again over its own %s image with %j, and warns if that has files', async (type, options) => {
    const path = scratch()('image');
    const discards = async () => {
      const { findings } = await buildImage(path, { type, ...options });
      return findings.some(({ code }) => code === 'files-discarded');
    };
    fs.writeFileSync(path, Buffer.alloc(4096));
    expect([await discards(), await discards()]).toEqual([false, false]);
    await editImage(path, (image) => image.mkdir('/new'));
    expect(await discards()).toBe(true);
  });

  it('does not replace two partitions of its own type', async () => {
    const path = scratch()('chip');
    const partition = buildBytes('jffs2', dir({ a: file(noise(100_000)) }), { size: 1 << 20 });
    fs.writeFileSync(path, Buffer.concat([partition, partition]));
    await expect(buildImage(path, { type: 'jffs2' })).rejects.toThrow('remove the file first');
  });
});
