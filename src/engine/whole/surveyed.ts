// What the commands that cover a whole chip start from: an open file, and the rows that are to be gone through.
import { FlashfsError } from '../../base/errors.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { contentOf } from '../chip/contents.js';
import { allRows, type ChipLayout, type ChipRow, type Content } from '../chip/layout.js';
import { dataOfRow, type FlashData } from '../chip/pages.js';
import { surveyChip } from '../chip/survey.js';
import type { Located, OpenOptions } from '../open/detect.js';
import type { ImageFile, Input } from '../open/image-file.js';
import { wrapperFindings } from '../open/missing-blocks.js';
import { devicesIn } from '../open/mount-options.js';
import { type MountedImage, mountLocated } from '../open/mounted-image.js';
import { type Selection, select } from '../open/select.js';
import type { Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { volumesNamed } from '../ubi/choose.js';
import { isOneFileSystem, volumesOf } from '../ubi/volumes.js';

export interface SurveyedChip {
  platform: Platform;
  file: ImageFile;
  options: OpenOptions<Input>;
  layout: ChipLayout;
  /** In order. A super partition is stood for by the logical ones in it. */
  rows: ChipRow[];
  /** If set, only the UBI volume with this name or ID is to be gone through. */
  volume?: string | number;
}

/** What `partition` takes to choose a row; null for a stretch that the table leaves out. */
export type PartitionLabel = string | number | null;

/** These have no checksum and hold no files, so there is nothing to say of them. */
export const PLAIN_TYPES: readonly string[] = ['device-tree'];

export const hasChecksum = ({ type }: Content): boolean => ['uboot-env', 'uimage', 'fit'].includes(type);

/** Whether the options speak of one file system, as all do but the table, the geometry and `replay`. */
export function asksForOne(options: OpenOptions<unknown>): boolean {
  const { partition, volume, offset, length, type, until, overlay } = options;
  const selectors = [partition, volume, offset, length, type, until, ...Object.values(devicesIn(options))];
  return !!overlay || selectors.some((value) => value !== undefined);
}

/** Whether a file holds something that flashfs can verify, and more than one bare file system. */
function isChip(source: ByteSource, { layout, fileSystems, ubis = [] }: Selection): boolean {
  if (!layout) return false;
  if (ubis.length > 1 || ubis.some((ubi) => !isOneFileSystem(source, ubi))) return true;
  if (layout.table && fileSystems.length > 0) return true;
  // Pieces of one file system that was misread are no chip.
  if (fileSystems.length > 1) return fileSystems[0].explainPieces?.() === undefined;
  return allRows(layout).some((row) => row.contents.some(hasChecksum));
}

export function surveyed(
  platform: Platform,
  file: ImageFile,
  options: OpenOptions<Input>,
  { layout = surveyChip(file, options) }: Pick<Selection, 'layout'>,
): SurveyedChip {
  return { platform, file, options, layout, rows: allRows(layout).filter(({ logical }) => !logical) };
}

/** The chip, if the options leave more than one file system to go through. The search is handed on for reuse. */
export function surveyIfChip(
  platform: Platform,
  file: ImageFile,
  options: OpenOptions<Input>,
): { chip?: SurveyedChip; selection: Selection } {
  const selection = platform.interruptible(() => select(file.source, file.name, options));
  const isWhole = !asksForOne(options) && isChip(file.source, selection);
  return { chip: isWhole ? surveyed(platform, file, options, selection) : undefined, selection };
}

/** The chip of one UBI, if the options choose that and not a file system in it, or choose a volume that holds none. */
export function chipOfVolumes(
  platform: Platform,
  file: ImageFile,
  options: OpenOptions<Input>,
  { ubis = [], fileSystems, layout }: Selection,
): SurveyedChip | undefined {
  const { volume, type, until } = options;
  const [ubi] = ubis;
  const asksForFileSystem = until !== undefined || (type !== undefined && type.toLowerCase() !== 'ubi');
  const isOnlyUbi = ubis.length === 1 && fileSystems.every((located) => located.volume);
  if (!isOnlyUbi || asksForFileSystem || isOneFileSystem(file.source, ubi)) return undefined;
  const isDataVolume =
    fileSystems.length === 0 && volumesNamed(volumesOf(file.source, ubi), volume).length > 0;
  if (volume !== undefined && !isDataVolume) return undefined;
  const whole = surveyed(platform, file, options, { layout });
  const { offset, size } = ubi;
  const around = whole.rows.findLast((row) => row.offset <= offset) ?? whole.rows[0];
  const row = { ...around, offset, size, contents: [contentOf(ubi)], fileSystems: [ubi] };
  return { ...whole, rows: [row], volume };
}

export function labelOf({ layout }: SurveyedChip, { name, number }: ChipRow): PartitionLabel {
  const isUnique = !!name && allRows(layout).filter((row) => row.name === name).length === 1;
  return isUnique ? name : (number ?? null);
}

export function dataOf({ file, layout, options }: SurveyedChip, row: ChipRow, end?: number): FlashData {
  return dataOfRow(file.source, layout, row, { eraseSize: options.eraseSize, end });
}

/** Closing the result leaves the chip's file open. */
export function mountIn({ platform, file, options }: SurveyedChip, located: Located): Promise<MountedImage> {
  return mountLocated(platform, { ...file, close: () => undefined }, located, options);
}

/** A partition that cannot be handled becomes a finding, so that the others still are. A host's failure is thrown. */
export function failureOf(error: unknown, code: string, offset: number): Finding {
  if (!(error instanceof FlashfsError) || error.code === 'io' || error.code === 'usage') throw error;
  return { code, severity: 'error', message: error.message, offset, paths: [], repaired: false };
}

export function inPartition(findings: readonly Finding[], partition: PartitionLabel): Finding[] {
  return findings.map((finding) => ({ ...finding, partition }));
}

export function inVolume(findings: readonly Finding[], volume: string): Finding[] {
  return findings.map((finding) => ({ ...finding, volume }));
}

/** Each file system reports what is wrong with the wrappers. A chip that has none must do so itself. */
export function ownWrapperFindings({ file, rows }: SurveyedChip): Finding[] {
  if (rows.some(({ fileSystems }) => fileSystems.length > 0)) return [];
  return wrapperFindings(file.wrappers).map((finding) => publishFinding(finding));
}
