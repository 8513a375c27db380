// Fetches nodes from the volume, and verifies them.
import { NO_BYTES } from '../../../base/bytes.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { alignDown } from '../../../base/numbers.js';
import type { OnPageFault } from '../../../mtd/chip/flash.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { HEADER, LE, NODE_ALIGNMENT, NODE_NAMES, NODE_TYPE } from '../layout.js';
import { type Branch, decodeIndex, type IndexNode } from '../structures/index-node.js';
import { compareKeys, describeKey, type Key, keyOfNode } from '../structures/key.js';
import { decodeEntry, type EntryNode } from '../structures/leaves.js';
import { describePlace, findNodeFault, NODE_FAULTS, type Place } from '../structures/node.js';
import { type Scan, scanLeb } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';

/** Small nodes lie side by side, so pages are kept to save reading and correcting each one several times. */
const CACHED_PAGES = 256;
/** For a bare image or NOR, which have no pages to correct. */
const LEAST_CACHED_LENGTH = 4096;

interface CachedPage {
  bytes: Uint8Array;
  hasFailed: boolean;
}

export class NodeReader {
  readonly device: LebDevice;
  readonly sb: Superblock;
  /** Set by the editor: the bytes of a node that is, wholly or in part, still in a write buffer. */
  buffered?: (place: Place) => Uint8Array | undefined;
  /** Told of a node that lies on a page beyond correction. Its CRC may hold all the same. */
  onFailedPage?: (branch: Place & { key?: Key }, isIntact: boolean) => void;
  private hasFailedPage = false;
  private readonly pageSize: number;
  private readonly pages = new Map<number, CachedPage>();
  /** The device's count of operations when the pages were read. Any change makes them stale. */
  private cachedAt = 0;

  constructor(device: LebDevice, sb: Superblock) {
    this.device = device;
    this.sb = sb;
    const isNand = !device.isBare && device.writeSize > NODE_ALIGNMENT;
    this.pageSize = isNand ? device.writeSize : LEAST_CACHED_LENGTH;
  }

  /** A whole LEB, to keep. */
  leb(lnum: number): Uint8Array {
    return this.device.read(lnum, 0, this.sb.lebSize);
  }

  /** Whether a page of the LEB, from `start` on, has more flipped bits than its ECC corrects. */
  hasFailedPageFrom(lnum: number, start: number): boolean {
    return this.lebWithFailures(lnum).failed.some((page) => page + this.sb.minIoSize > start);
  }

  /** The start of a LEB, valid until the next read, and the offsets of its pages that are beyond correction. */
  lebWithFailures(lnum: number, length: number = this.sb.lebSize): { bytes: Uint8Array; failed: number[] } {
    const failed: number[] = [];
    const bytes = this.device.peek(lnum, 0, length, (offs, state) => {
      if (state === 'uncorrectable') failed.push(offs);
    });
    return { bytes, failed };
  }

  scan(lnum: number, start = 0): Scan {
    return scanLeb(this.leb(lnum), lnum, start, this.sb.minIoSize);
  }

  imageOffset({ lnum, offs }: Omit<Place, 'len'>): number | undefined {
    return lnum < this.device.lebCount ? this.device.imageOffset(lnum, offs) : undefined;
  }

  /** Throws `corrupt` unless the node is sound. */
  index({ lnum, offs, len }: Place): IndexNode {
    return this.decode({ lnum, offs, len }, NODE_TYPE.index, (node) => decodeIndex(node, this.sb));
  }

  /** Gives `decode` the leaf's bytes, which are valid until the next read. Throws `corrupt` unless the leaf is sound. */
  leaf<T>(branch: Branch, decode: (node: Uint8Array) => T): T {
    return this.decode(branch, branch.key.type, (node) => decode(requireKey(node, branch)));
  }

  /** For an entry that garbage collection may have taken away, so that its absence is no damage. */
  entryIfPresent(branch: Branch): EntryNode | undefined {
    return unlessCorrupt(() => decodeEntry(requireKey(verified(this.peek(branch), branch.key.type), branch)));
  }

  private decode<T>(place: Place, type: number, decode: (node: Uint8Array) => T): T {
    const node = this.peek(place);
    if (this.hasFailedPage) this.onFailedPage?.(place, !findNodeFault(node));
    const onDamage = (reason: string): never => {
      const { device } = this;
      const isCutOff =
        place.lnum >= device.lebCount || place.offs + place.len > device.storedLength(place.lnum);
      const why = isCutOff ? 'the image ends before it does' : reason;
      throw corrupt(`the ${NODE_NAMES[type]} node at ${describePlace(place)} cannot be read: ${why}`);
    };
    return unlessCorrupt(() => decode(verified(node, type)), onDamage) as T;
  }

  private peek(place: Place): Uint8Array {
    const { lnum, offs, len } = place;
    this.hasFailedPage = false;
    if (lnum >= this.device.lebCount) return NO_BYTES;
    const buffered = this.buffered?.(place);
    if (buffered) return buffered;
    const start = alignDown(offs, this.pageSize);
    if (offs + len > start + this.pageSize) return this.device.peek(lnum, offs, len, this.onPageFault);
    const page = this.page(lnum, start);
    this.hasFailedPage = page.hasFailed;
    return page.bytes.subarray(offs - start, offs - start + len);
  }

  private page(lnum: number, start: number): CachedPage {
    const { device, pages } = this;
    if (this.cachedAt !== device.operations || pages.size > CACHED_PAGES) pages.clear();
    this.cachedAt = device.operations;
    const address = lnum * device.lebSize + start;
    let page = pages.get(address);
    if (!page) {
      const bytes = device.read(
        lnum,
        start,
        Math.min(this.pageSize, device.lebSize - start),
        this.onPageFault,
      );
      page = { bytes, hasFailed: this.hasFailedPage };
      pages.set(address, page);
    }
    return page;
  }

  private readonly onPageFault: OnPageFault = (_, state) => {
    if (state === 'uncorrectable') this.hasFailedPage = true;
  };
}

function verified(node: Uint8Array, type: number): Uint8Array {
  const fault = findNodeFault(node);
  if (fault) throw corrupt(NODE_FAULTS[fault]);
  if (HEADER.get('type', node, LE) !== type || HEADER.get('len', node, LE) !== node.length)
    throw corrupt('another node lies there');
  return node;
}

function requireKey(node: Uint8Array, { key }: Branch): Uint8Array {
  if (compareKeys(keyOfNode(node), key) !== 0) throw corrupt(`it is not ${describeKey(key)}`);
  return node;
}
