// mkfs.ubifs, ubinize and sumtool, where they differ from mtd-utils. test/judges/mtd-utils.test.ts compares the rest.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { mkfsUbifs } from '../../src/commands/drop-in/mkfs-ubifs.js';
import { parseLine } from '../../src/commands/drop-in/tool.js';
import { readVolumes } from '../../src/commands/drop-in/ubinize-volumes.js';
import { timeUuid } from '../../src/engine/mtd-utils/ubifs-settings.js';
import { summarize } from '../../src/formats/jffs2/write/summarize.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { decodeEcHeader } from '../../src/mtd/ubi/headers.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes, inspect, structuresOf } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const INI = '[a]\nmode=ubi\nvol_id=0\nvol_name=data\nimage=data\n';
const UBINIZE = 'ubinize -m 512 -p 16KiB -o out ini';

function workplace() {
  const at = scratch();
  writeFileSync(at('ini'), INI);
  writeFileSync(at('data'), 'contents');
  return { at, call: (line) => flashfs(line.split(' '), { cwd: at() }) };
}

describe('mkfs.ubifs', () => {
  it.each([
    ['-K key', '--key is for building an encrypted UBIFS'],
    ['--auth-key key', '--auth-key is for building a signed UBIFS'],
    ['-e 126K', "--leb-size is '126K'"],
    ['-x xz', 'choose from lzo'],
    ['/dev/ubi0_0', 'ubiupdatevol'],
    ['rootfs image', '--root=DIR'],
  ])('refuses %s', (line, message) => {
    expect(() => parseLine(mkfsUbifs, line.split(' '))).toThrow(message);
  });

  it("names its own flags in the builder's errors", () => {
    const { stderr } = workplace().call('mkfs.ubifs -m 2048 -e 126976 -c 3 out');
    expect(stderr).toContain('--max-leb-cnt is 3');
  });

  it('builds where getfattr is not installed, and warns that xattrs are left out', () => {
    const { at } = workplace();
    const out = scratch()('out');
    const line = ['mkfs.ubifs', '-m', 2048, '-e', 126976, '-c', 100, '-r', at(), out];
    const { status, stderr } = flashfs(line, { env: { PATH: at() } });
    expect(status).toBe(0);
    expect(stderr).toContain('xattrs cannot be read without getfattr');
    expect(flashfs(['cat', out, '/data']).stdout).toBe('contents');
  });

  it("makes OpenWrt's UUID, here the example of RFC 9562 without its clock sequence", () => {
    expect(timeUuid(1645557742, '9e6bdeced846')).toBe('c232ab00-9414-11ec-8000-9f6bdeced846');
  });
});

describe('ubinize', () => {
  function read(content) {
    const path = scratch()('ini');
    const warnings = [];
    writeFileSync(path, content);
    return { volumes: readVolumes(path, (message) => warnings.push(message)), warnings };
  }

  it.each([
    Buffer.from(`\ufeff${INI.replaceAll('\n', '\r\n')}`, 'utf16le'),
    Buffer.from(`; caf\xe9\n${INI}`, 'latin1'),
    INI.replaceAll('=', '\t= ').replace('[a]', ' [A] ; the first'),
    INI.replace('vol_id=0', 'VOL_ID="0"\\\n'),
  ])('reads variant %# as the clean file', (content) => {
    expect(read(content)).toEqual(read(INI));
  });

  it.each([
    [`${INI}vol_size=1M`, "ini:6: vol_size is '1M'"],
    [INI.replace('=0', '=08'), 'octal'],
    [INI.replace('vol_id=0', ''), 'ini:1: [a]: vol_id is missing'],
    [INI.replace('=data', '=\u201cdata\u201d'), 'ini:4: '],
    [`${INI}vol_type: static`, 'ini:6: '],
    [INI.replace('image=data', ''), 'needs an image or a vol_size'],
    [`${INI}[b]\nmode=UBI`, "ini:7: mode is 'UBI'"],
    ['', 'no [SECTION]'],
  ])('refuses the bad file %#', (content, message) => {
    expect(() => read(content)).toThrow(message);
  });

  it.each([
    [`${INI}vol_flag=autoresize`, "'vol_flag' is ignored"],
    [`${INI}[A]`, 'the two are one section'],
    [`${INI}vol_id=1`, 'replaces'],
  ])('warns of the doubtful file %#', (content, message) => {
    expect(read(content).warnings).toEqual([expect.stringContaining(message)]);
  });

  it('ends with the marked blocks of -E, and numbers an image by its contents', () => {
    const { at, call } = workplace();
    const headers = () => {
      expect(call(`${UBINIZE} -E 2`)).toMatchObject({ status: 0, stderr: '' });
      const image = readFileSync(at('out'));
      return Array.from({ length: image.length >> 14 }, (_, block) =>
        decodeEcHeader(image.subarray(block << 14)),
      );
    };
    const first = headers();
    expect(first.map(({ padding }) => `${Buffer.from(padding)}` === 'EOF')).toEqual([
      false,
      false,
      false,
      true,
      true,
    ]);
    writeFileSync(at('data'), 'Contents');
    expect(headers()[0].imageSeq).not.toBe(first[0].imageSeq);
  });

  it('warns of a volume that is too small for its UBIFS', () => {
    const { at, call } = workplace();
    call('mkfs.ubifs -m 512 -e 15360 -c 400 data');
    expect(call(UBINIZE).stderr).toMatch(/will not mount .* vol_size=\d+ or more/);
    writeFileSync(at('ini'), `${INI}vol_flags=autoresize`);
    expect(call(UBINIZE)).toMatchObject({ status: 0, stderr: '' });
  });

  it("neither replaces a volume's image nor cuts it short", () => {
    const { at, call } = workplace();
    expect(call(UBINIZE.replace('out', 'data')).stderr).toContain("would overwrite a volume's image");
    writeFileSync(at('ini'), `${INI}vol_size=7`);
    expect(call(UBINIZE).stderr).toContain('has 8 bytes');
    expect(existsSync(at('out'))).toBe(false);
  });
});

describe('sumtool', () => {
  const eraseSize = 1 << 16;
  const built = (options) =>
    buildBytes('jffs2', dir({ a: file(noise(300_000)), gone: file('x') }), { eraseSize, ...options });

  function summed(bytes, settings = {}) {
    const image = new Overlay();
    const warnings = [];
    image.write(0, bytes);
    const blocks = summarize(image, { eraseSize, ...settings }, (message) => warnings.push(message));
    return { bytes: Buffer.concat([...blocks]), warnings };
  }

  it('keeps every node of an image for larger blocks, in its byte order, and warns', async () => {
    const input = built({ eraseSize: 1 << 18, endian: 'big' });
    const { bytes, warnings } = summed(input);
    expect((await inspect(bytes)).entries).toEqual((await inspect(input)).entries);
    expect(warnings).toEqual([expect.stringContaining('--eraseblock')]);
    expect(() => summed(input, { endian: 'little' })).toThrow('the input is big-endian');
  });

  it('leaves out obsolete nodes and old summaries', async () => {
    const input = Buffer.from(built());
    const entry = (await structuresOf(input)).find(({ fields }) => fields.name === 'gone');
    input[entry.offset + 3] &= ~0x20;
    const { bytes } = summed(input);
    expect((await inspect(bytes)).entries.map(({ path }) => path)).not.toContain('/gone');
    expect(summed(bytes).bytes.equals(bytes)).toBe(true);
  });

  it('refuses what it would lose', () => {
    const input = Buffer.from(built());
    expect(() => summed(input.subarray(0, 5000))).toThrow('no valid node');
    expect(() => summed(input, { markerSize: eraseSize - 12 })).toThrow('do not fit');
    input[2000] ^= 1;
    expect(() => summed(input)).toThrow('no valid node');
    expect(() => summed(noise(100))).toThrow('does not start with a JFFS2 node');
  });
});
