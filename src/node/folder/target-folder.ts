import {
  type BigIntStats,
  chmodSync,
  lstatSync,
  mkdirSync,
  renameSync,
  rmdirSync,
  unlinkSync,
} from 'node:fs';
import { type ByteString, fromText, printable } from '../../base/names.js';
import { PERMISSION_MASK } from '../../vfs/contract/inode.js';
import { joinPath } from '../../vfs/posix/path.js';
import { toBuffer } from '../buffers.js';
import { type FileIdentity, identityOf } from '../file-identity.js';
import { errnoOf } from '../system-error.js';
import { asRefusal, Refusal } from './refusal.js';
import { isSafeName } from './safe-name.js';

/** The mode of a folder while it is filled: ours to write, and closed to those who could plant a symlink. */
export const WORKING_MODE = 0o700;

/**
 * A real folder at or below the destination, and the only way to make an entry in it.
 *
 * Nothing escapes because a name is one component, creation is exclusive and so follows no symlink,
 * and what this run has placed is never replaced: a path that led to a real folder keeps doing so.
 */
export class TargetFolder {
  readonly hostPath: ByteString;
  /** The inodes placed here, to tell them from older entries. A new folder has no older entries. */
  private readonly placed: Set<FileIdentity> | undefined;
  /** The files that are being read, which no entry may replace. */
  private readonly inputs: readonly FileIdentity[];

  constructor(hostPath: ByteString, isNew: boolean, inputs: readonly FileIdentity[]) {
    this.inputs = inputs;
    this.hostPath = hostPath;
    this.placed = isNew ? undefined : new Set();
  }

  /** Whether this run has made the folder, so that nothing older can be in the way. */
  get isNew(): boolean {
    return this.placed === undefined;
  }

  pathOf(name: ByteString): ByteString {
    if (!isSafeName(name)) throw new Refusal('unsafe-name', `'${printable(name)}' is not a safe name`);
    return joinPath(this.hostPath, name);
  }

  /** Makes anything but a folder. `create` must fail with EEXIST if the name is taken. */
  place(name: ByteString, create: (path: Buffer) => void): void {
    const path = toBuffer(this.pathOf(name));
    const older = this.tryCreate(path, create);
    if (older?.isDirectory()) {
      remove(path, older);
      create(path);
    } else if (older) this.replace(path, create);
    this.remember(path);
  }

  /** Makes a folder, or takes over the one that is there. */
  placeFolder(name: ByteString): TargetFolder {
    const hostPath = this.pathOf(name);
    const path = toBuffer(hostPath);
    const older = this.tryCreate(path, () => mkdirSync(path, WORKING_MODE));
    if (older?.isDirectory()) {
      unlockFolder(path, Number(older.mode));
    } else if (older) {
      remove(path, older);
      mkdirSync(path, WORKING_MODE);
    }
    this.remember(path);
    return new TargetFolder(hostPath, !older?.isDirectory(), this.inputs);
  }

  /** The older entry stays until the new one is whole, since the disk may fill up or the content be damaged. */
  private replace(path: Buffer, create: (path: Buffer) => void): void {
    const staged = toBuffer(this.pathOf(fromText(`.flashfs-${Math.random().toString(36).slice(2)}.tmp`)));
    create(staged);
    try {
      // A rename over it would make ext4 flush each file.
      unlinkSync(path);
      renameSync(staged, path);
    } catch (error) {
      unlinkSync(staged);
      throw error;
    }
  }

  /** Returns the older entry that is in the way, if there is one. */
  private tryCreate(path: Buffer, create: (path: Buffer) => void): BigIntStats | undefined {
    try {
      create(path);
      return undefined;
    } catch (error) {
      if (errnoOf(error) !== 'EEXIST') throw error;
    }
    const existing = lstatSync(path, { bigint: true });
    if (this.inputs.includes(identityOf(existing)))
      throw new Refusal(
        'input-in-the-way',
        'it would replace the image that is being read; extract into another folder',
      );
    if (this.placed && !this.placed.has(identityOf(existing))) return existing;
    throw new Refusal(
      'name-collision',
      'the host cannot tell this name from an earlier one; use a tar archive',
    );
  }

  private remember(path: Buffer): void {
    this.placed?.add(identityOf(lstatSync(path, { bigint: true })));
  }
}

/** Lets the owner fill a read-only folder. Returns whether its mode was changed. */
export function unlockFolder(path: Buffer, mode: number): boolean {
  if ((mode & WORKING_MODE) === WORKING_MODE) return false;
  try {
    chmodSync(path, (mode & PERMISSION_MASK) | WORKING_MODE);
    return true;
  } catch (error) {
    // Somebody else's folder: what cannot be written there is reported entry by entry.
    if (asRefusal(error)) return false;
    throw error;
  }
}

function remove(path: Buffer, stat: BigIntStats): void {
  try {
    if (stat.isDirectory()) rmdirSync(path);
    else unlinkSync(path);
  } catch (error) {
    const errno = errnoOf(error);
    if (errno !== 'ENOTEMPTY' && errno !== 'EEXIST') throw error;
    throw new Refusal('folder-in-the-way', 'a folder of this name exists and is not empty');
  }
}
