// Whatever can stand for a tree: a folder, a tar or cpio archive, an object that describes files, or an image.

import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { unwrap } from '../../mtd/wrappers/wrappers.js';
import { pruneTree, type TreeNode } from '../../vfs/tree/tree.js';
import { volumeTree } from '../../vfs/tree/walk.js';
import { isCpio } from '../cpio/members.js';
import { cpioTree, openCpio, type Part } from '../cpio/read.js';
import { filesFor, type Platform, type TreeOptions } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { isTar, readTar } from '../tar/read.js';
import { asksForOne, type SurveyedChip, surveyed, surveyIfChip } from '../whole/surveyed.js';
import type { Located, OpenOptions } from './detect.js';
import { type FileTree, isFileTree, readFileTree } from './file-tree.js';
import { holdsFileSystem, type ImageFile, type Input } from './image-file.js';
import { type MountedImage, mountLocated, openWatched } from './mounted-image.js';
import { locateOne, type Selection } from './select.js';

export interface Source {
  kind: 'folder' | 'tar' | 'cpio' | 'tree' | 'image';
  image?: MountedImage;
  /** Reads a folder's xattrs only on request. */
  tree(options: TreeOptions): TreeNode;
  /** What reading an image has met so far. */
  findings(): Finding[];
}

function folderSource(platform: Platform, path: string): Source {
  return {
    kind: 'folder',
    tree: (options) => filesFor(platform, path).readTree(path, options),
    findings: () => [],
  };
}

/** An archive has to be read whole, since a hard link in it may take its content from a name that is left out. */
function pruned(tree: TreeNode, { isLeftOut }: TreeOptions): TreeNode {
  if (isLeftOut) pruneTree(tree, isLeftOut);
  return tree;
}

function tarSource({ source, name }: ImageFile): Source {
  return {
    kind: 'tar',
    tree: (options) => pruned(readTar(source, escapeControls(name), options.report), options),
    findings: () => [],
  };
}

function partOf({ source, wrappers }: Pick<ImageFile, 'source' | 'wrappers'>): Part {
  return { contents: source, after: wrappers.flatMap(({ trailing }) => trailing ?? []).reverse() };
}

async function cpioSource(platform: Platform, file: ImageFile): Promise<Source> {
  const context = {
    name: file.name,
    scratch: file.scratch,
    gzip: platform.gzip,
    fileSize: file.stored.size,
    holdsFileSystem,
    stopsAt: isCpio,
  };
  const archive = await openCpio(partOf(file), file.name, async (rest) =>
    partOf(await unwrap(rest, context)),
  );
  return {
    kind: 'cpio',
    tree: (options) => pruned(cpioTree(archive, options.report), options),
    findings: () => [],
  };
}

export function imageSource(image: MountedImage): Source {
  const { volume, located } = image;
  const findings = (): Finding[] =>
    [...(located.findings ?? []), ...volume.findings()].map((finding) => publishFinding(finding, located));
  return { kind: 'image', image, tree: ({ isLeftOut }) => volumeTree(volume, isLeftOut), findings };
}

const SELECTORS = ['partition', 'volume', 'offset', 'length', 'mtdparts'] as const;

/** The file system of an image that the options do not suit. A partition is stood for only by an image of no more. */
function locateWithout(
  { source, name }: ImageFile,
  options: OpenOptions<Input>,
  refusal: FlashfsError,
): Located {
  // An image that has a SquashFS must not stand in with its bare overlay.
  if (options.overlay && refusal.code !== 'unrecognized') throw refusal;
  const located = locateOne(source, name, {});
  const isChip = located.partitionEnd !== undefined || located.isEndGuessed;
  if (options.partition !== undefined && isChip) throw refusal;
  if (options.volume !== undefined && located.volume) throw refusal;
  return located;
}

/** The overrides must suit at least one of the images. One that they do not suit is searched without them. */
function locateEach(
  files: ImageFile[],
  options: OpenOptions<Input>,
  selections: (Selection | undefined)[],
): Located[] {
  const selector = SELECTORS.find((name) => options[name] !== undefined);
  if (files.length === 0 && selector)
    throw new FlashfsError('usage', `--${selector} needs an image to apply to`);
  const attempts = files.map(({ source, name }, index) => {
    try {
      return locateOne(source, name, options, selections[index]);
    } catch (error) {
      if (!hasCode(error, 'unrecognized', 'invalid')) throw error;
      return error;
    }
  });
  if (attempts.length > 0 && attempts.every((attempt) => attempt instanceof FlashfsError)) throw attempts[0];
  return attempts.map((attempt, index) =>
    attempt instanceof FlashfsError ? locateWithout(files[index], options, attempt) : attempt,
  );
}

/** Undefined if the options do not suit the image, which `locateEach` deals with. */
function trySurvey(
  platform: Platform,
  file: ImageFile,
  options: OpenOptions<Input>,
): ReturnType<typeof surveyIfChip> | undefined {
  try {
    return surveyIfChip(platform, file, options);
  } catch (error) {
    if (!hasCode(error, 'unrecognized', 'invalid')) throw error;
    return undefined;
  }
}

/**
 * Opens each input for as long as `work` runs. A file may be in wrappers, and `-` is standard input.
 * If every input is a whole chip, `workOnChips` runs in its place.
 */
export async function withSources<T>(
  platform: Platform,
  inputs: readonly (Input | FileTree)[],
  options: OpenOptions<Input>,
  work: (sources: Source[]) => T | Promise<T>,
  workOnChips?: (chips: SurveyedChip[]) => Promise<T>,
): Promise<T> {
  if (inputs.filter((input) => input === '-').length > 1)
    throw new FlashfsError('usage', 'only one input can be - (standard input)');
  const opened: { close(): void }[] = [];
  try {
    const sources: Source[] = [];
    // The images are searched together, once all are open.
    const images: { index: number; file: ImageFile }[] = [];
    for (const [index, input] of inputs.entries()) {
      if (isFileTree(input)) {
        const tree = (how: TreeOptions): TreeNode =>
          pruned(readFileTree(input, platform.sourceDateEpoch() ?? 0), how);
        sources[index] = { kind: 'tree', tree, findings: () => [] };
        continue;
      }
      if (typeof input === 'string' && filesFor(platform, input).isFolder(input)) {
        sources[index] = folderSource(platform, input);
        continue;
      }
      const file = await openWatched(platform, input, options.onProgress, { asTree: true });
      opened.push(file);
      if (isTar(file.source)) sources[index] = tarSource(file);
      else if (isCpio(file.source)) sources[index] = await cpioSource(platform, file);
      else images.push({ index, file });
    }
    const files = images.map(({ file }) => file);
    const mayBeChips = workOnChips && files.length === inputs.length && !asksForOne(options);
    const surveys = mayBeChips ? files.map((file) => trySurvey(platform, file, options)) : [];
    // A UBI of one volume is no chip by itself, but beside one that is, it shows which volumes it lacks.
    const hasUbiChip = surveys.some((survey) => survey?.chip && survey.selection.ubis?.length);
    const chips = surveys.flatMap((survey, index) => {
      const isUbiToo = hasUbiChip && survey?.selection.ubis?.length;
      return survey?.chip ?? (isUbiToo ? surveyed(platform, files[index], options, survey.selection) : []);
    });
    if (workOnChips && chips.length === inputs.length) return await workOnChips(chips);
    const places = locateEach(
      files,
      options,
      surveys.map((survey) => survey?.selection),
    );
    for (const [nth, { index, file }] of images.entries()) {
      const image = await mountLocated(platform, file, places[nth], options);
      opened.push(image);
      sources[index] = imageSource(image);
    }
    return await work(sources);
  } finally {
    for (const each of opened) each.close();
  }
}
