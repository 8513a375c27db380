// The verbs behind the entry `flashfs/engine`: over bytes, for a browser or any other host. Nothing that they are
// given is ever written to; a verb that makes or changes an image returns the new bytes.

import { NO_BYTES } from '../base/bytes.js';
import { type AssembleOptions, type AssembleResult, assemble } from './assemble/assemble.js';
import type { EnvironmentOptions } from './boot/choose-environment.js';
import {
  changeEnvironment,
  type Environment,
  type EnvironmentChanges,
  loadEnvironment,
} from './boot/environment.js';
import { type BuildOptions, type BuildResult, build } from './build/build.js';
import { type Partitions, partitionsIn } from './chip/report.js';
import { memoryDestination, type Saved } from './destination.js';
import { compare, type DiffOptions, type DiffResult } from './diff.js';
import { applyChange, applyRepair, applyReplay, type RepairOptions, type RepairResult } from './edit/edit.js';
import type { EditableImage as HostEditableImage } from './edit/editable-image.js';
import { applyResize, type ResizeResult } from './edit/resize.js';
import { saveFile, saveImage } from './edit/save.js';
import { type EditOptions, type Saver, type Transaction, transact } from './edit/transaction.js';
import { Image as HostImage } from './image.js';
import { type ConvertOptions, type ConvertResult, convert } from './nand/convert.js';
import type { OpenOptions } from './open/detect.js';
import type { ImageBytes } from './open/image-file.js';
import { mountImage } from './open/mounted-image.js';
import { portablePlatform } from './platform.js';
import type { PendingStep } from './reports.js';
import {
  runSimulation,
  type SimulateOptions as SimulateOptionsFor,
  type Simulation,
} from './simulator/simulate.js';
import { changeVolume, type VolumeChange, type VolumeOptions } from './ubi/change.js';
import type { UbiVolumeInfo } from './ubi/volumes.js';
import type { PartitionCheck } from './whole/check.js';
import { type Chip as HostChip, openWholeChip } from './whole/chip.js';
import { asChecks, repairWhole } from './whole/repair.js';

export * from './exports.js';
export type { ImageReader } from './open/image-file.js';
export type {
  AssembleOptions,
  BuildOptions,
  DiffOptions,
  EditOptions,
  ImageBytes,
  OpenOptions,
  RepairOptions,
  VolumeChange,
};

/** Without the methods that take a path on the host. */
export type Image = Omit<HostImage, 'extract'>;
export type Chip = Omit<HostChip, 'extract'>;
export type EditableImage = Omit<HostEditableImage, 'extract' | 'put'>;
export type SimulateOptions = SimulateOptionsFor<EditableImage>;

async function transactInMemory<T>(
  image: ImageBytes,
  options: EditOptions,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<Saved & { result: T }> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const saver: Saver = { save: (mounted) => saveImage(mounted, output) };
  const result = await transact(portablePlatform, image, options, saver, work);
  return { bytes, result };
}

/** Opens the file system in an image. */
export async function openImage(image: ImageBytes, options: OpenOptions = {}): Promise<Image> {
  return new HostImage(await mountImage(portablePlatform, image, options));
}

/** The table of a whole dump: its partitions, and what each holds. */
export function readPartitions(image: ImageBytes, options: OpenOptions = {}): Promise<Partitions> {
  return partitionsIn(portablePlatform, image, options);
}

export async function buildImage(options: BuildOptions): Promise<BuildResult & Saved> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const result = await build(portablePlatform, options, { openOutput: () => output });
  return { ...result, bytes };
}

/** Builds a chip from parts, or a copy of `base` with those parts replaced. */
export async function assembleChip(options: AssembleOptions): Promise<AssembleResult & Saved> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const result = await assemble(portablePlatform, options, () => output);
  return { ...result, bytes };
}

/** Corrects a dump's pages, and returns them in another layout. */
export async function convertImage(
  image: ImageBytes,
  options: ConvertOptions,
): Promise<ConvertResult & Saved> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const result = await convert(portablePlatform, image, options, () => output);
  return { ...result, bytes };
}

/** Runs `change` on a copy of the image, after making its recovery permanent. `result` is what `change` returns. */
export function editImage<T>(
  image: ImageBytes,
  change: (image: EditableImage) => T | Promise<T>,
  options: EditOptions = {},
): Promise<Saved & { result: T }> {
  return transactInMemory(image, options, (transaction) => applyChange(transaction, change));
}

/** Makes recovery permanent in a copy of the image. */
export async function replayImage(
  image: ImageBytes,
  options: EditOptions = {},
): Promise<Saved & { steps: PendingStep[] }> {
  const { bytes, result } = await transactInMemory(image, options, applyReplay);
  return { bytes, steps: result };
}

/** Grows or shrinks the file system in a copy of the image, to `size` data bytes or the smallest size that works. */
export async function resizeImage(
  image: ImageBytes,
  size: number | 'min',
  options: Omit<EditOptions, 'size'> = {},
): Promise<ResizeResult & Saved> {
  const { bytes, result } = await transactInMemory(image, options, (transaction) =>
    applyResize(transaction, size),
  );
  return { ...result, bytes };
}

/** Checks the image, and mends in a copy what can be mended. */
export async function repairImage(
  image: ImageBytes,
  options: RepairOptions = {},
): Promise<RepairResult & Saved> {
  const { bytes, result } = await transactInMemory(image, options, (transaction) =>
    applyRepair(transaction, options),
  );
  return { ...result, bytes };
}

/** Reads the variables of U-Boot's environment, from a whole chip or a file of its own. */
export function readEnvironment(image: ImageBytes, options: EnvironmentOptions = {}): Promise<Environment> {
  return loadEnvironment(portablePlatform, image, options);
}

/** Sets and removes variables of U-Boot's environment, in a copy of the image. */
export async function editEnvironment(
  image: ImageBytes,
  changes: EnvironmentChanges,
  options: EnvironmentOptions = {},
): Promise<Environment & Saved> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const environment = await changeEnvironment(portablePlatform, image, changes, options, { output });
  return { ...environment, bytes };
}

/** Creates, updates, resizes, renames or removes a UBI volume, in a copy of the image. */
export async function editVolume(
  image: ImageBytes,
  change: VolumeChange,
  options: VolumeOptions = {},
): Promise<Saved & { volumes: UbiVolumeInfo[] }> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const saver: Saver = { save: (mounted) => saveImage(mounted, output) };
  const volumes = await changeVolume(portablePlatform, image, change, options, saver);
  return { bytes, volumes };
}

/** Opens a whole dump, to check or map all of its partitions. */
export function openChip(image: ImageBytes, options: OpenOptions = {}): Promise<Chip> {
  return openWholeChip(portablePlatform, image, options);
}

/** Repairs each file system of a dump inside its own bounds, in a copy. */
export async function repairChip(
  image: ImageBytes,
  options: RepairOptions = {},
): Promise<Saved & { checks: PartitionCheck[] }> {
  let bytes = NO_BYTES;
  const output = memoryDestination((finished) => {
    bytes = finished;
  });
  const result = await repairWhole(portablePlatform, image, options, {
    save: (mounted) => saveImage(mounted, output),
    saveChip: (file, changed) => saveFile(portablePlatform, file, file.source, changed, output),
  });
  return { bytes, checks: asChecks(result) };
}

/** Each side is an image or a tar archive. */
export function diff(a: ImageBytes, b: ImageBytes, options: DiffOptions = {}): Promise<DiffResult> {
  return compare(portablePlatform, a, b, options);
}

/** Runs a workload on a copy of the image. */
export function simulate(image: ImageBytes, options: SimulateOptions = {}): Promise<Simulation> {
  return runSimulation(portablePlatform, image, options);
}
