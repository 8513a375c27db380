import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { PORTABLE_PRIMITIVES, useHost } from '../../../src/base/host.js';
import { parseContext, whyUnsupported } from '../../../src/formats/shared/fscrypt/context.js';
import { InodeKey } from '../../../src/formats/shared/fscrypt/inode-key.js';
import { MasterKey } from '../../../src/formats/shared/fscrypt/master-key.js';
import { NODE_HOST } from '../../../src/node/host.js';
import { openImage } from '../../../src/node/index.js';
import { flashfs, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { flipped, inspect } from '../../support/images.js';
import { expectEntries, noise, sha256 } from '../../support/trees.js';
import { ALL_KEYS, keyFile, listingOf, rawKey, samplePath, unpacked } from './samples.js';

const IMAGES = Object.fromEntries(
  ['f2fs', 'ext4', 'ext4-unindexed', 'ubifs'].map((name) => [name, unpacked(`${name}.img`)]),
);
const EXT4 = samplePath('ext4.img.gz');

describe.each(Object.keys(IMAGES))('the encrypted sample %s', (name) => {
  it('reads with its keys as it does in Linux', async () => {
    const key = name === 'ext4-unindexed' ? keyFile('a') : ALL_KEYS;
    const { entries, findings } = await inspect(IMAGES[name], { key });
    expectEntries(entries, listingOf(name));
    expect(entries.filter(({ encrypted }) => encrypted)).toEqual([]);
    expect(findings).toEqual([]);
  });

  it('is sound without them, and has the names and targets that Linux shows', async () => {
    const { entries, problems, codes } = await inspect(IMAGES[name]);
    const lines = entries.map(({ path, target = '' }) => `${path} ${target}`);
    expect(lines.sort()).toEqual(
      String(unpacked(`${name}.no-key`))
        .split('\n')
        .slice(0, -1)
        .sort(),
    );
    expect(problems).toEqual([]);
    expect(new Set(codes)).toEqual(new Set(['no-key']));
    const image = await openImage(IMAGES[name]);
    for (const { path, ino } of entries) expect(image.stat(path).ino).toBe(ino);
    const symlinks = entries.filter(({ type }) => type === 'symlink');
    expect(symlinks.map(({ encrypted }) => encrypted)).toEqual(symlinks.map(() => true));
  });
});

it('decrypts without the help of Node', async ({ onTestFinished }) => {
  useHost(PORTABLE_PRIMITIVES);
  onTestFinished(() => useHost(NODE_HOST));
  expectEntries((await inspect(IMAGES.ext4, { key: ALL_KEYS })).entries, listingOf('ext4'));
});

it.each(['f2fs', 'ext4'])('ignores case in %s only where the directory does', async (name) => {
  const image = await openImage(IMAGES[name], { key: ALL_KEYS });
  expect(String(image.readFile('/v2-lblk64-folded/STRASSE.txt'))).toBe('x');
  expect(() => image.stat('/v2-lblk32/TEXT')).toThrow('no such file');
  expect(() => image.stat('/v2-lblk32/text\0')).toThrow('no such file');
});

it('recovers a deleted file with its key, and gives no ciphertext without', async () => {
  const content = Array.from({ length: 100 }, (_, n) => `${n + 1}\n`).join('');
  const deleted = async (key) =>
    (await openImage(IMAGES.f2fs, { key })).history().filter(({ state }) => state === 'deleted');
  expect(await deleted(ALL_KEYS)).toMatchObject([{ path: '/v2-xts/Sub/deleted', sha256: sha256(content) }]);
  expect(await deleted(undefined)).toMatchObject([{ complete: false, sha256: null }]);
});

describe('a policy', () => {
  const contextWith = (...start) => parseContext(Buffer.concat([Buffer.from(start)], 40), 4096);

  it('with small data units counts those in its IVs', () => {
    const keyWith = (logUnitSize) =>
      new InodeKey(new MasterKey(rawKey('a')), contextWith(2, 1, 4, 0, logUnitSize), 7);
    const block = noise(4096);
    const third = keyWith(9).encryptContent(block, 4096).subarray(1024, 1536);
    // XTS encrypts the start of a unit alike, however long the unit is.
    const asBlock = keyWith(0).encryptContent(Buffer.concat([block.subarray(1024)], 4096), (8 + 2) * 4096);
    expect(third).toEqual(asBlock.subarray(0, 512));
  });

  it('is refused by name if its mode is not supported', () => {
    expect(whyUnsupported(contextWith(2, 1, 10))).toMatch(/AES-256-HCTR2 for names/);
    expect(whyUnsupported(contextWith(2, 7, 8))).toMatch(/SM4-XTS for contents/);
    expect(whyUnsupported(contextWith(2, 1, 4, 0x18))).toMatch(/flags/);
    expect(() => contextWith(3, 1, 4)).toThrow('unknown version');
  });
});

describe('a key', () => {
  const hex = rawKey('c').toString('hex');

  it.each([
    ['raw', rawKey('c')],
    ['raw, with a line break', Buffer.concat([rawKey('c'), Buffer.from('\n')])],
    ['bare hex', hex],
    ['capitals and CRLF', `\ufeff0X${hex.toUpperCase()}\r\n`],
    ['colons', hex.match(/../g).join(':')],
    ['wrapped', `${hex.slice(0, 60)}\n${hex.slice(60)}\n`],
    ['UTF-16', Buffer.from(`\ufeff${hex}\r\n`, 'utf16le')],
  ])('may be written as %s', async (_, file) => {
    const image = await openImage(IMAGES.ext4, { key: Buffer.from(file) });
    expect(String(image.readFile('/v2-xts/Straße.TXT'))).toBe('x');
    expect(() => image.readFile(image.list('/v2-essiv').find(({ size }) => size).path)).toThrow(
      /needs --key/,
    );
  });

  it('is named as wrong', async () => {
    await expect(openImage(IMAGES.ext4, { key: noise(64) })).rejects.toThrow(/^wrong key/);
    const image = await openImage(IMAGES.ext4, { key: [rawKey('a'), noise(64), rawKey('a')] });
    expect(image.findings()).toMatchObject([
      { code: 'unused-key', message: expect.stringMatching(/^key 2 of 3/) },
    ]);
  });

  it('is wrong for a v1 policy even if it gets all the names right', async () => {
    await expect(openImage(IMAGES.ext4, { key: flipped(rawKey('b'), 50) })).rejects.toThrow(/^wrong key/);
  });

  it('is never printed, nor overwritten', () => {
    const at = scratch();
    writeFileSync(at('long'), hex.repeat(3));
    writeFileSync(at('key'), hex);
    for (const key of [hex, at('long')]) {
      const { status, stderr } = flashfs(['ls', EXT4, '--key', key]);
      expect(status).toBe(2);
      expect(stderr).not.toContain(hex.slice(0, 8));
    }
    expect(flashfs(['extract', '--tar', EXT4, at('key'), '--key', at('key')]).status).not.toBe(0);
    expect(readFileSync(at('key'), 'utf8')).toBe(hex);
  });

  it('is refused by a format that has no encryption', () => {
    const at = scratch();
    flashfs(['mkfs', '-t', 'jffs2', SAMPLE_TREE, at('image')]);
    expect(flashfs(['ls', at('image'), '--key', samplePath('a.key')]).stderr).toMatch(
      /--key does not apply to jffs2/,
    );
  });
});

describe('a copy', () => {
  it('names each file that it lacks the key for, and does not speak of damage', () => {
    const at = scratch();
    const { status, stdout, stderr } = flashfs(['extract', '--json', EXT4, at('out'), '/v2-xts']);
    const skipped = JSON.parse(stdout).findings.filter(
      ({ code, severity }) => code === 'no-key' && severity === 'error',
    );
    const wanted = listingOf('ext4').filter(
      ({ path, type }) => path.startsWith('/v2-xts/') && /file|symlink/.test(type),
    );
    expect(skipped).toHaveLength(wanted.length);
    expect(readdirSync(at('out/v2-xts'))).toHaveLength(3);
    expect(status).not.toBe(0);
    expect(stderr).not.toMatch(/damaged/);
  });

  it('into a new image needs the keys, and says that it is plain text', () => {
    const at = scratch();
    const source = samplePath('ext4-unindexed.img.gz');
    const key = ['--key', samplePath('a.key')];
    const build = ['mkfs', '-t', 'ext3', source, at('image')];
    expect(flashfs(build).stderr).toMatch(/it is encrypted, and needs --key/);
    expect(existsSync(at('image'))).toBe(false);
    expect(flashfs([...build, ...key]).stderr).toMatch(/plain text/);
    expect(flashfs(['diff', source, at('image'), ...key]).status).toBe(0);
  });
});
