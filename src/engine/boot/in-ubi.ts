// U-Boot's environment in UBI: one volume, or for a redundant one two, which OpenWrt names ubootenv and ubootenv2.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { alignDown } from '../../base/numbers.js';
import { MAX_ENVIRONMENT_SIZE, recognizeEnvironment } from '../../mtd/boot/environment.js';
import { pairCopies, type StoredEnvironment } from '../../mtd/boot/redundancy.js';
import { joinSources } from '../../mtd/partition/extents.js';
import { type ByteSource, fillSource, sliceSource } from '../../mtd/store/source.js';
import type { Located } from '../open/detect.js';
import { volumesNamed } from '../ubi/choose.js';
import { overwriteVolume, type VolumeRow, volumesOf } from '../ubi/volumes.js';
import { type DumpView, plainView } from './dump-view.js';

export interface EnvironmentInUbi extends StoredEnvironment {
  ubi: Located;
  /** The one or two that hold it. */
  volumes: VolumeRow[];
  view: DumpView;
}

/** In the view, the volumes lie one after another, and each has this many bytes. */
const SLOT = MAX_ENVIRONMENT_SIZE;

function viewOf(source: ByteSource, ubi: Located, volumes: VolumeRow[]): DumpView {
  const slots = volumes.map(({ bytes }) => sliceSource(joinSources([bytes, fillSource(SLOT, 0)]), 0, SLOT));
  const volumeAt = (offset: number): VolumeRow => volumes[Math.floor(offset / SLOT)];
  const mayGrow = ubi.partitionEnd === undefined && ubi.offset + ubi.size === source.size;
  return {
    ...plainView(joinSources(slots)),
    fileOffset: (offset) => volumeAt(offset).fileOffset(offset - alignDown(offset, SLOT)) - ubi.offset,
    write: (dump, offset, bytes) => overwriteVolume(dump, ubi, volumeAt(offset).id, bytes, mayGrow),
  };
}

/** The environments in the volumes of a UBI. With `wanted`, only the one that has a copy in that volume. */
export function environmentsIn(
  source: ByteSource,
  ubi: Located,
  wanted?: string | number,
): EnvironmentInUbi[] {
  const all = volumesOf(source, ubi);
  const volumes = all.filter(({ holds }) => holds === 'uboot-env');
  const view = viewOf(source, ubi, volumes);
  const copies = volumes.flatMap(({ bytes }, index) => {
    const copy = recognizeEnvironment(bytes, 0);
    return copy ? { ...copy, offset: index * SLOT } : [];
  });
  const allowed = volumesNamed(all, wanted);
  // Two volumes of one UBI are as near as two copies can be, wherever their blocks lie.
  return pairCopies(view.data, copies, { areNear: true })
    .map(({ current, other }) => {
      const own = [current, ...(other ? [other] : [])].map(({ offset }) => volumes[offset / SLOT]);
      return { current, other, ubi, volumes: own, view };
    })
    .filter((environment) => environment.volumes.some((volume) => allowed.includes(volume)));
}

export function tooManyInUbi(name: string, environments: EnvironmentInUbi[]): FlashfsError {
  const list = environments.map(({ volumes }) => escapeControls(volumes[0].name)).join(', ');
  const count = `${environments.length} environments in UBI`;
  return new FlashfsError(
    'invalid',
    `${escapeControls(name)} holds ${count}; choose one with --partition or --volume: ${list}`,
  );
}
