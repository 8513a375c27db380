// Chooses among the volumes of a UBI, by `volume` and `type` or with neither.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Located, OpenOptions } from '../open/detect.js';
import { formatNamed } from '../registry.js';
import { isUbi, ubi as ubiFormat } from './format.js';
import { DEFAULT_VOLUME } from './options.js';
import { attachFailure, type VolumeRow, volumesOf } from './volumes.js';

type Options = Pick<OpenOptions, 'volume' | 'type'>;

/** A name comes before an ID. With neither wanted, this is all of them. */
export function volumesNamed<T extends { id: number; name: string }>(
  volumes: T[],
  wanted: Options['volume'],
): T[] {
  if (wanted === undefined) return volumes;
  const named = volumes.filter(({ name }) => name === wanted);
  return named.length > 0 ? named : volumes.filter(({ id }) => `${id}` === `${wanted}`);
}

/** The volume that is meant if none is chosen comes first, and the others keep their order. */
export function defaultFirst(volumes: VolumeRow[]): VolumeRow[] {
  const meant = defaultVolume(volumes.flatMap(({ fileSystem }) => fileSystem ?? []));
  const first = volumes.filter(({ fileSystem }) => meant && fileSystem === meant);
  return [...new Set([...first, ...volumes])];
}

/** Of the file systems in volumes: the only one, or else the only one in a volume named `rootfs`. */
export function defaultVolume(fileSystems: Located[]): Located | undefined {
  const named = fileSystems.filter(({ volume }) => volume?.name === DEFAULT_VOLUME);
  return [fileSystems, named].find((candidates) => candidates.length === 1)?.[0];
}

/**
 * The file systems that the options allow, with those in its volumes in the place of each UBI. A UBI that cannot be
 * attached stays, so that mounting it says why.
 */
export function fileSystemsIn(source: ByteSource, found: Located[], { volume, type }: Options): Located[] {
  const format = type === undefined ? ubiFormat : formatNamed(type);
  return found.flatMap((located) => {
    if (!isUbi(located)) return volume === undefined ? located : [];
    if (attachFailure(source, located)) return located;
    return volumesNamed(volumesOf(source, located), volume)
      .flatMap(({ fileSystem }) => fileSystem ?? [])
      .filter((each) => format === ubiFormat || each.format === format);
  });
}

export function listOfVolumes(volumes: VolumeRow[]): string {
  if (volumes.length === 0) return 'it has no volumes';
  return `its volumes are ${volumes.map(({ name, holds }) => `${escapeControls(name)} (${holds})`).join(', ')}`;
}

/** The error for options that allow no file system in these UBIs. */
export function noFileSystemIn(
  source: ByteSource,
  name: string,
  ubis: Located[],
  { volume, type }: Options,
): FlashfsError {
  const image = escapeControls(name);
  if (ubis.length === 0)
    return new FlashfsError('unrecognized', `--volume needs UBI, and none was found in ${image}`);
  const all = ubis.flatMap((ubi) => volumesOf(source, ubi));
  const what = type === undefined || formatNamed(type) === ubiFormat ? 'file system' : escapeControls(type);
  if (volume === undefined)
    return new FlashfsError('unrecognized', `no ${what} found in the UBI of ${image}: ${listOfVolumes(all)}`);
  const title = `volume '${escapeControls(String(volume))}'`;
  const [chosen] = volumesNamed(all, volume);
  if (!chosen) return new FlashfsError('invalid', `${image} has no ${title}: ${listOfVolumes(all)}`);
  const advice = chosen.fileSystem ? '' : "; 'extract --all' saves its bytes";
  return new FlashfsError(
    'unrecognized',
    `no ${what} found in ${title} of ${image}: it holds ${chosen.holds}${advice}`,
  );
}
