import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { ext2, ext3, ext4 } from '../formats/ext/format.js';
import { f2fs } from '../formats/f2fs/format.js';
import { jffs } from '../formats/jffs/format.js';
import { jffs2 } from '../formats/jffs2/format.js';
import { squashfs } from '../formats/squashfs/format.js';
import { ubifs } from '../formats/ubifs/format.js';
import { yaffs1, yaffs2 } from '../formats/yaffs/format.js';
import type { Format } from '../vfs/contract/format.js';
import { ubi } from './ubi/format.js';

/**
 * Every format. Where two claim the same place in a file, the earlier wins, so stricter probes come first.
 *
 * Every command loads these objects, and all that they name. So they reach the code for building and writing through
 * functions and getters.
 */
const formats: Format[] = [squashfs, f2fs, ext4, ext3, ext2, ubi, ubifs, jffs, yaffs2, yaffs1, jffs2];

export const FORMATS: readonly Format[] = formats;

export const BUILT_IN: readonly Format[] = [...formats];

/** An editor offers the built-in names. A registered format's is any other string. */
export type FormatName =
  | 'jffs2'
  | 'yaffs1'
  | 'yaffs2'
  | 'f2fs'
  | 'ubi'
  | 'ubifs'
  | 'ext2'
  | 'ext3'
  | 'ext4'
  | 'jffs'
  | 'squashfs'
  | (string & {});

/** Of those that come with flashfs. */
export const BUILDABLE: readonly Format[] = FORMATS.filter(({ build }) => build);

export function formatNamed(name: string): Format {
  const format = FORMATS.find((candidate) => candidate.name === name.toLowerCase());
  if (format) return format;
  const names = FORMATS.map((candidate) => candidate.name).join(', ');
  throw new FlashfsError('usage', `'${escapeControls(name)}' is not a known type; choose from ${names}`);
}

export function addFormat(format: Format): void {
  const { name } = format;
  if (typeof name !== 'string' || !/^[a-z][a-z\d-]*$/.test(name))
    throw new FlashfsError('usage', "a format's name takes lower-case letters, digits and dashes");
  if (formats.some((known) => known.name === name))
    throw new FlashfsError('exists', `there is a format named ${name} already`);
  formats.push(format);
}
