import { closeSync, ftruncateSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isFilled } from '../../base/bytes.js';
import { KIB, MIB } from '../../base/numbers.js';
import { Overlay } from '../../mtd/overlay.js';
import { piecesOf, type Store } from '../../mtd/store.js';
import { writeAll } from '../descriptors.js';
import { systemError } from '../system-error.js';
import { FileSource } from './file-source.js';

/** How much is gathered in memory before it goes to the file. */
const BUFFERED = 8 * MIB;
const HOLE_UNIT = 16 * KIB;

/** A store in a file that starts out empty. Runs of zeros stay holes. The caller closes the descriptor. */
export class FileStore implements Store {
  private readonly fd: number;
  private readonly name: string;
  private file: FileSource;
  private overlay: Overlay;
  private buffered = 0;

  constructor(fd: number, name: string) {
    this.fd = fd;
    this.name = name;
    this.file = new FileSource(fd, name, 0);
    this.overlay = new Overlay(this.file);
  }

  get size(): number {
    return this.overlay.size;
  }

  read(offset: number, length: number): Uint8Array {
    return this.overlay.read(offset, length);
  }

  write(offset: number, bytes: Uint8Array): void {
    this.overlay.write(offset, bytes);
    this.buffered += bytes.length;
    if (this.buffered > BUFFERED) this.flush();
  }

  fill(offset: number, length: number, value: number): void {
    this.overlay.fill(offset, length, value);
  }

  resize(size: number): void {
    this.flush();
    this.truncate(size);
  }

  flush(): void {
    try {
      for (const range of this.overlay.changes()) {
        for (const { offset, bytes } of piecesOf(this.overlay, range)) this.writeAroundHoles(offset, bytes);
      }
    } catch (error) {
      throw systemError(error, `write ${this.name}`);
    }
    this.truncate(this.size);
  }

  private truncate(size: number): void {
    try {
      ftruncateSync(this.fd, size);
    } catch (error) {
      throw systemError(error, `write ${this.name}`);
    }
    this.file = new FileSource(this.fd, this.name, size);
    this.overlay = new Overlay(this.file);
    this.buffered = 0;
  }

  private writeAroundHoles(offset: number, bytes: Uint8Array): void {
    let from = 0;
    for (let at = 0; at < bytes.length; at += HOLE_UNIT) {
      const unit = bytes.subarray(at, at + HOLE_UNIT);
      if (!isFilled(unit, 0) || !isFilled(this.file.read(offset + at, unit.length), 0)) continue;
      writeAll(this.fd, bytes.subarray(from, at), offset + from);
      from = at + unit.length;
    }
    writeAll(this.fd, bytes.subarray(from), offset + from);
  }
}

export interface Scratch {
  store: FileStore;
  close(): void;
}

/** A store in a temporary file that has no name, so nothing is left however the program ends. */
export function scratchStore(): Scratch {
  const name = `a temporary file in ${tmpdir()}`;
  try {
    const folder = mkdtempSync(join(tmpdir(), 'flashfs-'));
    const fd = openSync(join(folder, 'scratch'), 'wx+', 0o600);
    const remove = (): void => rmSync(folder, { recursive: true, force: true });
    // Windows cannot remove a file that is open.
    if (process.platform !== 'win32') remove();
    const close = (): void => {
      closeSync(fd);
      remove();
    };
    return { store: new FileStore(fd, name), close };
  } catch (error) {
    throw systemError(error, `create ${name}`);
  }
}
