// A file system on a medium in memory, which a test can mount again and again and inject faults into.

import { toText } from '../../src/base/names.js';
import { zlib } from '../../src/codecs/compression/zlib/zlib.js';
import { FORMATS } from '../../src/engine/registry.js';
import { fileSystemsIn } from '../../src/engine/ubi/choose.js';
import { isUbi } from '../../src/engine/ubi/format.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { mountOn } from '../../src/vfs/contract/format.js';
import { Operations } from '../../src/vfs/posix/operations.js';
import { walkVolume } from '../../src/vfs/tree/walk.js';
import { buildBytes, bytesOf } from './images.js';
import { contentOf, dir } from './trees.js';

/** Every format on each of its trial devices. */
export const TRIALS = FORMATS.flatMap((format) =>
  Object.entries(format.trialDevices ?? {}).map(([device, options]) => ({
    format,
    options,
    title: `${format.name} on ${device}`,
  })),
);
/** ext2 has no journal, so it neither survives a power cut nor keeps a history. */
export const LOGGED_TRIALS = TRIALS.filter(({ format }) => format.name !== 'ext2');

/**
 * Whether a trial gets a shorter run than the others. UBIFS has four devices, and its mounts attach UBI and replay a
 * journal, which is slow. `variable` is the environment variable that asks for a run of a given length.
 */
export const isShortened = ({ format }, variable) =>
  format.limits.title === 'UBIFS' && !process.env[variable];

/** What a search finds at the start; in UBI, the file system in its volume. */
export function foundIn(format, source) {
  const found = format.find(source, { hints: {}, before: 1, named: true, atStart: true });
  return found && isUbi({ format }) ? fileSystemsIn(source, [{ ...found, format }], {})[0] : found;
}

/** So low that UBI levels wear within a short test. */
const SETTINGS = { wearThreshold: 4 };

export class Device {
  time = 1_800_000_000;

  /** The geometry is detected once, so that it stays put whatever a fault then does to the image. */
  constructor(format, bytes, found = foundIn(format, memorySource(bytes))) {
    Object.assign(this, { format, found, medium: new Medium(new Overlay(memorySource(bytes))) });
  }

  static build({ format, options }, tree = dir()) {
    return new Device(format, buildBytes(format.name, tree, options));
  }

  get bytes() {
    return bytesOf(this.medium.store);
  }

  /** Good until this device changes. */
  clone() {
    return Object.assign(Object.create(Device.prototype), this, {
      medium: new Medium(new Overlay(this.medium.store)),
    });
  }

  /** For reading; whatever recovery does stays off the medium. */
  mount() {
    return mountOn(new Medium(new Overlay(this.medium.store)), this.found, { replay: true });
  }

  edit(options?) {
    const volume = mountOn(this.medium, this.found, { replay: true });
    const editor = volume.edit({
      now: () => this.time,
      resizable: true,
      settings: SETTINGS,
      zlib,
      report: () => undefined,
      ...options,
    });
    editor.replay();
    return new Operations(volume, editor);
  }
}

/** By path, all that a volume shows. */
export function snapshotOf(volume) {
  const snapshot = new Map();
  for (const { path, stat } of walkVolume(volume)) {
    const { ino, type, mode, uid, gid, mtime, nlink, size, device } = stat;
    const xattrs = [...volume.xattrs(ino)].map(([name, value]) => `${name}=${Buffer.from(value)}`).sort();
    const entry = { type, mode, uid, gid, mtime, xattrs: xattrs.join() };
    if (type === 'file')
      Object.assign(entry, { nlink, content: contentOf({ size, content: () => volume.read(ino) }) });
    if (type === 'symlink') entry.target = volume.readLink(ino);
    if (device) entry.device = `${device.major}:${device.minor}`;
    if (path !== '/lost+found') snapshot.set(toText(path), entry);
  }
  return snapshot;
}

export const errorsOf = (volume) => volume.check().filter(({ severity }) => severity === 'error');
