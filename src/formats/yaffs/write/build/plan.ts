// Turns build options into a geometry, refusing what makes no sense.
import type { Endian } from '../../../../base/bytes.js';
import { FlashfsError } from '../../../../base/errors.js';
import { isPowerOfTwo, KIB } from '../../../../base/numbers.js';
import { layoutToWrite, SIMPLE_SCHEMES } from '../../../../mtd/chip/ecc-choice.js';
import { HAMMING_BYTES, HAMMING_STEP } from '../../../../mtd/chip/hamming.js';
import { hammingEcc, linuxEccLayout, smartMediaOrder } from '../../../../mtd/chip/hamming-layouts.js';
import {
  freeOffsets,
  type PageEcc,
  type PageLayout,
  type PageShape,
  unclaimedBadMark,
} from '../../../../mtd/chip/page-layout.js';
import {
  type FormatOptions,
  OPTIONS,
  type OptionSpec,
  requireOneEccOption,
} from '../../../../vfs/contract/options.js';
import { MTD_SPARE, SPARE, TAGS, TAGS_ECC } from '../../layout.js';
import { pagesPerBlockOf } from '../../probe/find.js';
import { ENDIANS, type Geometry, run, USUAL_PAGES_PER_BLOCK } from '../../structures/geometry.js';

export interface YaffsOptions extends FormatOptions {
  tagsLayout?: string;
  tagsEcc?: 'on' | 'off';
  tagsEndian?: Endian;
  cpuEndian?: Endian;
  dataEcc?: 'none' | 'hamming' | 'smartmedia';
  dataEccOffset?: number;
  checkpoint?: boolean;
  pointerBits?: number;
}

export const YAFFS_OPTIONS = {
  tagsLayout: {
    name: 'tagsLayout',
    kind: 'text',
    help: 'the OOB ranges that hold split tags, like 2:6,16:22',
    replacedBy: ['ecc'],
  },
  tagsEcc: {
    name: 'tagsEcc',
    kind: 'text',
    help: 'whether tags have an ECC; on if it fits',
    choices: ['on', 'off'],
    replacedBy: ['ecc'],
  },
  tagsEndian: {
    name: 'tagsEndian',
    kind: 'text',
    help: 'byte order of the tags, if not --endian',
    choices: ENDIANS,
  },
  cpuEndian: {
    name: 'cpuEndian',
    kind: 'text',
    help: "the CPU's byte order, if it differs from the order that Yaffs stores",
    choices: ENDIANS,
  },
  dataEcc: OPTIONS.dataEcc,
  dataEccOffset: { ...OPTIONS.dataEccOffset, replacedBy: ['ecc'] },
  checkpoint: {
    name: 'checkpoint',
    kind: 'flag',
    help: 'write a checkpoint, which spares the next mount a scan; it becomes wrong if flashing skips a bad block',
  },
  pointerBits: {
    name: 'pointerBits',
    kind: 'number',
    help: "32 or 64: the target's pointer size, which a checkpoint depends on",
  },
} as const satisfies Record<string, OptionSpec>;

const PAGES = { smallest: 512, usual: 2 * KIB, largest: 16 * KIB };
const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

function freePositions({ tagsLayout, tagsOffset = 0 }: YaffsOptions, page: PageLayout): number[] {
  const { oobSize } = page;
  if (tagsLayout === undefined && page.free)
    return freeOffsets(page).filter((offset) => offset >= tagsOffset);
  if (tagsLayout === undefined) return run(tagsOffset, Math.max(0, oobSize - tagsOffset));
  if (!/^\d{1,4}:\d{1,4}(,\d{1,4}:\d{1,4})*$/.test(tagsLayout))
    throw usage('write --tags-layout as offset:length pairs, like 2:6,16:22');
  const positions = tagsLayout.split(',').flatMap((range) => {
    const [offset, length] = range.split(':');
    return run(Number(offset), Number(length));
  });
  if (positions.some((position, index) => position >= oobSize || position <= positions[index - 1])) {
    throw usage(`--tags-layout needs ascending ranges within the OOB's ${oobSize} bytes`);
  }
  return positions;
}

function planTags(options: YaffsOptions, page: PageLayout): Pick<Geometry, 'tagPositions' | 'tagsEcc'> {
  if (options.inbandTags) {
    if (options.tagsEcc === 'on' || options.tagsOffset || options.tagsLayout)
      throw usage('inband tags have no ECC, and no place in the OOB');
    return { tagPositions: [], tagsEcc: false };
  }
  const free = freePositions(options, page);
  const withEcc = TAGS.size + TAGS_ECC.size;
  const tagsEcc = options.tagsEcc === undefined ? free.length >= withEcc : options.tagsEcc === 'on';
  const needed = tagsEcc ? withEcc : TAGS.size;
  if (free.length < needed)
    throw usage(`the tags need ${needed} OOB bytes and have ${free.length}; try --inband-tags`);
  const tagPositions = free.slice(0, needed);
  const taken = page.free && tagPositions.find((offset) => !freeOffsets(page).includes(offset));
  if (taken !== undefined)
    throw usage(`--tags-layout uses byte ${taken} of the OOB, which this ECC does not leave free`);
  return { tagPositions, tagsEcc };
}

function planDataEcc(
  { dataEcc = 'none', dataEccOffset }: YaffsOptions,
  page: PageShape,
  tagPositions: readonly number[],
): PageEcc | undefined {
  if (dataEcc === 'none' && dataEccOffset !== undefined) throw usage('--data-ecc-offset needs --data-ecc');
  if (dataEcc === 'none') return undefined;
  const layout =
    dataEccOffset === undefined
      ? linuxEccLayout(page)
      : run(dataEccOffset, (page.pageSize / HAMMING_STEP) * HAMMING_BYTES);
  if (
    !layout ||
    layout.some((position) => position === 0 && page.pageSize > PAGES.smallest) ||
    layout.some((position) => position >= page.oobSize || tagPositions.includes(position))
  ) {
    throw usage('the data ECC does not fit in the OOB beside the tags');
  }
  return hammingEcc(dataEcc === 'hamming' ? layout : smartMediaOrder(layout));
}

function planSpare(
  options: YaffsOptions,
): PageShape & Pick<Geometry, 'pagesPerBlock' | 'tagPositions' | 'ecc' | 'badMark'> {
  const { pageSize, size: oobSize, pagesPerBlock } = SPARE;
  const standard = { pageSize, oobSize, eraseSize: pageSize * pagesPerBlock };
  if (Object.entries(standard).some(([name, value]) => (options[name] ?? value) !== value))
    throw usage('YAFFS1 has pages of 512+16 bytes in blocks of 16 KiB; for other flash use -t yaffs2');
  const spare = [SPARE, MTD_SPARE].find(({ tags }) => tags[0] === (options.tagsOffset ?? 0));
  if (!spare) throw usage(`YAFFS1 has its tags at --tags-offset 0, or at ${MTD_SPARE.tags[0]} in old Linux`);
  const usual = spare === SPARE ? 'smartmedia' : 'hamming';
  const { dataEcc = options.ecc ?? usual } = options;
  if (typeof dataEcc !== 'string' || !SIMPLE_SCHEMES.includes(dataEcc))
    throw usage(`YAFFS1 arranges the OOB itself, so --ecc must be ${SIMPLE_SCHEMES.join(' or ')}`);
  const ecc = dataEcc === usual ? spare.ecc : smartMediaOrder(spare.ecc);
  return {
    pageSize,
    oobSize,
    pagesPerBlock,
    tagPositions: spare.tags,
    ecc: dataEcc === 'none' ? undefined : hammingEcc(ecc),
    badMark: SPARE.blockStatus,
  };
}

export function planGeometry(version: 1 | 2, options: YaffsOptions): Geometry {
  requireOneEccOption(options);
  const endian = options.endian ?? 'little';
  const tagsEndian = options.tagsEndian ?? endian;
  const common = {
    version,
    endian,
    tagsEndian,
    cpuEndian: options.cpuEndian ?? tagsEndian,
    // A bad block has a place and a length only in blocks of some size, so the usual one has to hold.
    knowsBlockSize: version === 1 || options.eraseSize !== undefined || Boolean(options.badBlocks?.length),
    foreignOob: false,
  };
  if (version === 1 && common.cpuEndian === 'big' && tagsEndian === 'little')
    throw usage('YAFFS1 on a big-endian CPU needs --endian big');
  if (version === 1) return { ...common, ...planSpare(options), inband: false, tagsEcc: true };
  const chosen = options.ecc === undefined ? undefined : layoutToWrite(options.ecc, options);
  const { pageSize = chosen?.pageSize ?? PAGES.usual, inbandTags: inband = false } = options;
  if (!isPowerOfTwo(pageSize) || pageSize < PAGES.smallest || pageSize > PAGES.largest) {
    throw usage(`--page-size is ${pageSize}; it must be a power of two from 512 to 16384`);
  }
  const page = chosen ?? { pageSize, oobSize: options.oobSize ?? (inband ? 0 : pageSize / 32) };
  if (page.oobSize > pageSize / 4)
    throw usage(`--oob-size ${page.oobSize} is too large for pages of ${pageSize} bytes`);
  const pagesPerBlock =
    options.eraseSize === undefined ? USUAL_PAGES_PER_BLOCK : pagesPerBlockOf(options.eraseSize, pageSize);
  const tags = planTags(options, page);
  if (chosen) return { ...common, ...chosen, pagesPerBlock, inband, ...tags };
  return {
    ...common,
    ...page,
    pagesPerBlock,
    inband,
    ...tags,
    ecc: planDataEcc(options, page, tags.tagPositions),
    badMark: unclaimedBadMark(page, tags.tagPositions),
  };
}
