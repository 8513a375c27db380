// Opens a dump once, finds its file systems, and keeps them mounted for the requests that follow.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { formatSize, hex } from '../../base/numbers.js';
import { isChipLayout, publishLayout } from '../../engine/chip/report.js';
import { Image } from '../../engine/image.js';
import type { Located, OpenOptions } from '../../engine/open/detect.js';
import type { ImageReader } from '../../engine/open/image-file.js';
import { LARGEST_KEY_FILE } from '../../engine/open/keys.js';
import { mountChosen, mountLocated, openWatched } from '../../engine/open/mounted-image.js';
import { nothingFound } from '../../engine/open/select.js';
import { portablePlatform } from '../../engine/platform.js';
import { Chip } from '../../engine/whole/chip.js';
import {
  chipOfVolumes,
  labelOf,
  type SurveyedChip,
  surveyed,
  surveyIfChip,
} from '../../engine/whole/surveyed.js';
import type { OptionValues } from '../../vfs/contract/options.js';
import { blobReader, readBlob } from './blobs.js';
import { onProgress } from './progress.js';
import type { Dump, Overview, Place, Where } from './protocol.js';

interface OpenDump {
  reader: ImageReader;
  overview: Overview;
  /** By place; undefined where it could not be mounted. */
  images: (Image | undefined)[];
  /** Set if `fsck` would go through the whole chip. */
  chip?: Chip;
}

/** The dump that is shown, the one that it is compared with, and the one before the last change. */
const KEPT_DUMPS = 3;
const opened = new Map<number, OpenDump>();

function keyIn(file: File): Uint8Array {
  if (file.size <= LARGEST_KEY_FILE) return readBlob(file);
  throw new FlashfsError(
    'usage',
    `${escapeControls(file.name)} has ${formatSize(file.size)}, too much for a key`,
  );
}

export function optionsOf({ options, keys, journal }: Dump): OpenOptions {
  return {
    ...options,
    ...(keys.length > 0 && { key: keys.map(keyIn) }),
    ...(journal && { journal: blobReader(journal) }),
    onProgress,
  };
}

function placeOf(chip: SurveyedChip, located: Located, isAlone: boolean): Omit<Place, 'can'> {
  const { offset, size, volume } = located;
  const row = chip.rows.findLast((each) => each.offset <= offset && offset < each.offset + each.size);
  const partition = row ? labelOf(chip, row) : null;
  const isListed = row !== undefined && partition !== null && row.source !== 'inferred';
  const selector: OptionValues = {};
  if (isListed && row.fileSystems.length === 1) selector.partition = partition;
  else if (!isAlone) selector.offset = offset;
  if (volume) selector.volume = volume.name;
  const format = located.format.name;
  const names = [row?.name, volume?.name].filter(Boolean).join(' / ');
  const title = names ? `${escapeControls(names)} (${format})` : `${format} at ${hex(offset)}`;
  return { title, format, offset, size, partition, volume: volume?.name, selector };
}

async function open(dump: Dump): Promise<OpenDump> {
  const platform = portablePlatform;
  const options = optionsOf(dump);
  const reader = blobReader(dump.content);
  const stored = await openWatched(platform, reader, onProgress, options);
  const file = { ...stored, name: dump.name };
  const { chip, selection } = surveyIfChip(platform, file, options);
  const { fileSystems, ubis = [] } = selection;
  const whole = chip ?? chipOfVolumes(platform, file, options, selection);
  const survey = surveyed(platform, file, options, selection);
  const holdsNoFiles = fileSystems.length === 0;
  if (holdsNoFiles && !whole && (options.type !== undefined || !isChipLayout(survey.layout)))
    throw nothingFound(file.source, file.name, options, selection);

  const places: Place[] = [];
  const images: OpenDump['images'] = [];
  // Outside a chip, what was found is one file system, or else `mountChosen` explains why it is not.
  const isOne = !whole && ubis.length === 0;
  const isAlone = fileSystems.every(({ offset }) => offset === fileSystems[0].offset);
  for (const located of isOne ? fileSystems.slice(0, 1) : fileSystems) {
    const place = placeOf(survey, located, isAlone);
    if (isOne) place.selector = {};
    if (options.overlay) place.title = `merged view of squashfs and ${place.format}`;
    try {
      const mounted = await (isOne
        ? mountChosen(platform, file, options, selection)
        : mountLocated(platform, file, located, options));
      const { edit, history, usage } = mounted.volume;
      const image = new Image(mounted);
      places.push({ ...place, info: image.info(), can: { edit: !!edit, history: !!history, map: !!usage } });
      images.push(image);
    } catch (error) {
      if (isOne || !(error instanceof FlashfsError)) throw error;
      places.push({ ...place, problem: error.message, can: { edit: false, history: false, map: false } });
      images.push(undefined);
    }
  }
  const overview = { ...publishLayout(file, survey.layout, options.eraseSize), places };
  return { reader, overview, images, chip: whole || holdsNoFiles ? new Chip(whole ?? survey) : undefined };
}

export async function openDump(dump: Dump): Promise<OpenDump> {
  const result = opened.get(dump.id) ?? (await open(dump));
  opened.delete(dump.id);
  opened.set(dump.id, result);
  if (opened.size > KEPT_DUMPS) opened.delete(opened.keys().next().value as number);
  return result;
}

export async function imageAt({ dump, place }: Where): Promise<Image> {
  const { images, overview } = await openDump(dump);
  const image = images[place];
  if (!image) throw new FlashfsError('corrupt', overview.places[place]?.problem ?? 'it holds no file system');
  return image;
}
