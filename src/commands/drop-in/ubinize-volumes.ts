// What the sections of ubinize's configuration mean.
import { fromText } from '../../base/names.js';
import { type IniSection, iniLinesOf, parseIni } from '../../engine/metadata/ini.js';
import { readLines } from '../../node/metadata/read-text.js';
import type { UbinizeJob } from '../../node/mtd-utils/repack.js';
import { usageError } from './getopt.js';
import { choiceValue, countValue, required, sizeValue } from './mtd-utils-values.js';
import type { Warn } from './tool.js';

type Volume = UbinizeJob['volumes'][number];

const KEYS = ['mode', 'image', 'vol_id', 'vol_name', 'vol_type', 'vol_size', 'vol_alignment', 'vol_flags'];

function nonEmpty(what: string, text: string): string {
  if (text === '') throw usageError(`${what} is empty`);
  return text;
}

function volumeOf({ name, place, values }: IniSection, warn: Warn): Volume {
  const section = `${place}: [${name}]`;
  const optional = <T>(key: string, read: (what: string, text: string) => T): T | undefined => {
    const value = values.get(key);
    return value && read(`${value.place}: ${key}`, value.text);
  };
  const needed = <T>(key: string, read: (what: string, text: string) => T): T =>
    required(`${section}: ${key}`, optional(key, read));

  needed('mode', (what, text) => choiceValue(what, text, ['ubi']));
  for (const [key, value] of values)
    if (!KEYS.includes(key)) warn(`${value.place}: '${key}' is ignored; the keys are ${KEYS.join(', ')}`);

  const flag = optional('vol_flags', (what, text) => choiceValue(what, text, ['autoresize', 'skip-check']));
  const volume: Volume = {
    id: needed('vol_id', countValue),
    name: fromText(needed('vol_name', nonEmpty)),
    type:
      optional('vol_type', (what, text) => choiceValue(what, text, ['dynamic', 'static'] as const)) ??
      'dynamic',
    image: optional('image', nonEmpty),
    size: optional('vol_size', sizeValue),
    alignment: optional('vol_alignment', (what, text) => countValue(what, text, 1)) ?? 1,
    autoresize: flag === 'autoresize',
    skipCheck: flag === 'skip-check',
  };
  if (volume.image !== undefined) return volume;
  if (volume.type === 'static') throw usageError(`${section} is a static volume, so it needs an image`);
  if (volume.size === undefined) throw usageError(`${section} needs an image or a vol_size`);
  return volume;
}

export function readVolumes(path: string, warn: Warn): Volume[] {
  const sections = parseIni(readLines(path, iniLinesOf), warn);
  if (sections.length === 0) throw usageError(`${path} has no [SECTION], and each volume needs one`);
  return sections.map((section) => volumeOf(section, warn));
}
