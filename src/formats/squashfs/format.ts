// The plugin, and the search for a superblock, which may lie at any byte of a firmware file.

import { indexOfBytes, isFilled } from '../../base/bytes.js';
import { encodeUtf8 } from '../../base/names.js';
import { alignUp, hex, MIB } from '../../base/numbers.js';
import { findCodedPages } from '../../mtd/chip/detect/locate.js';
import { type Disk, SECTOR_SIZE } from '../../mtd/chip/disk.js';
import type { NandFlash } from '../../mtd/chip/nand.js';
import { searchWindows } from '../../mtd/store/blank-space.js';
import { type ByteSource, peekAt, sliceSource } from '../../mtd/store/source.js';
import type { Format, Found, Search } from '../../vfs/contract/format.js';
import { prepareCompressor } from './compression.js';
import { BIG_ENDIAN_MAGIC, LIMITS, MAGIC, PADDING, VENDOR_MAGICS } from './layout.js';
import { DUMP_LEGEND } from './legend.js';
import { placeOnNand } from './nand.js';
import { diskStorage, nandStorage } from './storage.js';
import { compressorOf, endIsInPlace, hasFalseGzipId, nameVariant, superblockAt } from './superblock.js';
import { SquashfsVolume } from './volume.js';

/** Each offset below `before` at which one of the magics starts. Those of one magic come in order. */
function* offsetsOf(source: ByteSource, magics: readonly string[], before: number): Generator<number> {
  const patterns = magics.map(encodeUtf8);
  const end = Math.min(before, source.size);
  for (const base of searchWindows(source, 0, end)) {
    // The caller reads between the yields, which spoils a peeked window.
    const window = peekAt(source, base, Math.min(MIB, end - base) + MAGIC.length - 1);
    const offsets: number[] = [];
    for (const pattern of patterns) {
      for (let at = indexOfBytes(window, pattern); at >= 0; at = indexOfBytes(window, pattern, at + 1))
        offsets.push(base + at);
    }
    yield* offsets;
  }
}

function foundAt(source: ByteSource, offset: number, search: Search): Found | undefined {
  const { hints, nand } = search;
  const stored = superblockAt(source, offset);
  const image = sliceSource(source, offset);
  const isInOnePiece = stored !== undefined && endIsInPlace(image, stored);
  // Under a NAND controller's code, the superblock itself may have flipped bits.
  const coded = nand || (stored && !isInOnePiece) ? findCodedPages(source, offset, search) : undefined;
  const corrected = coded && sliceSource(coded.dataView(), coded.dataBefore(offset));
  const sb = corrected ? superblockAt(corrected, 0) : stored;
  if (!sb || hasFalseGzipId(corrected ?? image, sb)) return undefined;
  const prepare = (): Promise<void> => prepareCompressor(compressorOf(sb));
  const onNand = isInOnePiece && !coded ? undefined : placeOnNand(source, offset, sb, hints, coded);
  if (onNand) {
    const { placement, ...span } = onNand;
    const mount = (flash: NandFlash): SquashfsVolume =>
      new SquashfsVolume(sb, (note) => nandStorage(flash, placement, sb.blockSize, hints, note));
    return { ...span, device: { kind: 'nand', ...placement.geometry }, prepare, mount };
  }
  const used = Math.min(sb.bytesUsed, image.size);
  const padding = image.read(used, alignUp(used, PADDING) - used);
  const size = isFilled(padding, 0) ? used + padding.length : used;
  return {
    offset,
    size,
    device: { kind: 'disk', blockSize: SECTOR_SIZE, blockCount: Math.ceil(size / SECTOR_SIZE) },
    prepare,
    mount: (disk: Disk, { batch }) => new SquashfsVolume(sb, () => diskStorage(disk, sb.blockSize), batch),
  };
}

/** Boot loaders and kernels end long before this. */
const SEARCHED_FOR_VARIANTS = 256 * MIB;

export const squashfs: Format = {
  name: 'squashfs',
  description: 'SquashFS 4, to read and check',
  limits: LIMITS,
  get dumpLegend() {
    return DUMP_LEGEND;
  },
  options: [],
  find(source, search) {
    // A controller may put a few bytes of its own before the data, and the file system starts with its page.
    const reach = search.before + (search.nand?.layout.data?.[0].start ?? 0);
    for (const offset of offsetsOf(source, [MAGIC], Math.ceil(reach))) {
      const found = foundAt(source, offset, search);
      if (found && found.offset < search.before) return found;
    }
    return undefined;
  },
  explain(source) {
    for (const offset of offsetsOf(
      source,
      [MAGIC, BIG_ENDIAN_MAGIC, ...VENDOR_MAGICS],
      SEARCHED_FOR_VARIANTS,
    )) {
      const variant = nameVariant(sliceSource(source, offset));
      const place = offset === 0 ? `this is ${variant}` : `at ${hex(offset)} it has ${variant}`;
      if (variant)
        return `${place}; flashfs reads only standard SquashFS 4.0, so try unsquashfs or sasquatch`;
    }
    return undefined;
  },
};
