// Repairs a chip. Each file system gets a transaction of its own, whose result goes into a temporary copy of the chip.
// That copy is saved once, at the end. A repair that fails leaves its partition as it was.
import type { Range } from '../../base/numbers.js';
import { describeLossySave } from '../../mtd/wrappers/rewrap.js';
import type { RepairRequest } from '../../vfs/contract/editor.js';
import { applyRepair, type RepairResult } from '../edit/edit.js';
import { saveImage } from '../edit/save.js';
import { type EditOptions, type Saver, transactOn } from '../edit/transaction.js';
import { isReadOnly, type Located } from '../open/detect.js';
import type { ImageFile, Input } from '../open/image-file.js';
import { type MountedImage, mountChosen, openWatched } from '../open/mounted-image.js';
import type { Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { checkChip, checkFileSystem, type PartitionCheck } from './check.js';
import { chipOfVolumes, failureOf, mountIn, type SurveyedChip, surveyIfChip } from './surveyed.js';

type Options = EditOptions<Input> & RepairRequest;

export interface ChipSaver extends Saver {
  /** `file.source` is the whole repaired chip. Nothing was repaired if `changed` is empty. */
  saveChip(file: ImageFile, changed: Range[]): Promise<void>;
}

async function repairEach(
  original: SurveyedChip,
  options: Options,
  saver: ChipSaver,
): Promise<PartitionCheck[]> {
  let chip = original;
  const changed: Range[] = [];
  /** By its offset, the size of each file system that a repair has saved. A UBI may grow with each of its volumes. */
  const sizes = new Map<number, number>();
  const saveInCopy = async (image: MountedImage): Promise<void> => {
    const { partition, volume, file } = image;
    if (!partition.overlay.changed) return;
    const store = file.scratch();
    const copy = { store, commit: () => undefined, close: () => undefined };
    await saveImage({ ...image, file: { ...file, wrappers: [] } }, copy);
    const spans = [...partition.overlay.changes(), ...(volume.neverSkipped?.() ?? [])];
    for (const span of spans) changed.push(...partition.inImage(span));
    sizes.set(partition.offset, partition.overlay.size);
    chip = { ...chip, file: { ...chip.file, source: store } };
  };
  const repair = async (found: Located): Promise<Finding[]> => {
    const located = { ...found, size: sizes.get(found.offset) ?? found.size };
    if (isReadOnly(located)) return checkFileSystem(chip, located);
    try {
      const mounted = await mountIn(chip, located);
      const intoCopy = { replacesInput: true, save: saveInCopy };
      const result = await transactOn(mounted, options, intoCopy, (each) => applyRepair(each, options));
      return result.findings;
    } catch (error) {
      const failure = failureOf(error, 'not-repaired', located.offset);
      return [...(await checkFileSystem(chip, located)), failure];
    }
  };

  const checks = await checkChip(original, repair);
  await saver.saveChip(
    chip.file,
    changed.sort((a, b) => a.start - b.start),
  );
  const written = describeLossySave(chip.file.wrappers);
  if (written && !saver.replacesInput)
    options.onFinding?.(
      publishFinding({ code: 'wrapper-not-kept', severity: 'warning', message: `the output is ${written}` }),
    );
  return checks;
}

/** A file that is no chip, or whose options choose one file system, gives the result of repairing that. */
export async function repairWhole(
  platform: Platform,
  input: Input,
  given: Options,
  saver: ChipSaver,
): Promise<PartitionCheck[] | (RepairResult & { offset: number })> {
  const options = { ...given, replay: true };
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    const { chip, selection } = surveyIfChip(platform, file, options);
    const whole = chip ?? chipOfVolumes(platform, file, options, selection);
    if (whole && options.size === undefined) return await repairEach(whole, options, saver);
    const mounted = await mountChosen(platform, file, options, selection);
    const result = await transactOn(mounted, options, saver, (each) => applyRepair(each, options));
    return { ...result, offset: mounted.located.offset };
  } finally {
    file.close();
  }
}

/** Either result of `repairWhole`, as a list. */
export function asChecks(result: Awaited<ReturnType<typeof repairWhole>>): PartitionCheck[] {
  return Array.isArray(result) ? result : [{ partition: null, ...result }];
}
