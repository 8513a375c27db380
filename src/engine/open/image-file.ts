import { NO_BYTES } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { rememberingBlanks } from '../../mtd/store/blank-space.js';
import { type ByteSource, memorySource } from '../../mtd/store/source.js';
import type { Scratch } from '../../mtd/store/store.js';
import type { OpenWrapper, WrapperContext } from '../../mtd/wrappers/wrapper.js';
import { unwrap } from '../../mtd/wrappers/wrappers.js';
import { filesFor, type HostFile, type Platform } from '../platform.js';
import { FORMATS } from '../registry.js';

/** An image that is read on demand, so that it need not fit in memory. */
export interface ImageReader {
  readonly size: number;
  /** Is never asked for bytes past `size`. The bytes that it returns must not change afterwards. */
  read(offset: number, length: number): Uint8Array;
}

export type ImageBytes = Uint8Array | ImageReader;

/** A string is a path, which only a host with files can open. */
export type Input = ImageBytes | string;

/** An image's bytes, out of whatever they were packed in. */
export interface ImageFile extends HostFile {
  /** The file as it is stored. `source` is what lies inside its wrappers. */
  stored: ByteSource;
  /** Outermost first. */
  wrappers: readonly OpenWrapper[];
  /** Makes a temporary store, which is closed with the file. */
  scratch: Scratch;
}

export function isImageBytes(value: unknown): value is ImageBytes {
  if (ArrayBuffer.isView(value)) return true;
  const { size, read } = (value ?? {}) as Partial<ImageReader>;
  return Number.isSafeInteger(size) && (size as number) >= 0 && typeof read === 'function';
}

/** A short read would pass for the end of the image, and so for erased flash. */
function checkedSource(reader: ImageReader): ByteSource {
  const { size } = reader;
  const read = (offset: number, length: number): Uint8Array => {
    const wanted = Math.min(length, size - offset);
    if (wanted <= 0) return NO_BYTES;
    const bytes = reader.read(offset, wanted);
    if (bytes?.length === wanted) return bytes;
    throw new FlashfsError('io', `the image's read(${offset}, ${wanted}) did not return ${wanted} bytes`);
  };
  return { size, read };
}

/** The bytes as they are, wrappers and all. */
export function openStored(platform: Platform, input: Input): HostFile {
  if (typeof input === 'string') return filesFor(platform, input).open(input);
  if (!isImageBytes(input))
    throw new FlashfsError('usage', 'an image must be a Uint8Array, or an object with size and read()');
  const source = ArrayBuffer.isView(input) ? memorySource(input) : checkedSource(input);
  return { name: 'the image', source, close: () => undefined };
}

/** What to do about a tar or cpio archive: look for an image in it, or stop there. */
export type ArchiveHandling = Pick<WrapperContext, 'archive' | 'stopsAt'>;

export function holdsFileSystem(source: ByteSource): boolean {
  // Looking at the start alone is cheap, and settles most images before any format reads far.
  return [1, source.size].some((before) =>
    FORMATS.some((format) => format.find(source, { hints: {}, named: false, atStart: false, before })),
  );
}

/** Opens an image for reading. Close it when done. */
export async function openImageFile(
  platform: Platform,
  input: Input,
  archives: ArchiveHandling = {},
): Promise<ImageFile> {
  const file = openStored(platform, input);
  const resources: { close(): void }[] = [file];
  const scratch: Scratch = () => {
    const temporary = platform.scratch();
    resources.push(temporary);
    return temporary.store;
  };
  const close = (): void => {
    for (const resource of resources.splice(0)) resource.close();
  };
  try {
    const unwrapped = await unwrap(file.source, {
      name: file.name,
      scratch,
      gzip: platform.gzip,
      ...archives,
      fileSize: file.source.size,
      holdsFileSystem,
    });
    const source = rememberingBlanks(unwrapped.source);
    return { ...file, ...unwrapped, source, stored: file.source, scratch, close };
  } catch (error) {
    close();
    throw error;
  }
}
