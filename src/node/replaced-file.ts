// Guards the file at a build's output against a forgotten or swapped argument.
//
// `mkfs` takes its last path for the image. A user who forgot the image, or swapped the two, has named an input there.
// But scripts also run the same `mkfs` again over its earlier output, and that has to keep working.

import { ERASED, isFilled } from '../base/bytes.js';
import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import type { Range } from '../base/numbers.js';
import { familyOf } from '../engine/build/like.js';
import { isArchive } from '../engine/open/archive-wrapper.js';
import type { Located } from '../engine/open/detect.js';
import { type ImageFile, openImageFile } from '../engine/open/image-file.js';
import { mountLocated } from '../engine/open/mounted-image.js';
import { locateAll } from '../engine/open/select.js';
import { type ByteSource, piecesOf } from '../mtd/store/source.js';
import { describeLossySave } from '../mtd/wrappers/rewrap.js';
import type { Report } from '../vfs/contract/finding.js';
import type { Format } from '../vfs/contract/format.js';
import { walkVolume } from '../vfs/tree/walk.js';
import { MAY_BE_TWO, reportLostWrappers } from './build-output.js';
import { statSync } from './files.js';
import { archiveKind, SQUASHFS } from './image/archive-kind.js';
import { isStandardOutput } from './image/output.js';
import { isSameFile } from './image/overwrite.js';
import { nodePlatform } from './platform.js';

interface Build {
  source?: string;
  like?: string;
  /** Whether there is one at all. One in memory has no path. */
  hasSource?: boolean;
  hasLike?: boolean;
  format: Format;
  report: Report;
}

function refusal(output: string, fact: string): FlashfsError {
  const advice = 'give the source and then the image to write, or remove the file first';
  return new FlashfsError('usage', escapeControls(`${output} ${fact}, and mkfs would replace it; ${advice}`));
}

function isRegularFile(path: string): boolean {
  try {
    return !isStandardOutput(path) && statSync(path).isFile();
  } catch {
    // Creating the output reports what is wrong with its path.
    return false;
  }
}

/** The result, or undefined if the file is not what `attempt` takes it for. */
async function unlessRefused<T>(attempt: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await attempt();
  } catch (error) {
    if (error instanceof FlashfsError && error.code !== 'io') return undefined;
    throw error;
  }
}

/** Zeros and erased bytes may be mixed, as in empty flash with bad-block marks. */
function isBlank(source: ByteSource, range?: Range): boolean {
  for (const { bytes } of piecesOf(source, range)) {
    if (isFilled(bytes, 0) || isFilled(bytes, ERASED)) continue;
    if (bytes.some((byte) => byte !== 0 && byte !== ERASED)) return false;
  }
  return true;
}

async function fileSystemsIn({ source, name }: ImageFile): Promise<Located[]> {
  const locate = (): Located[] => nodePlatform.interruptible(() => locateAll(source, name, {}));
  return (await unlessRefused(locate)) ?? [];
}

/** Whether its one file system has files. One that cannot be read may have some. */
async function holdsFiles(output: string, file: ImageFile, located: Located): Promise<boolean> {
  const image = await unlessRefused(() => mountLocated(nodePlatform, file, located, {}));
  if (!image) return true;
  const findings = [...(located.findings ?? []), ...image.volume.findings()];
  if (findings.some(({ code }) => MAY_BE_TWO.includes(code)))
    throw refusal(output, 'seems to hold more than one file system');
  for (const { path } of walkVolume(image.volume)) if (path !== '/lost+found') return true;
  return findings.some(({ severity }) => severity === 'error');
}

/** An empty file system may replace a blank file, another empty one, or an image that the same command could have made. */
async function requireNothingOfValue(
  output: string,
  file: ImageFile,
  { like, hasLike = like !== undefined, format, report }: Build,
): Promise<void> {
  const { source } = file;
  if (isBlank(source)) return;
  const all = await fileSystemsIn(file);
  if (all.length === 0) throw refusal(output, 'holds data that is no known file system');
  if (all.length > 1) throw refusal(output, `holds ${all.length} file systems`);
  const [located] = all;
  const before = { start: 0, end: located.offset };
  const after = { start: Math.min(located.offset + located.size, source.size), end: source.size };
  if (!isBlank(source, before) || !isBlank(source, after))
    throw refusal(output, 'holds other data beside a file system');
  if (!(await holdsFiles(output, file, located))) return;
  const fact = `is a ${located.format.name} image with files`;
  if (hasLike || familyOf(located.format) !== familyOf(format)) throw refusal(output, fact);
  const message = escapeControls(
    `${output} ${fact}, and is replaced by an empty file system, because no source was given`,
  );
  report({ code: 'files-discarded', severity: 'warning', message });
}

/** Throws if the file at `output` looks like an input. */
export async function requireReplaceable(output: string, build: Build): Promise<void> {
  const { source, like, hasSource = source !== undefined } = build;
  if (!isRegularFile(output)) return;
  // A rebuild of an image in place has checks of its own.
  if ([source, like].some((input) => input !== undefined && isSameFile(output, input))) return;
  const kind = archiveKind(output);
  if (!hasSource && kind !== undefined) throw refusal(output, `is ${kind}`);
  // No source is a SquashFS image, so that is an earlier output and not a swapped argument.
  if (hasSource && (kind === undefined || kind === SQUASHFS)) return;

  const file = await unlessRefused(() => openImageFile(nodePlatform, output, { stopsAt: isArchive }));
  try {
    if (file && !hasSource) return await requireNothingOfValue(output, file, build);
    // A compressed image is an earlier output too, unless it is in a form that flashfs never writes.
    if (file && describeLossySave(file.wrappers)) throw refusal(output, `is ${kind}`);
    const isImage =
      file && file.wrappers.length > 0 && !isArchive(file.source) && (await fileSystemsIn(file)).length === 1;
    if (!isImage) throw refusal(output, `is ${kind ?? 'not readable as an image'}`);
    reportLostWrappers(output, file, build.report);
  } finally {
    file?.close();
  }
}
