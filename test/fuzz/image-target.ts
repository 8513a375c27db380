// Damages the structures of small images, and does to each result all that the commands do.

import { FlashfsError } from '../../src/base/errors.js';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import { requireUndamaged } from '../../src/engine/edit/edit.js';
import { Image } from '../../src/engine/image.js';
import { mountLocated } from '../../src/engine/open/mounted-image.js';
import { locateAll } from '../../src/engine/open/select.js';
import { portablePlatform } from '../../src/engine/platform.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { checkVolume, editorWith, volumeWith } from '../../src/vfs/contract/capabilities.js';
import { Operations } from '../../src/vfs/posix/operations.js';
import { Device, TRIALS } from '../support/device.js';
import { bytesOf } from '../support/images.js';
import { ACL, dir, file, noise, prose, special, symlink } from '../support/trees.js';
import { mutate } from './mutate.js';

/** A file may be as large as it claims, and all holes; reading those takes time but finds nothing. */
const LARGEST_READ = 1 << 24;
const TIME = 1_800_000_000;
const NEW_FILE = { type: 'file', mode: 0o644, uid: 0, gid: 0, atime: TIME, mtime: TIME, ctime: TIME };

export function seedTree(limits) {
  const xattrs = limits.xattrs ? { xattrs: { 'user.a': 'b', 'system.posix_acl_access': ACL } } : {};
  const linked = file(prose(9000), xattrs);
  return dir({
    a: dir({ b: dir({ small: file('hello'), old: file(prose(700)) }), text: linked }),
    ...(limits.hardLinks && { same: linked }),
    holes: file(Buffer.concat([noise(600), Buffer.alloc(9000), noise(100)])),
    link: symlink('a/text'),
    tty: special('char', { device: { major: 5, minor: 1 } }),
  });
}

/** A built image that was then used, and is left without an unmount unless `unmount` is set. */
export function usedDevice(trial, { unmount = false, tree = seedTree(trial.format.limits) } = {}) {
  const device = Device.build(trial, tree);
  const fs = device.edit();
  fs.write('/a/text', 4000, noise(300));
  fs.rename('/a/b/small', '/moved');
  fs.remove('/a/b/old');
  fs.editor.sync();
  fs.create('/late', NEW_FILE);
  fs.write('/late', 0, prose(5000));
  fs.truncate('/late', 4500);
  fs.fsync('/late');
  if (unmount) fs.editor.close();
  return device;
}

export const trialsOf = (name) => TRIALS.filter(({ format }) => format.name === name);

const ignore = () => undefined;

function refusalsIgnored(work) {
  try {
    work();
  } catch (error) {
    if (!(error instanceof FlashfsError)) throw error;
  }
}

function drain(items) {
  for (const _ of items);
}

function readAll(image) {
  const files = image.list('/', { recursive: true }).filter(({ type }) => type === 'file');
  for (const { path } of files) refusalsIgnored(() => image.extents(path));
  if (files.every(({ size }) => size < LARGEST_READ)) image.extractTar(ignore);
}

function openEditor({ volume }) {
  return volumeWith(volume, 'edit').edit({ now: () => TIME, resizable: true, zlib, report: ignore });
}

function change(mounted) {
  requireUndamaged(mounted);
  const editor = openEditor(mounted);
  editor.replay();
  const fs = new Operations(mounted.volume, editor);
  refusalsIgnored(() => fs.create('/new', NEW_FILE));
  refusalsIgnored(() => fs.write('/a/text', 100, noise(5000)));
  refusalsIgnored(() => fs.rename('/a/b', '/c'));
  refusalsIgnored(() => fs.remove('/holes'));
  editor.collect({ blocks: 1 });
  editor.close();
}

function repair(mounted) {
  checkVolume(mounted.volume);
  const editor = openEditor(mounted);
  editorWith({ volume: mounted.volume, editor }, 'repair').repair();
  editor.replay();
  editor.close();
}

const USES = [
  (image) => [image.info(), image.pending(), readAll(image)],
  (image) => drain(image.dump()),
  (image) => image.history(),
  (image) => image.diskUsage(),
  (image) => image.map(),
  (_, mounted) => change(mounted),
  (_, mounted) => repair(mounted),
];

/** Every case is detected, mounted and checked, and then put to one use. */
export async function useImage(source, random, options = {}) {
  const [located] = locateAll(source, 'case', {});
  const mounted = await mountLocated(
    portablePlatform,
    { name: 'case', source, wrappers: [], close: ignore },
    located,
    options,
  );
  const image = new Image(mounted);
  const use = random.pick(USES);
  const checksFirst = random.below(2) === 0;
  let findings = checksFirst ? image.check() : image.findings();
  refusalsIgnored(() => use(image, mounted));
  if (!checksFirst && !mounted.partition.overlay.changed) findings = image.check();
  return findings.some(({ severity }) => severity === 'error') ? 'damaged' : 'read';
}

function damage(store, { kinds, device }, random, reseal) {
  const records = random.pick(kinds);
  const record = random.pick(records);
  const read = ({ offset, length }) => Buffer.from(store.read(offset, Math.min(length, 1 << 16)));
  const choice = random.below(20);
  if (choice === 0) return store.resize(record.offset + random.below(record.length + 1));
  if (choice === 1)
    return store.fill(record.offset, Math.min(record.length, 1 << 16), random.pick([0, 0xff]));
  if (choice === 2) return store.write(record.offset, read(random.pick(records)).subarray(0, record.length));
  store.write(record.offset, mutate(read(record), random));
  if (choice > 5) reseal(store, record, device);
}

/**
 * `reseal(store, record, device)` recomputes the checksums over a damaged structure.
 * `options` are those to open the image with.
 * `places(device)` lists the `{kind, offset, length}` to damage; by default, what `dump` shows.
 */
export function imageTarget({
  devices,
  options,
  reseal = ignore,
  places = (device) => device.mount().dump({}),
}) {
  const seeds = devices.map((device) => {
    const kinds = new Map();
    for (const record of places(device)) kinds.set(record.kind, [...(kinds.get(record.kind) ?? []), record]);
    return { device, kinds: [...kinds.values()] };
  });
  return (random) => {
    const seed = random.pick(seeds);
    const store = new Overlay(seed.device.medium.store);
    const whole = store.size;
    for (let count = random.pick([1, 1, 2, 4]); count > 0 && store.size === whole; count--)
      damage(store, seed, random, reseal);
    return { input: () => bytesOf(store), run: () => useImage(store, random, options) };
  };
}
