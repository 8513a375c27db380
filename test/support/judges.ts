// The outside judges: a real Linux kernel, and the reference images in a `shared` folder beside the checkout.
import { isUtf8 } from 'node:buffer';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { hasProgram, PROJECT, run } from './cli.js';

export const SHARED = join(PROJECT, '../shared');
export const hasCorpus = existsSync(join(SHARED, 'corpus'));
export const hasKernel = hasProgram('qemu-system-x86_64');
export const LINUX_VM = join(PROJECT, 'test/judges/tools/linux-vm');
const KERNEL_MOUNT = join(PROJECT, 'test/judges/tools/kernel-mount');

/** The images in a folder, each with the manifest beside it. */
export function imagesIn(folder) {
  return (existsSync(folder) ? readdirSync(folder) : [])
    .filter((name) => name.endsWith('.json'))
    .map((name) => {
      const path = join(folder, name.replace(/json$/, 'img.gz'));
      const manifest = JSON.parse(readFileSync(join(folder, name), 'utf8'));
      return {
        name: name.replace(/\.json$/, ''),
        path,
        manifest,
        bytes: () => gunzipSync(readFileSync(path)),
      };
    });
}

export const corpus = (format) => imagesIn(join(SHARED, 'corpus', format));
export const corpusImage = (format, name) => corpus(format).find((image) => image.name === name);

/** The tree that Linux sees. Fails the test if the kernel complains. */
export function kernelSees(type, path, flags = []) {
  const result = run(KERNEL_MOUNT, [type, path, ...flags]);
  expect(result.status, result.stderr).toBe(0);
  return result.json();
}

const ABOUT_FILE_SYSTEMS = /F2FS|EXT4|JBD2|WARNING:|BUG/;
const ROUTINE =
  /mounted filesystem|unmounting|mounting ext[23]|recovery complete|orphan|supports timestamps|Mounted with|nat_bits|Using encoding|data=journal disables|checkpoint: version =|recover fsync data on readonly/;

function decoded(entry, key) {
  const bytes = Buffer.from(entry[`${key}Hex`] ?? '', 'hex');
  if (!(`${key}Hex` in entry)) return entry;
  const { [`${key}Hex`]: hex, ...rest } = entry;
  return { ...rest, [key]: bytes.toString(), ...(!isUtf8(bytes) && { [`${key}Hex`]: hex }) };
}

/** The output of the guest's `manifest`, as entries. */
export const entriesInManifest = (text) =>
  JSON.parse(text).map((entry) => decoded(decoded(entry, 'path'), 'target'));

/**
 * The tree that Linux sees on each disk, from one boot. It changes the images. `script` runs on the mounted disk
 * first; with `cut`, the power goes while it is still mounted.
 */
export function kernelSeesEach(at, disks) {
  const lines = disks.flatMap(({ type = 'ext4', options = 'rw', script = 'true', cut }, index) => [
    `modprobe ${type}; mkdir /mnt/${index}; mount -t ${type} -o ${options} /dev/vd${String.fromCharCode(97 + index)} /mnt/${index}`,
    `cd /mnt/${index}; ${script}; cd /host; manifest /mnt/${index} >tree${index}.json`,
    cut ? 'sync' : `umount /mnt/${index}`,
  ]);
  writeFileSync(at('guest'), ['set -e', 'modprobe quota_v2', ...lines].join('\n'));
  const result = run(LINUX_VM, [at(), at('guest'), ...disks.map(({ path }) => path)]);
  const log = readFileSync(at('kernel.log'), 'utf8').split('\n');
  expect(log.filter((line) => ABOUT_FILE_SYSTEMS.test(line) && !ROUTINE.test(line))).toEqual([]);
  expect(result.status, result.stdout).toBe(0);
  const trees = disks.map((_, index) => entriesInManifest(readFileSync(at(`tree${index}.json`), 'utf8')));
  expect(trees.flat().filter((entry) => 'error' in entry)).toEqual([]);
  return trees;
}
