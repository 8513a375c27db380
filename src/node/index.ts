// The engine's verbs, over Node's files and folders as well as bytes. The command and the entry `flashfs` call these.
import type { PartitionCheck } from '../engine/whole/check.js';
import { type Chip, openWholeChip } from '../engine/whole/chip.js';
import { asChecks, repairWhole } from '../engine/whole/repair.js';
import './host.js';

import type { EnvironmentOptions } from '../engine/boot/choose-environment.js';
import { type Environment, loadEnvironment } from '../engine/boot/environment.js';
import { type Partitions, partitionsIn } from '../engine/chip/report.js';
import { compare, type DiffOptions as DiffOptionsFor, type DiffResult } from '../engine/diff.js';
import { applyChange, applyRepair, applyReplay, type RepairResult } from '../engine/edit/edit.js';
import type { EditableImage } from '../engine/edit/editable-image.js';
import { applyResize, type ResizeResult } from '../engine/edit/resize.js';
import { Image } from '../engine/image.js';
import type { OpenOptions as OpenOptionsFor } from '../engine/open/detect.js';
import { mountImage } from '../engine/open/mounted-image.js';
import { heeding } from '../engine/platform.js';
import type { PendingStep } from '../engine/reports.js';
import { runSimulation, type SimulateOptions, type Simulation } from '../engine/simulator/simulate.js';
import type { RepairRequest } from '../vfs/contract/editor.js';
import { withEccFiles } from './ecc-file.js';
import { type EditOptions, type ImageInput, transactOnFile, withSaver } from './edit.js';
import { loadEntryRules } from './metadata/android-files.js';
import { nodePlatform } from './platform.js';

export type { PutOptions } from '../engine/edit/editable-image.js';
export * from '../engine/exports.js';
export { type AssembleOptions, assembleChip } from './assemble.js';
export { type BuildOptions, buildImage } from './build.js';
export { convertImage } from './convert.js';
export {
  type EditEnvironmentOptions,
  type EditVolumeOptions,
  editEnvironment,
  editVolume,
  type VolumeChange,
} from './edit.js';
export type { ImageOutput } from './image/destination.js';
export type { Chip, EditableImage, EditOptions, Image, SimulateOptions };

export interface OpenOptions extends OpenOptionsFor<string> {}
export interface DiffOptions extends DiffOptionsFor<string> {}
export interface RepairOptions extends EditOptions, RepairRequest {}

/** Opens the file system in a file, `-` for standard input, or bytes. Close it when done. */
export async function openImage(input: ImageInput, options: OpenOptions = {}): Promise<Image> {
  return new Image(await mountImage(nodePlatform, input, withEccFiles(options)));
}

/** The table of a whole dump: its partitions, and what each holds. */
export function readPartitions(input: ImageInput, options: OpenOptions = {}): Promise<Partitions> {
  return partitionsIn(nodePlatform, input, withEccFiles(options));
}

/**
 * Runs `change` on the image, after making its recovery permanent, and saves the result in one step.
 * If anything throws, the file is left as it was.
 */
export function editImage<T>(
  input: ImageInput,
  change: (image: EditableImage) => T | Promise<T>,
  options: EditOptions = {},
): Promise<T> {
  return transactOnFile(input, options, (transaction) =>
    applyChange(transaction, change, (volume, report) => loadEntryRules(options, volume, report)),
  );
}

/** Makes recovery permanent, and returns the steps that this took. */
export function replayImage(input: ImageInput, options: EditOptions = {}): Promise<PendingStep[]> {
  return transactOnFile(input, options, applyReplay);
}

/** Grows or shrinks the file system to `size` data bytes, or to the smallest size that works. */
export function resizeImage(
  input: ImageInput,
  size: number | 'min',
  options: Omit<EditOptions, 'size'> = {},
): Promise<ResizeResult> {
  return transactOnFile(input, options, (transaction) => applyResize(transaction, size));
}

/** Checks the image and mends what can be mended. A sound image is not written to. */
export function repairImage(input: ImageInput, options: RepairOptions = {}): Promise<RepairResult> {
  return transactOnFile(input, options, (transaction) => applyRepair(transaction, options));
}

/** Reads the variables of U-Boot's environment, from a whole chip or a file of its own. */
export function readEnvironment(input: ImageInput, options: EnvironmentOptions = {}): Promise<Environment> {
  return loadEnvironment(nodePlatform, input, withEccFiles(options));
}

/** Opens a whole dump, to check, map or extract all of its partitions. Close it when done. */
export function openChip(input: ImageInput, options: OpenOptions = {}): Promise<Chip> {
  return openWholeChip(nodePlatform, input, withEccFiles(options));
}

/** Repairs each file system of a dump inside its own bounds, and saves once. A sound chip is not written to. */
export async function repairChip(input: ImageInput, options: RepairOptions = {}): Promise<PartitionCheck[]> {
  return asChecks(
    await withSaver(input, options, (saver) =>
      repairWhole(heeding(nodePlatform, options), input, withEccFiles(options), saver),
    ),
  );
}

/** Each side is an image, a folder or a tar archive. */
export function diff(a: string, b: string, options: DiffOptions = {}): Promise<DiffResult> {
  return compare(nodePlatform, a, b, withEccFiles(options));
}

/** Runs a workload on a copy of the image in memory. */
export function simulate(input: ImageInput, options: SimulateOptions = {}): Promise<Simulation> {
  return runSimulation(nodePlatform, input, withEccFiles(options));
}
