import { allocate, isFilled, NO_BYTES } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { formatSize, GIB, KIB } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import type { Store } from '../../store/store.js';
import type { WrapperContext } from '../wrapper.js';

const PAGE = 64 * KIB;

/** Twice a large eMMC. */
const MAX_SIZE = 128 * GIB;
/** What is not blank takes room. It may be this much, and more in proportion to the file. */
const FREE_ALLOWANCE = GIB;
/** Blank space packs almost without end, and takes time. With it, the contents may be this much, and more likewise. */
const BLANK_ALLOWANCE = 4 * GIB;
/** An image has a table, a superblock or a file long before this. */
const LONGEST_BLANK_START = GIB;
/** A little more than deflate can reach, so that no gzip file is refused for its ratio. */
const MAX_RATIO = 1100;

export function requireUnpackable(size: number): void {
  if (size > MAX_SIZE)
    throw new FlashfsError('limit', `it holds more than the limit of ${formatSize(MAX_SIZE)}`);
}

/** What a decoder has written. A page that repeats one byte, as holes and erased flash do, takes no room. */
export class Unpacked implements ByteSource {
  size = 0;
  /** For each full page, its number in the store, or the inverse (`~`) of the byte that fills it. */
  private readonly pages: number[] = [];
  private readonly lastPage = allocate(PAGE);
  private readonly store: Store;
  private readonly maxStored: number;
  private readonly maxSize: number;

  constructor({ scratch, fileSize }: WrapperContext) {
    this.store = scratch();
    this.maxStored = FREE_ALLOWANCE + MAX_RATIO * fileSize;
    this.maxSize = BLANK_ALLOWANCE + MAX_RATIO * fileSize;
  }

  readonly append = (bytes: Uint8Array): void => {
    requireUnpackable(this.size + bytes.length);
    for (let done = 0; done < bytes.length; ) {
      const at = this.size % PAGE;
      const part = bytes.subarray(done, done + PAGE - at);
      if (part.length < PAGE) this.lastPage.set(part, at);
      if (at + part.length === PAGE) this.addPage(at === 0 ? part : this.lastPage);
      this.size += part.length;
      done += part.length;
    }
  };

  read(offset: number, length: number): Uint8Array {
    const count = Math.min(length, this.size - offset);
    if (count <= 0) return NO_BYTES;
    const result = allocate(count);
    for (let done = 0; done < count; ) {
      const at = (offset + done) % PAGE;
      const part = Math.min(PAGE - at, count - done);
      const page: number | undefined = this.pages[Math.floor((offset + done) / PAGE)];
      if (page === undefined) result.set(this.lastPage.subarray(at, at + part), done);
      else if (page < 0) result.fill(~page, done, done + part);
      else result.set(this.store.read(page * PAGE + at, part), done);
      done += part;
    }
    return result;
  }

  knownFillEnd(value: number, from: number, limit: number): number {
    let page = Math.floor(from / PAGE);
    while (page * PAGE < limit && this.pages[page] === ~value) page++;
    return Math.max(from, page * PAGE);
  }

  private requireNoBlankBomb(): void {
    const advice = 'if it is an image, unpack it first';
    if (this.store.size === 0 && this.size >= LONGEST_BLANK_START)
      throw new FlashfsError('limit', `its first ${formatSize(LONGEST_BLANK_START)} is all blank; ${advice}`);
    if (this.size < this.maxSize) return;
    const limit = `${formatSize(BLANK_ALLOWANCE)} plus ${MAX_RATIO} times the file's size`;
    throw new FlashfsError(
      'limit',
      `with its blank space, it holds more than the limit of ${limit}; ${advice}`,
    );
  }

  private addPage(bytes: Uint8Array): void {
    if (isFilled(bytes, bytes[0])) {
      this.requireNoBlankBomb();
      this.pages.push(~bytes[0]);
      return;
    }
    if (this.store.size >= this.maxStored) {
      const limit = `${formatSize(FREE_ALLOWANCE)} plus ${MAX_RATIO} times the file's size`;
      throw new FlashfsError('limit', `apart from blank space, it holds more than the limit of ${limit}`);
    }
    this.pages.push(this.store.size / PAGE);
    this.store.write(this.store.size, bytes);
  }
}
