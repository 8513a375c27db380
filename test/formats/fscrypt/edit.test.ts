import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { editImage, openImage, repairImage } from '../../../src/node/index.js';
import { scratch } from '../../support/cli.js';
import { flipped, inspect, structuresOf } from '../../support/images.js';
import { ADDED, ALL_KEYS, editEveryFolder, FOLDERS, keyFile, LONG_TARGET, unpacked } from './samples.js';

const SAMPLE = unpacked('f2fs.img');
const TEXT = Buffer.from('text');

function copyOfSample() {
  const path = scratch()('image');
  writeFileSync(path, SAMPLE);
  return path;
}

it('adds, replaces and renames under each policy, and stores no plain text', async () => {
  const path = copyOfSample();
  await editEveryFolder(path);
  const image = await openImage(path, { key: ALL_KEYS });
  for (const folder of FOLDERS) {
    expect(image.readFile(`${folder}/new-link`).equals(ADDED)).toBe(true);
    expect(String(image.readFile(`${folder}/New/Sub/hard`))).toBe('replaced');
    expect(String(image.readFile(`${folder}/New/moved`))).toBe('x');
    expect(image.stat(`${folder}/longest-link`).target).toBe(LONG_TARGET);
  }
  expect(image.check()).toEqual([]);
  image.close();
  const bytes = readFileSync(path);
  for (const secret of ['Ädded', 'replaced', 'LLLLLLLL', 'tttttttt', ADDED.subarray(0, 16)])
    expect(bytes.includes(secret)).toBe(false);
});

it('gives each new file a nonce of its own', async () => {
  const path = copyOfSample();
  const addTwo = (image) => ['/v2-xts/one', '/v2-xts/two'].map((name) => image.symlink('same', name));
  await editImage(path, addTwo, { key: keyFile('c') });
  const targets = (await inspect(path)).entries.flatMap(({ target }) => target ?? []);
  expect(new Set(targets).size).toBe(2 * FOLDERS.length + 2);
});

it('removes without the key, and changes nothing else', async () => {
  const path = copyOfSample();
  await editImage(path, (image) => {
    const entries = image.list('/v2-xts');
    const file = entries.find(({ size }) => size === 1).path;
    for (const change of [
      () => image.writeFile(file, TEXT),
      () => image.writeFile('/v2-xts/new', TEXT),
      () => image.mkdir('/v2-xts/new'),
      () => image.move(file, '/out'),
    ])
      expect(change).toThrow(/needs --key/);
    expect(image.list('/v2-xts')).toEqual(entries);
    for (const folder of FOLDERS) image.remove(folder, { recursive: true });
  });
  expect(await inspect(path)).toMatchObject({ entries: [], findings: [] });
});

it('links and moves only within a policy, or out of it', async () => {
  const path = copyOfSample();
  const change = (image) => {
    image.writeFile('/plain', TEXT);
    for (const from of ['/plain', '/v1-xts/text']) {
      expect(() => image.move(from, '/v1-essiv/new')).toThrow(/its own key and policy/);
      expect(() => image.link(from, '/v1-essiv/new')).toThrow(/its own key and policy/);
    }
    expect(() => image.symlink(`${LONG_TARGET}t`, '/v1-xts/new')).toThrow('at most 4093');
    image.move('/v1-xts/fifo', '/v1-essiv/new');
    image.move('/v1-xts/Straße.TXT', '/out');
  };
  await editImage(path, change, { key: ALL_KEYS });
  expect((await inspect(path)).entries).toContainEqual(
    expect.objectContaining({ path: '/out', encrypted: true }),
  );
});

it('reads, but does not write, with a v1 key that only names speak for', async () => {
  const path = copyOfSample();
  const key = keyFile('b');
  const removeData = (image) => {
    for (const { path, size } of image.list('/v1-any-descriptor', { recursive: true }))
      if (size) image.remove(path);
  };
  await editImage(path, removeData, { key });
  const { entries, problems } = await inspect(path, { key });
  expect(entries).toContainEqual(
    expect.objectContaining({ path: '/v1-any-descriptor/link', target: 'text' }),
  );
  expect(problems).toMatchObject([{ code: 'unproven-key' }]);
  const add = (image) => image.writeFile('/v1-any-descriptor/new', TEXT);
  await expect(editImage(path, add, { key })).rejects.toThrow('nothing in it proves');
});

it.each([
  ['/v2-xts', 'bad-hash'],
  ['/v2-lblk64-folded', 'bad-encryption'],
])('reports a damaged name in %s, and still lists its file', async (folder, code) => {
  const path = copyOfSample();
  // These move the entries out of the inode, whose checksum would show the damage first.
  const fill = (image) => {
    for (let n = 0; n < 10; n++) image.writeFile(`${folder}/${n}${'n'.repeat(200)}`, TEXT);
    return image.stat(`${folder}/text`).ino;
  };
  const ino = await editImage(path, fill, { key: ALL_KEYS });
  const bytes = readFileSync(path);
  const records = await structuresOf(path, { path: folder });
  const { fields, offset } = records.find((record) => record.kind === 'dentry' && record.fields.ino === ino);
  const at = bytes.indexOf(Buffer.from(fields.nameHex, 'hex'), offset);
  const { entries, errors } = await inspect(flipped(bytes, at), { key: ALL_KEYS });
  expect(errors).toMatchObject([{ code, paths: [folder] }]);
  expect(entries.filter((entry) => entry.ino === ino && entry.sha256)).toHaveLength(2);
});

it('does not repair a sound image because one key is wrong', async () => {
  const path = copyOfSample();
  const { findings } = await repairImage(path, { key: [...ALL_KEYS, Buffer.alloc(64, 1)] });
  expect(findings).toMatchObject([{ code: 'unused-key' }]);
  expect(readFileSync(path).equals(SAMPLE)).toBe(true);
});

it('asks for the key when a real name is sought without it', async () => {
  const path = copyOfSample();
  const image = await openImage(path);
  for (const name of ['/v2-xts/text', '/v2-xts/Sub/deleted']) {
    expect(() => image.stat(name)).toThrow('give its --key');
    expect(() => image.history(name)).toThrow('give its --key');
    expect(() => image.extractTar(() => {}, { deleted: true, paths: [name] })).toThrow('give its --key');
    await expect(editImage(path, (each) => each.remove(name, { force: true }))).rejects.toThrow(
      'give its --key',
    );
  }
  expect(image.history('/absent/file')).toEqual([]);
  image.close();
  await editImage(path, (each) => each.remove('/v2-xts/absent', { force: true }), { key: ALL_KEYS });
});
