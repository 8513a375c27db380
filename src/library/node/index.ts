// The entry `flashfs`: the functions of `node/index.ts`, as a program calls them. The command calls those directly.
import type { WebUrl } from '../../base/web-types.js';
import type { EnvironmentChanges } from '../../engine/boot/environment.js';
import { type FileTree, isFileTree } from '../../engine/open/file-tree.js';
import { BUILT_IN, FORMATS, type FormatName } from '../../engine/registry.js';
import * as verbs from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import type { OptionsOfFormat } from '../build-options.js';
import { abortable, type Controls, call, type Given, onThisThread, type Runner, type Verb } from '../call.js';
import { type Accepting, type OtherBytes, plainOptions } from '../inputs.js';
import { onOwnThread } from './own-thread.js';
import { LONG_VERBS, type VerbName } from './protocol.js';

export * from '../../node/index.js';

/** A path, `-` for standard input, a file URL, or the bytes themselves. */
type Input = string | WebUrl | Uint8Array | OtherBytes;
type Output = verbs.ImageOutput | WebUrl;

type ResultOf<Name extends VerbName> = Awaited<ReturnType<(typeof LONG_VERBS)[Name]>>;

/** A registered format's functions cannot be sent to another thread. */
const hasRegisteredFormats = (): boolean => FORMATS.length > BUILT_IN.length;

/** For a function that saves nothing. */
function read<Result>(verb: Verb<Result>, args: unknown[], options?: Controls): Promise<Result> {
  return call(nodePlatform, abortable(verb), args, options);
}

/** A thread takes a while to start, so these functions get one only if the program may want to stop them. */
function runLong<Name extends VerbName>(
  name: Name,
  args: unknown[],
  options?: Controls,
): Promise<ResultOf<Name>> {
  const verb = LONG_VERBS[name] as Verb<unknown> as Verb<ResultOf<Name>>;
  const here = name === 'diff' || name === 'simulate' ? abortable(verb) : onThisThread(verb);
  const run = options?.signal && !hasRegisteredFormats() ? onOwnThread(name, here) : here;
  return call(nodePlatform, run, args, options);
}

function mayUseRegisteredFormat({ type, source, like }: verbs.BuildOptions<unknown>): boolean {
  if (!hasRegisteredFormats()) return false;
  const isFolder = typeof source === 'string' && nodePlatform.files?.isFolder(source);
  const mayBeImage = source !== undefined && !isFolder && !isFileTree(source);
  return mayBeImage || like !== undefined || !BUILT_IN.some(({ name }) => name === type);
}

/** Builds an image, on a thread of its own. On failure, a file that was at `output` is untouched. */
export function buildImage<Type extends FormatName = FormatName>(
  output: Output,
  options: Given<verbs.BuildOptions<string | Uint8Array | FileTree>> & OptionsOfFormat<Type>,
): Promise<verbs.BuildResult> {
  const here = onThisThread(verbs.buildImage);
  const build: Runner<verbs.BuildResult> = (args, plain, controls) => {
    const run = mayUseRegisteredFormat(plain as verbs.BuildOptions) ? here : onOwnThread('buildImage', here);
    return run(args, plain, controls);
  };
  return call(nodePlatform, build, [output], options);
}

/** Opens the file system in an image. Close it when done. */
export function openImage(input: Input, options?: Given<verbs.OpenOptions>) {
  return read(verbs.openImage, [input], options);
}

/** Opens a whole dump, to check, map or extract all of its partitions. Close it when done. */
export function openChip(input: Input, options?: Given<verbs.OpenOptions>) {
  return read(verbs.openChip, [input], options);
}

/** The table of a whole dump: its partitions, and what each holds. */
export function readPartitions(input: Input, options?: Given<verbs.OpenOptions>) {
  return read(verbs.readPartitions, [input], options);
}

/** Reads the variables of U-Boot's environment, from a whole chip or a file of its own. */
export function readEnvironment(input: Input, options?: Given<verbs.EnvironmentOptions>) {
  return read(verbs.readEnvironment, [input], options);
}

/**
 * Runs `change` on the image, after making its recovery permanent, and saves the result in one step.
 * If anything throws, the file is left as it was.
 */
export function editImage<T>(
  input: Input,
  change: (image: verbs.EditableImage) => T | Promise<T>,
  options?: Given<verbs.EditOptions>,
): Promise<T> {
  return call(nodePlatform, onThisThread(verbs.editImage<T>), [input, change], options);
}

/** Makes recovery permanent, and returns the steps that this took. */
export function replayImage(input: Input, options?: Given<verbs.EditOptions>) {
  return runLong('replayImage', [input], options);
}

/** Grows or shrinks the file system to `size` data bytes, or to the smallest size that works. */
export function resizeImage(
  input: Input,
  size: number | 'min',
  options?: Given<Omit<verbs.EditOptions, 'size'>>,
) {
  return runLong('resizeImage', [input, size], options);
}

/** Checks the image and mends what can be mended. A sound image is not written to. */
export function repairImage(input: Input, options?: Given<verbs.RepairOptions>) {
  return runLong('repairImage', [input], options);
}

/** Repairs each file system of a dump inside its own bounds, and saves once. A sound chip is not written to. */
export function repairChip(input: Input, options?: Given<verbs.RepairOptions>) {
  return runLong('repairChip', [input], options);
}

/** Builds a chip from parts, or a copy of `base` with those parts replaced. On failure, `output` is untouched. */
export function assembleChip(output: Output, options: Given<verbs.AssembleOptions>) {
  return runLong('assembleChip', [output], options);
}

/** Corrects a dump's pages, and writes them in another layout. On failure, `output` is untouched. */
export function convertImage(input: Input, output: Output, options: Given<verbs.ConvertOptions>) {
  return runLong('convertImage', [input, output], options);
}

/** Sets and removes variables of U-Boot's environment, and saves the result in one step. Returns what it holds then. */
export function editEnvironment(
  input: Input,
  changes: EnvironmentChanges,
  options?: Given<verbs.EditEnvironmentOptions>,
) {
  return runLong('editEnvironment', [input, changes], options);
}

/** Creates, updates, resizes, renames or removes a UBI volume, and saves the result in one step. Returns the volumes. */
export async function editVolume(
  input: Input,
  change: Accepting<verbs.VolumeChange>,
  options?: Given<verbs.EditVolumeOptions>,
) {
  return runLong('editVolume', [input, await plainOptions(nodePlatform, change)], options);
}

/** Each side is an image, a folder, an archive or a tree. */
export function diff(a: Input | FileTree, b: Input | FileTree, options?: Given<verbs.DiffOptions>) {
  return runLong('diff', [a, b], options);
}

/** Runs a workload on a copy of the image in memory. */
export function simulate(input: Input, options?: Given<verbs.SimulateOptions>) {
  return runLong('simulate', [input], options);
}
