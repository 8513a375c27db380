// The library's handle on a whole chip.

import { hasCode } from '../../base/errors.js';
import type { WebUrl } from '../../base/web-types.js';
import { type PartitionInfo, publishRow } from '../chip/report.js';
import { Image } from '../image.js';
import type { BlockMap } from '../map.js';
import type { FlipMap } from '../nand/flips.js';
import type { Located, OpenOptions } from '../open/detect.js';
import type { Input } from '../open/image-file.js';
import { mountChosen, mountLocated, openWatched } from '../open/mounted-image.js';
import { select } from '../open/select.js';
import { hostPath, type Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import type { Rules } from '../rules/rules.js';
import { defaultFirst } from '../ubi/choose.js';
import { isUbi } from '../ubi/format.js';
import { volumesOf } from '../ubi/volumes.js';
import { checkChip, checkFileSystem, checkPagesOf, type PartitionCheck } from './check.js';
import { checkChipByRules } from './check-rules.js';
import { type ExtractAllOptions, type ExtractedChip, extractChip } from './extract.js';
import {
  asksForOne,
  chipOfVolumes,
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

/** The map of a UBIFS shows all the blocks of its UBI. A UBI without one has a map of its own. */
function mappedIn({ file }: SurveyedChip, located: Located): Located[] {
  if (!isUbi(located)) return [located];
  const volumes = defaultFirst(volumesOf(file.source, located)).filter(({ holds }) => holds === 'ubifs');
  return volumes.length > 0 ? volumes.flatMap(({ fileSystem }) => fileSystem ?? []) : [located];
}

/** A whole dump, open for reading. Damage in one partition does not keep the others from being read. */
export class Chip {
  readonly #chip: SurveyedChip;

  /** @internal */
  constructor(chip: SurveyedChip) {
    this.#chip = chip;
  }

  /** Verifies every file system and known checksum, as `fsck` does, and then the rules. */
  check(rules?: Rules): Promise<PartitionCheck[]> {
    if (rules) return checkChipByRules(this.#chip, rules);
    return checkChip(this.#chip, (located) => checkFileSystem(this.#chip, located));
  }

  /** What each partition holds, block by block. */
  async map(): Promise<ChipMap> {
    const chip = this.#chip;
    const partitions: ChipMap['partitions'] = [];
    const findings = [chip.layout.findings.map((finding) => publishFinding(finding))];
    for (const row of chip.rows) {
      const maps: BlockMap[] = [];
      for (const located of row.fileSystems.flatMap((each) => mappedIn(chip, each))) {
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

  /** Writes each file system into `NAME/` in the folder, and every other partition or volume into `NAME.bin`. */
  extract(folder: string | WebUrl, options: ExtractAllOptions = {}): Promise<ExtractedChip> {
    return extractChip(this.#chip, hostPath(this.#chip.platform, folder), options);
  }

  close(): void {
    this.#chip.file.close();
  }

  /** Closes it at the end of a block that declares it with `using`. */
  [Symbol.dispose](): void {
    this.close();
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

/** The file system that the options choose, or else their UBI itself, whose structures can be shown all the same. */
export async function openImageOrUbi(
  platform: Platform,
  input: Input,
  options: OpenOptions<Input>,
): Promise<Image> {
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    const selection = platform.interruptible(() => select(file.source, file.name, options));
    const hasNoFileSystem = selection.fileSystems.length === 0;
    const ubi = hasNoFileSystem && chipOfVolumes(platform, file, options, selection)?.rows[0].fileSystems[0];
    return new Image(
      await (ubi
        ? mountLocated(platform, file, ubi, options)
        : mountChosen(platform, file, options, selection)),
    );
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
    const whole = chip ?? chipOfVolumes(platform, file, options, selection);
    if (whole) return new Chip(whole);
    const { rows, fileSystems } = selection;
    const isBootData =
      options.partition !== undefined &&
      options.type === undefined &&
      fileSystems.length === 0 &&
      rows[0].contents.some(hasChecksum);
    if (fileSystems.length === 0 && selection.layout?.nand && !asksForOne(options))
      return new Chip(surveyed(platform, file, options, selection));
    if (!isBootData) return new Image(await mountChosen(platform, file, options, selection));
    const all = surveyed(platform, file, options, {});
    return new Chip({ ...all, rows: all.rows.filter(({ offset }) => offset === rows[0].offset) });
  } catch (error) {
    file.close();
    throw error;
  }
}
