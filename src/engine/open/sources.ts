// Whatever can stand for a tree: a folder, a tar archive or an image.

import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { statSync } from '../../node/files.js';
import { readHostTree } from '../../node/folder/read.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { volumeTree } from '../../vfs/tree/walk.js';
import { type Finding, publishFinding } from '../reports.js';
import { isTar, readTar } from '../tar/read.js';
import { locateOne, type OpenOptions } from './detect.js';
import type { ImageFile } from './image-file.js';
import { type MountedImage, mountLocated, openWatched } from './mounted-image.js';

export interface Source {
  kind: 'folder' | 'tar' | 'image';
  image?: MountedImage;
  /** Reads a folder's xattrs only on request. */
  tree(options: { xattrs: boolean; report: Report }): TreeNode;
  /** What reading an image has met so far. */
  findings(): Finding[];
}

function isFolder(path: string): boolean {
  try {
    return path !== '-' && statSync(path).isDirectory();
  } catch {
    // Opening it as a file reports what is wrong.
    return false;
  }
}

const noFindings = (): Finding[] => [];

function imageSource(image: MountedImage): Source {
  const { volume, located } = image;
  const findings = (): Finding[] =>
    [...(located.findings ?? []), ...volume.findings()].map((finding) =>
      publishFinding(finding, located.offset),
    );
  return { kind: 'image', image, tree: () => volumeTree(volume), findings };
}

/** The overrides are for the images among the files. One image that they do not suit is opened without them. */
async function mountAll(
  files: ImageFile[],
  options: OpenOptions,
  opened: { close(): void }[],
): Promise<Source[]> {
  const attempts = files.map((file) => {
    try {
      return locateOne(file.source, file.name, options);
    } catch (error) {
      if (!hasCode(error, 'unrecognized', 'invalid')) throw error;
      return error;
    }
  });
  if (attempts.length > 0 && attempts.every((attempt) => attempt instanceof FlashfsError)) throw attempts[0];
  const sources: Source[] = [];
  for (const [index, attempt] of attempts.entries()) {
    const file = files[index];
    const located = attempt instanceof FlashfsError ? locateOne(file.source, file.name, {}) : attempt;
    const image = await mountLocated(file, located, options);
    opened.push(image);
    sources.push(imageSource(image));
  }
  return sources;
}

/** Opens each path for as long as `work` runs. A file may be gzipped, and `-` is standard input. */
export async function withSources<T>(
  paths: readonly string[],
  options: OpenOptions,
  work: (sources: Source[]) => T | Promise<T>,
): Promise<T> {
  if (paths.filter((path) => path === '-').length > 1)
    throw new FlashfsError('usage', 'only one input can be -');
  const opened: { close(): void }[] = [];
  try {
    const [sources, images]: [(Source | undefined)[], ImageFile[]] = [[], []];
    for (const path of paths) {
      const file = isFolder(path) ? undefined : await openWatched(path, options);
      if (file) opened.push(file);
      if (!file)
        sources.push({ kind: 'folder', tree: (how) => readHostTree(path, how), findings: noFindings });
      else if (isTar(file.source))
        sources.push({
          kind: 'tar',
          tree: ({ report }) => readTar(file.source, escapeControls(file.name), report),
          findings: noFindings,
        });
      else {
        images.push(file);
        sources.push(undefined);
      }
    }
    if (images.length === 0 && options.offset !== undefined)
      throw new FlashfsError('usage', '--offset needs an image to apply to');
    const mounted = await mountAll(images, options, opened);
    return await work(sources.map((source) => source ?? (mounted.shift() as Source)));
  } finally {
    for (const each of opened) each.close();
  }
}
