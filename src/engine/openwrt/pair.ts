// Finds a SquashFS and its overlay, and presents the two as one file system that lies where the overlay does.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import { jffs2 } from '../../formats/jffs2/format.js';
import { END_MARKER } from '../../formats/jffs2/layout.js';
import { superblockAt } from '../../formats/squashfs/superblock.js';
import type { Device } from '../../mtd/chip/device.js';
import type { Disk } from '../../mtd/chip/disk.js';
import { Partition } from '../../mtd/partition/partition.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import { type MountOptions, mountOn, PARTITION_AMBIGUOUS } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { endOf } from '../chip/dump.js';
import type { ChipRow } from '../chip/layout.js';
import { tryMounted } from '../chip/partition-contents.js';
import { isReadOnly, type Located, type OpenOptions } from '../open/detect.js';
import { overlayOf } from './find-overlay.js';
import { ERASE_SIZES, LARGEST_BLOCK, OVERLAY_PARTITION } from './layout.js';
import { MergedVolume, type UpperLayer } from './merged-volume.js';
import { markersFrom, overlayStart, type Padding, roomFrom, unbootedLayer } from './unbooted.js';

type Options = OpenOptions<unknown>;
type Search = (source: ByteSource, options: Options) => { fileSystems: Located[]; rows: ChipRow[] };

/** The options may choose either layer. If they choose nothing, the image must have only one SquashFS. */
function chooseLower(source: ByteSource, all: ReturnType<Search>, chosen: Located[], name: string): Located {
  const isChosen = (located?: Located): boolean =>
    chosen.some(({ offset, volume }) => offset === located?.offset && volume?.id === located.volume?.id);
  const upperOf = (lower: Located): Located | undefined => overlayOf(source, lower, all);
  const every = all.fileSystems.filter(isReadOnly);
  const direct = every.filter(isChosen);
  const lowers = direct.length > 0 ? direct : every.filter((lower) => isChosen(upperOf(lower)));
  if (lowers.length === 1) return lowers[0];
  if (lowers.length === 0)
    throw new FlashfsError(
      'unrecognized',
      `--overlay needs a SquashFS, and none was found there in ${escapeControls(name)}`,
    );
  const places = lowers.map(({ offset, volume }) =>
    volume ? `volume ${escapeControls(volume.name)}` : hex(offset),
  );
  const selectors = lowers.some(({ volume }) => volume)
    ? '--partition, --offset or --volume'
    : '--partition or --offset';
  const advice = `choose one with ${selectors}: ${places.join(', ')}`;
  throw new FlashfsError(
    'invalid',
    `${escapeControls(name)} holds ${lowers.length} SquashFS images; ${advice}`,
  );
}

/**
 * Whether the kernel would meet a marker before this JFFS2, which is then left over from an earlier firmware. Markers
 * for erase sizes smaller than the chip's do not count: they lie in the SquashFS's last block, and stay there.
 */
function isBehindMarker(source: ByteSource, upper: Located, { squashfsEnd, markers }: Padding): boolean {
  if (markers.length === 0 || upper.device.kind !== 'nor') return false;
  const info = tryMounted(source, upper, (volume) => volume.describe());
  const known = info?.geometrySources.eraseSize === 'assumed' ? undefined : info?.geometry.eraseSize;
  const starts = (known ? [known] : ERASE_SIZES).map((size) => overlayStart(squashfsEnd, size, markers[0]));
  return !starts.includes(upper.offset) && starts.some((start) => markers.includes(start));
}

function missingLayer(lower: Volume, reason: string): UpperLayer {
  const edit = (): never => {
    throw new FlashfsError('unsupported', `there is no overlay to change: ${reason}`);
  };
  return { limits: lower.limits, edit };
}

function withoutOverlay(lower: Located, reason: string): Placement {
  const message = `only the SquashFS is shown: ${reason}`;
  const note = { code: 'overlay-missing', severity: 'note', message } as const;
  return { place: { ...lower, findings: [note] }, layer: (volume) => missingLayer(volume, reason) };
}

function withOverlay(upper: Located): Placement {
  return { place: upper, layer: (_, device, how) => ordinaryLayer(upper.mount(device, how)) };
}

function ordinaryLayer(volume: Volume): UpperLayer {
  const edit: UpperLayer['edit'] = (options) => ({
    volume,
    editor: volumeWith(volume, 'edit').edit(options),
  });
  return { volume, limits: volume.limits, edit };
}

type LayerMaker = (lower: Volume, device: Device, options: MountOptions) => UpperLayer;

/** Where the overlay lies, and how to mount it. */
interface Placement {
  place: Omit<Located, 'mount'>;
  layer: LayerMaker;
}

function placeOverlay(
  source: ByteSource,
  lower: Located,
  found: Located | undefined,
  row: ChipRow | undefined,
  options: Options,
): Placement {
  if (found?.volume) return withOverlay(found);
  if (lower.volume) {
    const advice = `the device formats it at its first boot, and 'volume update' can fill it with an empty UBIFS`;
    return withoutOverlay(
      lower,
      `the volume ${OVERLAY_PARTITION} is missing or holds no file system; ${advice}`,
    );
  }
  const squashfsEnd = lower.offset + (superblockAt(source, lower.offset)?.bytesUsed ?? lower.size);
  const isOnDisk = row !== undefined && ['gpt', 'mbr', 'super'].includes(row.source);
  const mayHaveMarkers = lower.device.kind === 'disk' && !isOnDisk;
  const padding = { squashfsEnd, markers: mayHaveMarkers ? markersFrom(source, squashfsEnd) : [] };
  const upper = found && !isBehindMarker(source, found, padding) ? found : undefined;
  const ownMarkers =
    upper?.format === jffs2 && upper.device.kind === 'nor' ? markersFrom(source, endOf(upper)) : [];
  if (upper && ownMarkers[0] !== endOf(upper)) return withOverlay(upper);

  const markers = upper ? ownMarkers : padding.markers;
  if (markers.length === 0) {
    const reason = isOnDisk
      ? 'on a disk, OpenWrt makes it at the first boot'
      : "the SquashFS is not followed by a known overlay file system, or by OpenWrt's deadc0de marker";
    return withoutOverlay(lower, reason);
  }
  const { eraseSize } = options;
  const wanted = eraseSize === undefined ? markers[0] : overlayStart(squashfsEnd, eraseSize, markers[0]);
  const start = upper?.offset ?? (markers.includes(wanted) ? wanted : markers[0]);
  const partitionEnd = options.length === undefined ? partitionEndAt(start, row) : source.size;
  const room = roomFrom(source, start, markers.at(-1) as number, partitionEnd);
  const size = room.end - start;
  const content = upper ? { image: sliceSource(source, start, upper.size + END_MARKER.length) } : padding;
  return {
    place: {
      format: jffs2,
      offset: start,
      size,
      partitionEnd,
      isEndGuessed: partitionEnd === undefined && !room.metadata,
      device: { kind: 'disk', blockSize: 1, blockCount: size },
    },
    layer: (volume, disk) =>
      unbootedLayer(source, room, content, options, { lower: volume, disk: disk as Disk }),
  };
}

function partitionEndAt(offset: number, row: ChipRow | undefined): number | undefined {
  return row && row.source !== 'inferred' && offset < endOf(row) ? endOf(row) : undefined;
}

/** `search` finds the single file systems that some options allow. */
export function locateMerged(whole: ByteSource, name: string, options: Options, search: Search): Located {
  const { type, partition, volume, offset, length, overlay: _, ...general } = options;
  const isSelected = [type, partition, volume, offset, length].some((value) => value !== undefined);
  const chosen = isSelected ? search(whole, { ...options, overlay: false }).fileSystems : undefined;
  const end = length === undefined ? undefined : chosen?.[0]?.partitionEnd;
  const source = sliceSource(whole, 0, end);
  const all = search(source, general);
  const lower = chooseLower(source, all, chosen ?? all.fileSystems, name);
  const behind = endOf(lower);
  const named = all.rows.find((each) => each.name === OVERLAY_PARTITION && endOf(each) > behind);
  const holder = all.rows.filter((each) => each.offset <= lower.offset && lower.offset < endOf(each)).at(-1);
  const row = named && named.offset - behind <= LARGEST_BLOCK ? named : holder;
  const { place, layer } = placeOverlay(source, lower, overlayOf(source, lower, all), row, options);
  const doubt = chosen?.[0]?.findings?.filter(({ code }) => code === PARTITION_AMBIGUOUS) ?? [];
  return {
    ...place,
    findings: [...(place.findings ?? []), ...doubt],
    partitionEnd: place.partitionEnd ?? end,
    async prepare(): Promise<void> {
      await lower.prepare?.();
      await place.prepare?.();
    },
    mount(device, how): Volume {
      const below = mountOn(new Partition(source, undefined, lower).medium, lower, { replay: true });
      return new MergedVolume(below, lower.offset - place.offset, layer(below, device, how));
    },
  };
}
