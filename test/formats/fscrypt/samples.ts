// The images that Linux made under samples/encrypted/, whose guest.sh says what they hold.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { MasterKey } from '../../../src/formats/shared/fscrypt/master-key.js';
import { editImage } from '../../../src/node/index.js';
import { PROJECT } from '../../support/cli.js';
import { entriesInManifest } from '../../support/judges.js';
import { noise, prose } from '../../support/trees.js';

export const samplePath = (name) => join(PROJECT, 'samples/encrypted', name);
export const unpacked = (name) => gunzipSync(readFileSync(samplePath(`${name}.gz`)));
export const listingOf = (name) => entriesInManifest(String(unpacked(`${name}.json`)));

export const keyFile = (name) => readFileSync(samplePath(`${name}.key`));
export const rawKey = (name) => Buffer.from(String(keyFile(name)).trim(), 'hex');
const addKey = (version, name, descriptor = '-') =>
  `fsctl key . ${version} ${rawKey(name).toString('hex')} ${descriptor}`;

/** The guest's commands that give all keys to the file system in its working directory. */
export const addAllKeys = () => [
  addKey(1, 'a', new MasterKey(rawKey('a')).names[0].split(' ')[1]),
  addKey(1, 'b', '0123456789abcdef'),
  ...['a', 'c', 'd'].map((name) => addKey(2, name)),
];

export const ALL_KEYS = ['a', 'b', 'c', 'd'].map(keyFile);

const foldersOf = (name) =>
  listingOf(name)
    .map(({ path }) => path)
    .filter((path) => /^\/v[12][^/]*$/.test(path));
export const FOLDERS = foldersOf('f2fs');

export const ADDED = Buffer.concat([noise(5000), Buffer.alloc(9000), prose(3000)]);
export const LONG_NAME = 'L'.repeat(255);
export const LONG_TARGET = 't'.repeat(4093);

/** Makes each kind of change under each policy of a sample, whose copy is at `path`. */
export function editEveryFolder(path, name = 'f2fs', longestTarget = LONG_TARGET) {
  const change = (image) => {
    for (const folder of foldersOf(name)) {
      image.mkdir(`${folder}/New`);
      image.writeFile(`${folder}/New/Ädded`, ADDED);
      image.writeFile(`${folder}/${LONG_NAME}`, Buffer.from('long'));
      image.writeFile(`${folder}/text`, Buffer.from('replaced'));
      image.symlink('New/Ädded', `${folder}/new-link`);
      image.symlink(longestTarget, `${folder}/longest-link`);
      image.link(`${folder}/sparse`, `${folder}/New/hard`);
      image.set(`${folder}/sparse`, { length: 5_000_002 });
      image.move(`${folder}/Straße.TXT`, `${folder}/New/moved`);
      image.move(`${folder}/link`, `${folder}/empty`);
      image.move(`${folder}/Sub`, `${folder}/New/Sub`);
      for (let n = 0; n < 40; n++) image.mkdir(`${folder}/New/${'D'.repeat(100)}${n}`);
    }
    if (name !== 'f2fs') return;
    image.writeFile('/v2-xts/packed/new', prose(100_000));
    image.set('/v2-xts/packed/file', { length: 20_000 });
  };
  return editImage(path, change, { key: ALL_KEYS });
}
