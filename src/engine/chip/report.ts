// A chip's table as plain data, which the library returns and `info` prints.
import { type ErrorCode, FlashfsError } from '../../base/errors.js';
import type { Extent } from '../../mtd/partition/table.js';
import { sliceSource } from '../../mtd/store/source.js';
import { nameOf } from '../foreign/verdict.js';
import { Image } from '../image.js';
import { describeNand, type NandInfo } from '../nand/report.js';
import type { Located, OpenOptions } from '../open/detect.js';
import type { ImageFile, Input } from '../open/image-file.js';
import { closeDevices, mountLocated, openWatched } from '../open/mounted-image.js';
import { nothingFound, type Selection, select } from '../open/select.js';
import type { Platform } from '../platform.js';
import { formatNamed } from '../registry.js';
import { type Finding, type ImageInfo, publishFinding } from '../reports.js';
import { defaultVolume, volumesNamed } from '../ubi/choose.js';
import { isUbi } from '../ubi/format.js';
import { publishVolume, type UbiVolumeInfo, volumesOf } from '../ubi/volumes.js';
import { failureOf } from '../whole/surveyed.js';
import { allRows, type ChipLayout, type ChipRow, type Content } from './layout.js';
import { surveyChip } from './survey.js';

/** A partition, or a stretch between partitions. Offsets and sizes count OOB bytes. */
export interface PartitionInfo {
  /** What `partition` takes; null for a stretch that the table leaves out. */
  number: number | null;
  name: string | null;
  offset: number;
  size: number;
  /** A format's name, or `ubi`, `uimage`, `fit`, `uboot-env`, `device-tree`, `erased`, `data` and the like. */
  type: string;
  source: 'given' | 'mtdparts' | 'device-tree' | 'gpt' | 'mbr' | 'super' | 'inferred';
  /** What it holds, if that is more than `type` tells. */
  contents?: { type: string; offset: number; size: number }[];
  /** The pieces of a logical partition that is split. One with no offset reads as zeros. */
  extents?: Extent[];
  /** The number of the super partition that this logical one lies in. */
  within?: number;
  /** In a disk's partition that flashfs does not read: what it seems to hold, in words. */
  content?: string;
}

export interface Partitions {
  /** In order. Those without `within` cover the file. */
  partitions: PartitionInfo[];
  /** Tables that were passed over, and damage to the one in use, or to NAND pages outside file systems. */
  findings: Finding[];
  /** Only if there is UBI: the volumes of each, in order. */
  volumes?: UbiVolumeInfo[];
  /** Only for a NAND dump with OOB. */
  nand?: NandInfo;
}

export function publishRow({ source: bytes }: ImageFile, row: ChipRow): PartitionInfo {
  const { number = null, name = null, offset, size, type, source, extents } = row;
  const published: PartitionInfo = { number, name, offset, size, type, source };
  if (row.contents.some((content) => content.offset !== offset) || row.contents.length > 1)
    published.contents = row.contents.map((content) => ({
      type: content.type,
      offset: content.offset,
      size: content.size,
    }));
  if (extents) published.extents = extents;
  const isForeignOnDisk =
    (source === 'gpt' || source === 'mbr') && row.fileSystems.length === 0 && !row.logical;
  const content = isForeignOnDisk ? nameOf(sliceSource(bytes, offset, size)) : undefined;
  return content === undefined ? published : { ...published, content };
}

export function publishLayout(file: ImageFile, layout: ChipLayout, eraseSize?: number): Partitions {
  const partitions = layout.rows.flatMap((row) => [
    publishRow(file, row),
    ...(row.logical ?? []).map((logical) => ({ ...publishRow(file, logical), within: row.number })),
  ]);
  const pages = describeNand(file.source, layout, eraseSize);
  const findings = [...layout.findings, ...(pages?.findings ?? [])].map((finding) => publishFinding(finding));
  const ubis = allRows(layout).flatMap((row) => row.fileSystems.filter(isUbi).map((ubi) => ({ ubi, row })));
  const volumes = ubis.flatMap(({ ubi, row }) =>
    volumesOf(file.source, ubi).map((volume) => ({
      ...publishVolume(volume),
      partition: row.name || (row.number ?? null),
    })),
  );
  return { partitions, findings, ...(ubis.length > 0 && { volumes }), ...(pages && { nand: pages.nand }) };
}

export async function partitionsIn(
  platform: Platform,
  input: Input,
  options: OpenOptions<Input>,
): Promise<Partitions> {
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    return platform.interruptible(() => publishLayout(file, surveyChip(file, options), options.eraseSize));
  } finally {
    file.close();
  }
}

/** A volume whose mount fails in one of these ways does not keep the others from being described. */
const UNMOUNTABLE: ErrorCode[] = ['corrupt', 'unsupported', 'limit'];

const BOOT_TYPES = ['uimage', 'fit', 'device-tree', 'uboot-env'];

interface Description {
  partitions: PartitionInfo[];
  volumes?: UbiVolumeInfo[];
  nand?: NandInfo;
  tableFindings: Finding[];
  fileSystems: ImageInfo[];
  /** What opening the file systems has met. */
  findings: Finding[];
}

/** One foreign file system is no chip, unless it is in NAND pages. It is named in the error. */
export function isChipLayout({ table, rows, pages }: ChipLayout): boolean {
  if (pages) return true;
  const isListed = ({ type, offset }: Content): boolean => offset > 0 || BOOT_TYPES.includes(type);
  return table !== undefined || rows.some((row) => row.contents.some(isListed));
}

/** In the order of the file, except that of the file systems in UBI, the one that is meant by default comes first. */
function inOrder({ fileSystems }: Selection): Located[] {
  const meant = defaultVolume(fileSystems.filter(({ volume }) => volume));
  return fileSystems.toSorted((a, b) =>
    a.volume && b.volume ? Number(b === meant) - Number(a === meant) : 0,
  );
}

/** The table of the whole file, and each file system that the options allow. A chip may have none. */
export async function describeImage(
  platform: Platform,
  input: Input,
  options: OpenOptions<Input>,
): Promise<Description> {
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    const selection = platform.interruptible(() => select(file.source, file.name, options));
    const layout = selection.layout ?? platform.interruptible(() => surveyChip(file, options));
    const hasChosenVolume = (ubi: Located): boolean =>
      options.volume === undefined || volumesNamed(volumesOf(file.source, ubi), options.volume).length > 0;
    const asksForOne = [options.type, options.volume, options.offset, options.length].some(
      (value) => value !== undefined,
    );
    const { ubis = [] } = selection;
    // A UBI whose volumes hold no file system is described itself.
    const asksForUbi = options.type === undefined || formatNamed(options.type).name === 'ubi';
    const described =
      selection.fileSystems.length === 0 && asksForUbi ? ubis.filter(hasChosenVolume) : inOrder(selection);
    if (described.length === 0 && (asksForOne || !isChipLayout(layout)))
      throw nothingFound(file.source, file.name, options, selection);
    const published = platform.interruptible(() => publishLayout(file, layout, options.eraseSize));
    const { findings: tableFindings, ...table } = published;
    const description: Description = { ...table, tableFindings, fileSystems: [], findings: [] };
    const add = async (located: Located): Promise<void> => {
      const mounted = await mountLocated(platform, file, located, options);
      try {
        const image = new Image(mounted);
        description.fileSystems.push(image.info());
        description.findings.push(...image.findings());
      } finally {
        closeDevices(mounted.devices);
      }
    };
    for (const located of described) {
      try {
        await add(located);
      } catch (error) {
        const { volume, offset } = located;
        if (!volume || !(error instanceof FlashfsError) || !UNMOUNTABLE.includes(error.code)) throw error;
        description.findings.push({ ...failureOf(error, 'unchecked', offset), volume: volume.name });
      }
    }
    // With no file system to show, the flash's geometry and wear come from UBI itself.
    const firstUbi = described[0]?.volume?.ubi;
    if (firstUbi && description.fileSystems.length === 0) await add(firstUbi);
    return description;
  } finally {
    file.close();
  }
}
