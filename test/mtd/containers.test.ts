import { readdirSync, readFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { editImage, openImage } from '../../src/node/index.js';
import { END, member } from '../node/tar-members.js';
import { flashfs, PROJECT, scratch } from '../support/cli.js';
import { cpio, mdLines, sparsePart, swapped } from '../support/containers.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { dir, file, noise, prose } from '../support/trees.js';

const KIB = 1024;
const BIG = noise(40 * KIB);
const tree = () => dir({ big: file(BIG), etc: dir({ motd: file(prose(5000)) }) });
const jffs2 = buildBytes('jffs2', tree(), { eraseSize: 16 * KIB, size: 160 * KIB });
const ext = buildBytes('ext3', tree(), { size: 8192 * KIB, blockSize: 4096 });
const bigAt = ext.indexOf(BIG.subarray(0, 64));

/** Opens as `plain` does, with no finding, in these containers. */
async function expectSame(input, plain, containers) {
  const opened = await inspect(input);
  expect(opened.entries).toEqual((await inspect(plain)).entries);
  expect(opened.problems).toEqual([]);
  expect(opened.info.containers).toEqual(containers);
}

const addFile = (path, options = {}) =>
  editImage(path, (image) => image.writeFile('/added', noise(9000)), options);
const pathsIn = async (input) => (await inspect(input)).entries.map(({ path }) => path);

describe('swapped words', () => {
  const jffsFolder = `${PROJECT}/samples/images/jffs`;
  const jffsName = readdirSync(jffsFolder).find((name) => name.endsWith('.gz'));
  const images = {
    jffs2,
    'big-endian jffs2': buildBytes('jffs2', tree(), { endian: 'big' }),
    yaffs2: buildBytes('yaffs2', tree()),
    'big-endian yaffs2': buildBytes('yaffs2', tree(), { endian: 'big' }),
    jffs: gunzipSync(readFileSync(`${jffsFolder}/${jffsName}`)),
    ext,
    'jffs2 after a boot loader': Buffer.concat([noise(64 * KIB, 7), jffs2]),
  };
  test.each(Object.keys(images))('%s is told from its swapped forms', async (name) => {
    await expectSame(images[name], images[name], []);
    await expectSame(swapped(images[name], 2), images[name], ['swapped-16']);
    await expectSame(swapped(images[name], 4), images[name], ['swapped-32']);
  });

  test('an edit is written back swapped', async () => {
    const path = saved(swapped(jffs2, 4));
    await addFile(path);
    const edited = await inspect(swapped(readFileSync(path), 4));
    expect(edited.info.containers).toEqual([]);
    expect(edited.entries[0].path).toBe('/added');
  });
});

describe('Android sparse files', () => {
  const cut = bigAt + 8 * KIB;
  const first = sparsePart(ext, 0, cut);
  const second = sparsePart(ext, cut);
  const header = noise(0x4040, 3);

  test('parts are joined in any order, each with or without a header', async () => {
    await expectSame(Buffer.concat([second, first]), ext, ['android-sparse']);
    await expectSame(Buffer.concat([header, first, header, second, noise(256)]), ext, [
      'vendor-header',
      'android-sparse',
    ]);
    await expect(inspect(Buffer.concat([first, first]))).rejects.toThrow('join only the parts of one image');
  });

  test('one part alone names the file that it lacks, and is not repaired', () => {
    const whole = buildBytes('ext3', dir({ big: file(BIG) }), { size: 8192 * KIB, blockSize: 4096 });
    const path = saved(sparsePart(whole, 0, whole.indexOf(BIG.subarray(0, 64)) + 8 * KIB));
    const read = flashfs(['cat', path, '/big']);
    expect(read.status).toBe(3);
    expect(`${read.stderr}`).toMatch(/\/big.*lacks 32768 bytes.*join them all with cat/);
    expect(`${flashfs(['fsck', '--repair', path]).stderr}`).toContain('is incomplete');
  });

  test.each(['ext3', 'f2fs'])(
    '%s, cut before any block that it uses, is whole or has an error',
    async (type) => {
      const image = type === 'f2fs' ? buildBytes(type, tree(), { size: 64 * KIB * KIB }) : ext;
      const { entries } = await inspect(image);
      const blank = Buffer.alloc(4096);
      const used = Array.from({ length: image.length / 4096 }, (_, block) => block * 4096).filter(
        (at) => !blank.equals(image.subarray(at, at + 4096)),
      );
      for (const end of used.slice(-18).filter((_, index) => type !== 'f2fs' || index % 3 === 0)) {
        const part = await inspect(sparsePart(image, 0, end)).catch((error) => ({ errors: [error] }));
        if (part.errors.length === 0) expect(part.entries).toEqual(entries);
      }
    },
  );

  test('a sparse file that is stored in a file system is left there', async () => {
    const outer = buildBytes('ext3', dir({ inner: file(sparsePart(ext).subarray(0, 40 * KIB)) }), {
      size: 8192 * KIB,
    });
    expect(await pathsIn(outer)).toContain('/inner');
  });

  test('a part that cannot be opened says what to do', async () => {
    for (const part of [second, sparsePart(ext, 0, 8 * KIB)])
      await expect(inspect(part)).rejects.toThrow('join them all with cat');
  });

  test('a signed file is not replaced', async () => {
    const path = saved(Buffer.concat([header, sparsePart(ext)]));
    await expect(addFile(path)).rejects.toThrow('without the vendor-header wrapper');
  });
});

describe('an archive around an image', () => {
  const tar = (files) =>
    Buffer.concat([
      ...Object.entries(files).map(([name, data]) => member(name, '0', data.toString('latin1'))),
      END,
    ]);

  test('its one image is read and replaced, and the other members stay', async () => {
    const path = saved(tar({ CONTROL: 'board', root: gzipSync(jffs2), kernel: noise(3000) }));
    await expectSame(path, jffs2, ['tar', 'gzip']);
    await addFile(path);
    expect(await pathsIn(path)).toContain('/added');
    const tail = Buffer.concat([member('kernel', '0', noise(3000).toString('latin1')), END]);
    expect(readFileSync(path).subarray(-tail.length).equals(tail)).toBe(true);
  });

  test('a checksum after it is not left stale', async () => {
    const path = saved(
      Buffer.concat([tar({ 'system.img': sparsePart(ext) }), Buffer.from(`${'0'.repeat(32)}  a.tar\n`)]),
    );
    await expectSame(path, ext, ['tar', 'android-sparse']);
    await expect(addFile(path)).rejects.toThrow('without the tar wrapper');
  });

  test('several images, or none, are listed', async () => {
    await expect(openImage(tar({ a: jffs2, b: ext }))).rejects.toThrow(
      /several images.*b \(8 MiB\), a \(160 KiB\)/,
    );
    await expect(openImage(tar({ notes: 'text' }))).rejects.toThrow(/None of its files is an image: notes/);
    expect((await inspect(tar({ a: jffs2, b: ext }), { offset: 512 })).info.format).toBe('jffs2');
  });

  test('cpio will do too', () => expectSame(cpio([{ name: 'fs', data: jffs2 }]), jffs2, ['cpio']));

  test('as a source it is a tree', async () => {
    const out = scratch()('out');
    expect(flashfs(['mkfs', '-t', 'jffs2', saved(tar({ 'system.img': sparsePart(ext) })), out]).status).toBe(
      0,
    );
    expect(await pathsIn(out)).toEqual(['/system.img']);
  });
});

describe('a console log of md', () => {
  const image = jffs2.subarray(0, 64 * KIB);
  const log = (lines, end = '\r\n') => Buffer.from([...lines, '=> '].join(end), 'latin1');
  const lines = mdLines(image);
  const codesOf = async (changed) =>
    (await inspect(log(changed))).codes.filter((code) => code.startsWith('log-'));

  test.each([2, 4, 8])(
    'words of %i bytes, in either order, with or without the ASCII column',
    async (wordSize) => {
      for (const endian of ['little', 'big'])
        for (const column of [true, false])
          await expectSame(log(mdLines(image, { wordSize, endian, column })), image, ['u-boot-md']);
    },
  );

  test('timestamps, trimmed lines, a 64-bit address and UTF-16', async () => {
    const stamped = mdLines(image, { address: 0xffff_ffc0_8000_0000n }).map((line) =>
      `[12:00:01.250] ${line}`.trimEnd(),
    );
    await expectSame(log(['U-Boot 2020.01', '', ...stamped], '\n'), image, ['u-boot-md']);
    await expectSame(Buffer.from(lines.join('\n').replaceAll(' ', '\xa0')), image, ['u-boot-md']);
    await expectSame(Buffer.from(`\ufeff${lines.join('\r\n')}`, 'utf16le'), image, ['u-boot-md']);
  });

  test('one buffer, filled from the flash again and again', async () => {
    const pieces = [0x8000, 0].flatMap((at) => [
      `=> sf read 0x21000000 ${(0x50000 + at).toString(16)} 8000`,
      ...mdLines(image.subarray(at, at + 0x8000)),
    ]);
    await expectSame(log(pieces), image, ['u-boot-md']);
  });

  test('lost lines are an error, also at either end', async () => {
    for (const lost of [1, 700, lines.length - 1])
      expect(await codesOf(lines.toSpliced(lost, 1))).toEqual(['log-lines-missing']);
  });

  test('a garbled line is left out, and a second dump of it mends the log', async () => {
    const at = lines.findIndex((line) => line.includes(' 62 69 67 '));
    for (const [from, to] of [
      [' 62 ', ' 63 '],
      [' 62 ', ' 6 '],
      [' 62 ', ' '],
      [': ', ': ?'],
      ['2100', '2900'],
    ]) {
      const garbled = lines.with(at, lines[at].replace(from, to));
      expect(await codesOf(garbled)).toEqual(['log-lines-missing', 'log-lines-garbled']);
      const again = mdLines(image.subarray((at - 1) * 16, at * 16), { address: 0x2100_0000 + (at - 1) * 16 });
      expect((await inspect(log([...garbled, ...again]))).errors).toEqual([]);
    }
  });

  test('repeats are told, and are an error if they differ', async () => {
    expect(await codesOf(lines.toSpliced(9, 0, lines[9]))).toEqual(['log-lines-repeated']);
    expect(await codesOf([...lines, ...mdLines(noise(32))])).toEqual(['log-lines-conflict']);
  });
});

describe('cpio as a source', () => {
  async function built(archive) {
    const out = scratch()('out');
    const { status, stderr } = flashfs(['mkfs', '-t', 'jffs2', saved(archive), out]);
    return { status, stderr: `${stderr}`, entries: status === 0 ? (await inspect(out)).entries : [] };
  }

  test.each(['newc', 'crc', 'odc'])('%s keeps links, devices and owners', async (format) => {
    const members = [
      { name: '.', mode: 0o40755, nlink: 2 },
      { name: 'a', ino: 5, nlink: 2, data: format === 'odc' ? 'hello' : '' },
      { name: 'b', ino: 5, nlink: 2, data: 'hello' },
      { name: 'link', mode: 0o120777, data: 'a', uid: 7 },
      { name: 'tty', mode: 0o20600, rdev: [5, 1] },
    ];
    expect((await built(cpio(members, format))).entries).toMatchObject([
      { path: '/a', size: 5, nlink: 2 },
      { path: '/b', size: 5, nlink: 2 },
      { path: '/link', target: 'a', uid: 7 },
      { path: '/tty', type: 'char', major: 5, minor: 1 },
    ]);
  });

  test('archives are joined, plain or compressed, and links do not reach from one into the next', async () => {
    const part = (name) => cpio([{ name, ino: 5, nlink: 2, data: 'same' }]);
    const joined = [part('a'), Buffer.alloc(512), part('b'), gzipSync(part('c')), part('d')];
    const { entries } = await built(Buffer.concat(joined));
    expect(entries.map(({ path, nlink }) => `${path} ${nlink}`)).toEqual(['/a 1', '/b 1', '/c 1', '/d 1']);
  });

  test('damage is refused', async () => {
    const archive = cpio([{ name: 'a', data: 'hello' }], 'crc');
    expect((await built(archive.subarray(0, 120))).stderr).toContain('truncated');
    expect((await built(Buffer.from(`${archive}`.replace('hello', 'jello')))).stderr).toContain(
      'bad checksum',
    );
    expect((await built(cpio([{ name: '../a' }]))).stderr).toContain("holds '..'");
    expect((await built(Buffer.concat([archive, noise(99)]))).status).toBe(3);
  });
});
