// The library's handle on a whole chip.
import { hasCode } from '../../base/errors.js';
import { type PartitionInfo, publishRow } from '../chip/report.js';
import { Image } from '../image.js';
import type { BlockMap } from '../map.js';
import type { FlipMap } from '../nand/flips.js';
import type { OpenOptions } from '../open/detect.js';
import type { Input } from '../open/image-file.js';
import { mountChosen, openWatched } from '../open/mounted-image.js';
import type { Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { checkChip, checkFileSystem, checkPagesOf, type PartitionCheck } from './check.js';
import { type ExtractAllOptions, type ExtractedChip, extractChip } from './extract.js';
import {
  asksForOne,
  failureOf,
  hasChecksum,
  inPartition,
  labelOf,
  mountIn,
  type SurveyedChip,
  surveyed,
  surveyIfChip,
} from './surveyed.js';

export interface ChipMap {
  /** Each with a map for every file system in it that has one, and the flipped bits of its other NAND pages. */
  partitions: (PartitionInfo & { maps: BlockMap[]; flips?: FlipMap })[];
  /** What drawing them has met. */
  findings: Finding[];
}

/** A whole dump, open for reading. Damage in one partition does not keep the others from being read. */
export class Chip {
  readonly #chip: SurveyedChip;

  /** @internal */
  constructor(chip: SurveyedChip) {
    this.#chip = chip;
  }

  /** Verifies every file system and known checksum, as `fsck` does. */
  check(): Promise<PartitionCheck[]> {
    return checkChip(this.#chip, (located) => checkFileSystem(this.#chip, located));
  }

  /** What each partition holds, block by block. */
  async map(): Promise<ChipMap> {
    const chip = this.#chip;
    const partitions: ChipMap['partitions'] = [];
    const findings = [chip.layout.findings.map((finding) => publishFinding(finding))];
    for (const row of chip.rows) {
      const maps: BlockMap[] = [];
      for (const located of row.fileSystems) {
        try {
          const image = new Image(await mountIn(chip, located));
          findings.push(inPartition(image.findings(), labelOf(chip, row)));
          maps.push(image.map());
        } catch (error) {
          // A format without a block map is shown as one piece.
          if (!hasCode(error, 'unsupported'))
            findings.push(inPartition([failureOf(error, 'unchecked', located.offset)], labelOf(chip, row)));
        }
      }
      const pages = checkPagesOf(chip, row);
      findings.push(pages.findings);
      partitions.push({ ...publishRow(chip.file, row), maps, ...(pages.flips && { flips: pages.flips }) });
    }
    return { partitions, findings: findings.flat() };
  }

  /** Writes each file system into `NAME/` in the folder, and every other partition into `NAME.bin`. */
  extract(destination: string, options: ExtractAllOptions = {}): Promise<ExtractedChip> {
    return extractChip(this.#chip, destination, options);
  }

  close(): void {
    this.#chip.file.close();
  }
}

/** Any file counts as a chip, if only of one partition. Of the options, this heeds `mtdparts` and the geometry. */
export async function openWholeChip(
  platform: Platform,
  input: Input,
  options: OpenOptions<Input>,
): Promise<Chip> {
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    return new Chip(platform.interruptible(() => surveyed(platform, file, options, {})));
  } catch (error) {
    file.close();
    throw error;
  }
}

/**
 * What a command means by an image: the whole chip, unless the file is one file system or the options choose one.
 * A chosen partition that holds only a kernel or an environment gives a chip of that one row. A NAND dump with no
 * file system that we read is a chip too, since its pages can be checked.
 */
export async function openChipOrImage(
  platform: Platform,
  input: Input,
  options: OpenOptions<Input>,
): Promise<Chip | Image> {
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    const { chip, selection } = surveyIfChip(platform, file, options);
    if (chip) return new Chip(chip);
    const { rows, fileSystems } = selection;
    const isBootData =
      options.partition !== undefined &&
      options.type === undefined &&
      fileSystems.length === 0 &&
      rows[0].contents.some(hasChecksum);
    if (fileSystems.length === 0 && selection.layout?.nand && !asksForOne(options))
      return new Chip(surveyed(platform, file, options, selection));
    if (!isBootData) return new Image(await mountChosen(platform, file, options, selection));
    const whole = surveyed(platform, file, options, {});
    return new Chip({ ...whole, rows: whole.rows.filter(({ offset }) => offset === rows[0].offset) });
  } catch (error) {
    file.close();
    throw error;
  }
}
