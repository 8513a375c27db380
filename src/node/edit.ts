// Edits an image that is a file: holds off other writers, and saves so that a kill leaves the old tree or the new.

import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { MIB } from '../base/numbers.js';
import type { EnvironmentOptions } from '../engine/boot/choose-environment.js';
import { changeEnvironment, type Environment, type EnvironmentChanges } from '../engine/boot/environment.js';
import type { Destination } from '../engine/destination.js';
import { saveDevice, saveFile, saveImage } from '../engine/edit/save.js';
import {
  type EditOptions as EditOptionsFor,
  type Transaction,
  transact,
} from '../engine/edit/transaction.js';
import type { ImageFile } from '../engine/open/image-file.js';
import type { MountedImage } from '../engine/open/mounted-image.js';
import { heeding } from '../engine/platform.js';
import {
  changeVolume,
  type VolumeChange as VolumeChangeFor,
  type VolumeOptions,
} from '../engine/ubi/change.js';
import type { UbiVolumeInfo } from '../engine/ubi/volumes.js';
import type { ChipSaver } from '../engine/whole/repair.js';
import { hasChecksumsAround } from '../mtd/boot/enclosing.js';
import { WriteLog } from '../mtd/store/write-log.js';
import { describeLossySave } from '../mtd/wrappers/rewrap.js';
import { eccInputs, withEccFiles } from './ecc-file.js';
import { type ImageOutput, openDestination } from './image/destination.js';
import { FileSource } from './image/file-source.js';
import { hasOtherLinks, replayInPlace } from './image/in-place.js';
import { isStandardOutput, requireReplaceable } from './image/output.js';
import { deviceInputs, devicePaths, isSameFile, requireOutside, requireSeparate } from './image/overwrite.js';
import { type AndroidFiles, androidInputs } from './metadata/android-files.js';
import { nodePlatform } from './platform.js';

/** A path, `-` for standard input, or the bytes themselves. */
export type ImageInput = string | Uint8Array;

/** `fsConfig` and `fileContexts` apply to the entries that `editImage` creates, and to the files that it replaces. */
export interface EditOptions extends EditOptionsFor<string>, AndroidFiles {
  /** Where the result goes. Without it, the image is replaced. */
  output?: ImageOutput;
}

/** A larger disk image is changed where it lies, if its own commits make that safe. */
const COPY_LIMIT = 256 * MIB;

function replacementOf(input: ImageInput): Destination {
  if (typeof input !== 'string')
    throw new FlashfsError('usage', 'an image given as bytes needs an output to be saved to');
  requireReplaceable(input);
  return openDestination(input);
}

/** An output may name the image itself, which it then replaces in one step; standard output cannot. */
function requireSafeOutput(input: ImageInput, options: EditOptions): void {
  const { output } = options;
  if (typeof output !== 'string') return;
  const image = typeof input === 'string' && isStandardOutput(output) ? input : undefined;
  requireSeparate(output, {
    'the image': image,
    ...deviceInputs(options),
    ...eccInputs(options),
    ...androidInputs(options),
  });
}

/** Refuses a host file or folder to copy in, if saving the edit would destroy it or put the lock file into it. */
function requireSafeSource(source: string, input: ImageInput, { output }: EditOptions): void {
  const target = output ?? input;
  if (typeof target !== 'string') return;
  const replacesImage = typeof input === 'string' && isSameFile(target, input);
  if (replacesImage) requireOutside(target, source);
  else requireSeparate(target, { 'the source': source });
}

function outputIsInput(input: ImageInput, { output }: EditOptions): boolean {
  return typeof input === 'string' && typeof output === 'string' && isSameFile(output, input);
}

/** A file is replaced only by one that has all that it had. */
function requireLosslessSave(
  { name, wrappers }: ImageFile,
  advice = 'use -o to write that to another file',
): void {
  const written = describeLossySave(wrappers);
  if (!written) return;
  const reason = `flashfs can save only ${written}`;
  throw new FlashfsError('usage', `cannot replace ${escapeControls(name)}: ${reason}; ${advice}`);
}

/** Notes the writes to a large, plain image, so that they can be made again in its own file. */
function startWriteLog({ file, partition, devices }: MountedImage): void {
  if (file.source.size > COPY_LIMIT && file.wrappers.length === 0 && devices.size === 0 && !partition.extents)
    partition.medium.writeLog = new WriteLog(file.scratch);
}

/** Replaces the image's file, and those of its further devices, if they have changed. */
async function saveOverInput(
  image: MountedImage,
  path: string,
  output: Destination,
  deviceOutputs: ReadonlyMap<string, Destination>,
): Promise<void> {
  const { file, partition, devices } = image;
  const { writeLog } = partition.medium;
  for (const device of devices.values())
    if (device.partition.overlay.changed) requireLosslessSave(device.file, 'unpack it first');
  if (partition.overlay.changed) {
    requireLosslessSave(file);
    // A killed writer must leave the old tree or the new one, so writes that pass through a third are not replayed.
    const canReplay = writeLog?.isAtomic && partition.growth === 0 && !hasOtherLinks(path);
    const span = { start: partition.offset, end: partition.offset + partition.size };
    if (canReplay && !hasChecksumsAround(file.source, span)) {
      const version = file.stored instanceof FileSource ? file.stored.version : undefined;
      replayInPlace(path, version, partition.offset, writeLog.events());
    } else await saveImage(image, output);
  }
  // The saved image asks for no recovery, so it is sound with its journal in either state.
  // But an abort promises that nothing has changed, so from here on none is heeded.
  const unstoppable = { ...nodePlatform, heedInterrupt: async () => undefined };
  for (const [name, deviceOutput] of deviceOutputs) {
    const device = devices.get(name);
    if (device?.partition.overlay.changed) await saveDevice(unstoppable, device, deviceOutput);
  }
}

/** Hands `change` the way to save its result, which holds off other writers until `change` is done. */
export async function withSaver<T>(
  input: ImageInput,
  options: EditOptions,
  change: (saver: ChipSaver) => Promise<T>,
): Promise<T> {
  requireSafeOutput(input, options);
  // Opening an output locks it. That comes before the image is read, or another writer's change could be lost.
  const output = options.output === undefined ? replacementOf(input) : openDestination(options.output);
  const deviceOutputs = new Map<string, Destination>();
  try {
    const saver: ChipSaver = {
      async saveChip(file, changed) {
        if (options.output === undefined && changed.length === 0) return;
        if (options.output === undefined || outputIsInput(input, options)) requireLosslessSave(file);
        await saveFile(heeding(nodePlatform, options), file, file.source, changed, output);
      },
      checkSource: (source) => requireSafeSource(source, input, options),
      save(image) {
        if (outputIsInput(input, options)) requireLosslessSave(image.file);
        return saveImage(image, output);
      },
    };
    if (options.output !== undefined) return await change(saver);

    for (const [name, path] of devicePaths(options)) deviceOutputs.set(name, replacementOf(path));
    const overInput: ChipSaver = {
      ...saver,
      replacesInput: true,
      prepare: startWriteLog,
      save: (image) => saveOverInput(image, input as string, output, deviceOutputs),
    };
    return await change(overInput);
  } finally {
    for (const deviceOutput of deviceOutputs.values()) deviceOutput.close();
    output.close();
  }
}

/** Runs `work`, and saves what it changed in one step. If it throws, nothing is saved. */
export function transactOnFile<T>(
  input: ImageInput,
  options: EditOptions,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<T> {
  return withSaver(input, options, (saver) =>
    transact(heeding(nodePlatform, options), input, withEccFiles(options), saver, work),
  );
}

export interface EditEnvironmentOptions extends EnvironmentOptions, Pick<EditOptions, 'output'> {}

/** Sets and removes variables of U-Boot's environment, and saves the result in one step. Returns what it holds then. */
export async function editEnvironment(
  input: ImageInput,
  changes: EnvironmentChanges,
  options: EditEnvironmentOptions = {},
): Promise<Environment> {
  requireSafeOutput(input, options);
  const output = options.output === undefined ? replacementOf(input) : openDestination(options.output);
  const replacesInput = options.output === undefined || outputIsInput(input, options);
  try {
    const saver = { output, requireReplaceable: replacesInput ? requireLosslessSave : undefined };
    return await changeEnvironment(
      heeding(nodePlatform, options),
      input,
      changes,
      withEccFiles(options),
      saver,
    );
  } finally {
    output.close();
  }
}

export type VolumeChange = VolumeChangeFor<ImageInput>;
export interface EditVolumeOptions extends VolumeOptions, Pick<EditOptions, 'output'> {}

/** Creates, updates, resizes, renames or removes a UBI volume, and saves the result in one step. Returns the volumes. */
export function editVolume(
  input: ImageInput,
  change: VolumeChange,
  options: EditVolumeOptions = {},
): Promise<UbiVolumeInfo[]> {
  return withSaver(input, options, (saver) =>
    changeVolume(heeding(nodePlatform, options), input, change, withEccFiles(options), saver),
  );
}
