import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { type ByteSource, memorySource } from '../../mtd/store/source.js';
import type { Scratch } from '../../mtd/store/store.js';
import { isAndroidSparse, SparseSource } from '../../mtd/wrappers/sparse/source.js';
import { readToEnd, STDIN, takeStdin } from '../../node/descriptors.js';
import { type FileIdentity, storageAt } from '../../node/file-identity.js';
import type { FileVersion } from '../../node/file-version.js';
import { closeSync, fstatSync, openSync } from '../../node/files.js';
import { FileSource } from '../../node/image/file-source.js';
import { type FileStore, scratchStore } from '../../node/image/file-store.js';
import { gunzip, isGzip } from '../../node/image/gzip.js';
import { interruptible } from '../../node/process/interrupt.js';
import { systemError } from '../../node/system-error.js';

/** A path, `-` for standard input, or the bytes themselves. */
export type ImageInput = string | Uint8Array;

/** An image's bytes, out of whatever they were packed in. */
export interface ImageFile {
  name: string;
  source: ByteSource;
  /** Of the file on the host, if the bytes come from one. */
  identity?: FileIdentity;
  version?: FileVersion;
  gzip: boolean;
  sparse?: SparseSource;
  /** Makes a temporary store, which is closed with the file. */
  scratch: Scratch;
  close(): void;
}

/** What has to be closed in the end. */
class Resources {
  private readonly closers: (() => void)[] = [];

  open(path: string): number {
    const fd = openSync(path, 'r');
    this.closers.push(() => closeSync(fd));
    return fd;
  }

  scratch(): FileStore {
    const { store, close } = scratchStore();
    this.closers.push(close);
    return store;
  }

  readonly close = (): void => {
    for (const close of this.closers.splice(0)) close();
  };
}

function openRaw(input: ImageInput, name: string, resources: Resources): ByteSource {
  if (typeof input !== 'string') return memorySource(input);
  try {
    const fd = input === '-' ? takeStdin() : resources.open(input);
    const stats = fstatSync(fd);
    if (stats.isDirectory())
      throw new FlashfsError('invalid', `${escapeControls(name)} is a folder, not an image`);
    if (fd !== STDIN && (stats.isFile() || stats.isBlockDevice())) return new FileSource(fd, name);
    const store = resources.scratch();
    interruptible(() => {
      for (const bytes of readToEnd(fd)) store.write(store.size, bytes);
    });
    return store;
  } catch (error) {
    throw systemError(error, `read ${name}`);
  }
}

/** Undefined for a firmware file that merely starts with something gzipped, such as its kernel. */
async function unzip(raw: ByteSource, name: string, resources: Resources): Promise<ByteSource | undefined> {
  const store = resources.scratch();
  return (await gunzip(raw, store, name)) ? store : undefined;
}

/** Opens an image for reading. */
export async function openImageFile(input: ImageInput): Promise<ImageFile> {
  const name = typeof input !== 'string' ? 'the image' : input === '-' ? 'standard input' : input;
  const resources = new Resources();
  try {
    const packed = openRaw(input, name, resources);
    const unzipped = isGzip(packed) ? await unzip(packed, name, resources) : undefined;
    const plain = unzipped ?? packed;
    const sparse = isAndroidSparse(plain) ? new SparseSource(plain, name) : undefined;
    const identity = typeof input === 'string' ? storageAt(input === '-' ? STDIN : input) : undefined;
    const version = packed instanceof FileSource ? packed.version : undefined;
    return {
      name,
      identity,
      version,
      source: sparse ?? plain,
      gzip: unzipped !== undefined,
      sparse,
      scratch: () => resources.scratch(),
      close: resources.close,
    };
  } catch (error) {
    resources.close();
    throw error;
  }
}
