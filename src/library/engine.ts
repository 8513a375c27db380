// The entry `flashfs/engine`: the functions of `engine/index.ts`, as a program calls them.
import type { EnvironmentChanges } from '../engine/boot/environment.js';
import * as verbs from '../engine/index.js';
import type { FileTree } from '../engine/open/file-tree.js';
import { portablePlatform } from '../engine/platform.js';
import type { FormatName } from '../engine/registry.js';
import type { VolumeOptions } from '../engine/ubi/change.js';
import type { OptionsOfFormat } from './build-options.js';
import { abortable, type Controls, call, type Given, type Verb } from './call.js';
import { type Accepting, type OtherBytes, plainOptions } from './inputs.js';

export * from '../engine/index.js';

type Bytes = verbs.ImageBytes | OtherBytes;

function run<Result>(verb: Verb<Result>, args: unknown[], options?: Controls): Promise<Result> {
  return call(portablePlatform, abortable(verb), args, options);
}

/** Opens the file system in an image. */
export function openImage(image: Bytes, options?: Given<verbs.OpenOptions>) {
  return run(verbs.openImage, [image], options);
}

/** Opens a whole dump, to check or map all of its partitions. */
export function openChip(image: Bytes, options?: Given<verbs.OpenOptions>) {
  return run(verbs.openChip, [image], options);
}

/** The table of a whole dump: its partitions, and what each holds. */
export function readPartitions(image: Bytes, options?: Given<verbs.OpenOptions>) {
  return run(verbs.readPartitions, [image], options);
}

/** Builds an image from a tree, an archive or another image. */
export function buildImage<Type extends FormatName = FormatName>(
  options: Given<verbs.BuildOptions> & OptionsOfFormat<Type>,
) {
  return run(verbs.buildImage, [], options);
}

/** Builds a chip from parts, or a copy of `base` with those parts replaced. */
export function assembleChip(options: Given<verbs.AssembleOptions>) {
  return run(verbs.assembleChip, [], options);
}

/** Corrects a dump's pages, and returns them in another layout. */
export function convertImage(image: Bytes, options: Given<verbs.ConvertOptions>) {
  return run(verbs.convertImage, [image], options);
}

/** Runs `change` on a copy of the image, after making its recovery permanent. `result` is what `change` returns. */
export function editImage<T>(
  image: Bytes,
  change: (image: verbs.EditableImage) => T | Promise<T>,
  options?: Given<verbs.EditOptions>,
) {
  return run(verbs.editImage<T>, [image, change], options);
}

/** Makes recovery permanent in a copy of the image. */
export function replayImage(image: Bytes, options?: Given<verbs.EditOptions>) {
  return run(verbs.replayImage, [image], options);
}

/** Grows or shrinks the file system in a copy of the image, to `size` data bytes or the smallest size that works. */
export function resizeImage(
  image: Bytes,
  size: number | 'min',
  options?: Given<Omit<verbs.EditOptions, 'size'>>,
) {
  return run(verbs.resizeImage, [image, size], options);
}

/** Checks the image, and mends in a copy what can be mended. */
export function repairImage(image: Bytes, options?: Given<verbs.RepairOptions>) {
  return run(verbs.repairImage, [image], options);
}

/** Repairs each file system of a dump inside its own bounds, in a copy. */
export function repairChip(image: Bytes, options?: Given<verbs.RepairOptions>) {
  return run(verbs.repairChip, [image], options);
}

/** Reads the variables of U-Boot's environment, from a whole chip or a file of its own. */
export function readEnvironment(image: Bytes, options?: Given<verbs.EnvironmentOptions>) {
  return run(verbs.readEnvironment, [image], options);
}

/** Sets and removes variables of U-Boot's environment, in a copy of the image. */
export function editEnvironment(
  image: Bytes,
  changes: EnvironmentChanges,
  options?: Given<verbs.EnvironmentOptions>,
) {
  return run(verbs.editEnvironment, [image, changes], options);
}

/** Creates, updates, resizes, renames or removes a UBI volume, in a copy of the image. */
export async function editVolume(
  image: Bytes,
  change: Accepting<verbs.VolumeChange>,
  options?: Given<VolumeOptions>,
) {
  return run(verbs.editVolume, [image, await plainOptions(portablePlatform, change)], options);
}

/** Each side is an image, an archive or a tree. */
export function diff(a: Bytes | FileTree, b: Bytes | FileTree, options?: Given<verbs.DiffOptions>) {
  return run(verbs.diff, [a, b], options);
}

/** Runs a workload on a copy of the image. */
export function simulate(image: Bytes, options?: Given<verbs.SimulateOptions>) {
  return run(verbs.simulate, [image], options);
}
