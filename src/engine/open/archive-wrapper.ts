// A tar or cpio archive around an image. It is here, and not with the other wrappers, because it takes the formats to
// tell which member is the image.
import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { formatSize, MIB } from '../../base/numbers.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Wrapper, WrapperContext } from '../../mtd/wrappers/wrapper.js';
import { unwrap } from '../../mtd/wrappers/wrappers.js';
import { isCpio, readCpioMembers } from '../cpio/members.js';
import { Budget } from '../tar/budget.js';
import { excerpt } from '../tar/fields.js';
import { isTar } from '../tar/read.js';
import { filesInTar, type StoredFile } from '../tar/stored-files.js';
import type { ArchiveHandling } from './image-file.js';
import { locateAll } from './select.js';

/** Only the largest files are searched: an archive of a whole tree has thousands. */
const MOST_SEARCHED = 64;
const MOST_LISTED = 12;
/** An archive's only file is taken unseen from this size on, which spares unpacking it twice. */
const LARGE_FILE = 16 * MIB;

export const isArchive = (source: ByteSource): boolean => isTar(source) || isCpio(source);

function filesIn(archive: ByteSource, name: string): StoredFile[] {
  if (isTar(archive)) return filesInTar(archive, name);
  return readCpioMembers(archive, name, new Budget()).members.filter(({ type }) => type === 'file');
}

async function kindOf({ data }: StoredFile, context: WrapperContext): Promise<'image' | 'archive' | 'other'> {
  try {
    const { source } = await unwrap(data, { ...context, stopsAt: isArchive });
    if (isArchive(source)) return 'archive';
    return locateAll(source, context.name, {}).length > 0 ? 'image' : 'other';
  } catch (error) {
    if (hasCode(error, 'unrecognized')) return 'other';
    // What is damaged or refused may be the very image that the user wants, so no other is taken in its place.
    if (hasCode(error, 'corrupt', 'unsupported', 'invalid')) return 'image';
    throw error;
  }
}

function listed(files: StoredFile[]): string {
  const shown = files
    .slice(0, MOST_LISTED)
    .map(({ name, data }) => `${excerpt(name)} (${formatSize(data.size)})`);
  return shown.join(', ') + (files.length > MOST_LISTED ? ` and ${files.length - MOST_LISTED} more` : '');
}

async function chooseImage(files: StoredFile[], kind: string, context: WrapperContext): Promise<StoredFile> {
  if (files.length === 1 && files[0].data.size >= LARGE_FILE) return files[0];
  const name = escapeControls(context.name);
  const largest = files.toSorted((a, b) => b.data.size - a.data.size).slice(0, MOST_SEARCHED);
  const found = { image: [] as StoredFile[], archive: [] as StoredFile[], other: [] as StoredFile[] };
  for (const file of largest) {
    found[await kindOf(file, context)].push(file);
    if (found.image.length > 1) {
      const which = `such as ${listed(found.image)}; unpack the one that you want`;
      const all = files.length > found.image.length ? `. Its files are ${listed(files)}` : '';
      throw new FlashfsError('invalid', `${name} is a ${kind} archive of several images, ${which}${all}`);
    }
  }
  if (found.image.length === 1) return found.image[0];
  if (found.archive.length === 1) return found.archive[0];
  const content = files.length === 0 ? 'It has no files' : `None of its files is an image: ${listed(files)}`;
  const verdict = `this is a ${kind} archive; it can be used as a source for mkfs or diff. ${content}`;
  throw new FlashfsError('unrecognized', `no file system found in ${name}: ${verdict}`);
}

const archiveWrapper: Wrapper = {
  recognize: isArchive,

  async open(source, context) {
    const kind = isTar(source) ? 'tar' : 'cpio';
    const files = filesIn(source, context.name).filter(({ data }) => data.size > 0);
    const { data, replace } = await chooseImage(files, kind, context);
    return {
      name: kind,
      contents: data,
      writeBack: replace && ((image, _changed, into) => replace(image, into)),
    };
  },
};

export interface ArchiveUse {
  /** An archive stands for the tree of its files. */
  asTree?: boolean;
  /** `--offset`. One that points at a member is a place in the archive itself. */
  offset?: number;
}

export function archiveHandling({ asTree, offset }: ArchiveUse): ArchiveHandling {
  if (asTree) return { stopsAt: isArchive };
  const hasMemberAtOffset = (source: ByteSource): boolean =>
    isArchive(source) && filesIn(source, 'the archive').some(({ dataOffset }) => dataOffset === offset);
  return { archive: archiveWrapper, stopsAt: offset === undefined ? undefined : hasMemberAtOffset };
}
