// Mounts a file system that lies in a UBI volume.
//
// UBIFS is handed the volume's LEBs. Any other format, and a UBIFS that was made for other LEBs, gets the volume as one
// run of bytes. Its changes collect in an overlay, and go to the LEBs when its editor syncs or closes. Either way, what
// comes back speaks of the whole UBI: its offsets, its erase blocks and its findings.
import { FlashfsError } from '../../base/errors.js';
import { toText } from '../../base/names.js';
import { alignDown, sizeArgument } from '../../base/numbers.js';
import { FILE_SYSTEM_OPTIONS } from '../../formats/ubifs/mkfs/options.js';
import { Partition } from '../../mtd/partition/partition.js';
import { repairUbi } from '../../mtd/ubi/inspect/check.js';
import type { Ubi } from '../../mtd/ubi/ubi.js';
import type { UbiVolume } from '../../mtd/ubi/volume.js';
import { imageOffsetOfByte, volumeBytes, writeVolumeBytes } from '../../mtd/ubi/volume-bytes.js';
import { scrubUbi } from '../../mtd/ubi/write/scrub.js';
import { keepSize, resizeVolume } from '../../mtd/ubi/write/volume-operations.js';
import { checkVolume } from '../../vfs/contract/capabilities.js';
import type { Editor, EditorOptions, GcReport, NewSize } from '../../vfs/contract/editor.js';
import { type MountOptions, mountOn } from '../../vfs/contract/format.js';
import type { Usage } from '../../vfs/contract/usage.js';
import type { FileExtent, Volume, VolumeInfo } from '../../vfs/contract/volume.js';
import type { Located } from '../open/detect.js';
import { overriding } from '../open/overriding.js';
import { leastVolumeSize } from './build.js';
import type { UbiLayer } from './layer.js';

/** Whether this is a UBIFS that Linux would mount on the volume's own LEBs. */
export function usesLebs({ device, offset }: Located, volume: UbiVolume): boolean {
  return (
    device.kind === 'leb' && offset === 0 && device.lebSize === volume.lebSize && volume.type === 'dynamic'
  );
}

/** A run of blocks is cut where a LEB ends, since the next one lies elsewhere. */
function* inPebs(extents: Iterable<FileExtent>, volume: UbiVolume, base: number): Generator<FileExtent> {
  for (const extent of extents) {
    if (extent.offset === undefined) {
      yield extent;
      continue;
    }
    const isRun = extent.kind === 'blocks' || extent.kind === 'unwritten';
    for (let start = extent.start; start < extent.end; ) {
      const at = base + extent.offset + start - extent.start;
      const inLeb = alignDown(at, volume.lebSize) + volume.lebSize - at;
      const end = isRun ? Math.min(extent.end, start + inLeb) : extent.end;
      yield { ...extent, start, end, offset: imageOffsetOfByte(volume, at) };
      start = end;
    }
  }
}

function mountOnBytes(volume: UbiVolume, inner: Located, options: MountOptions): Volume {
  const partition = new Partition(volumeBytes(volume), undefined, inner);
  const mounted = mountOn(partition.medium, inner, options);
  const placed = <T extends { offset?: number }>(item: T): T =>
    item.offset === undefined
      ? item
      : { ...item, offset: imageOffsetOfByte(volume, inner.offset + item.offset) };
  const writeBack = (): void => {
    const changes = partition.overlay.changes().flatMap((span) => partition.inImage(span));
    writeVolumeBytes(volume, partition.putBack(), changes);
  };
  const { dump, mapFile, edit } = mounted;
  const startEditing = (how: EditorOptions): Editor => {
    if (inner.offset > 0) {
      const reason = "and a change would break that data's checksums";
      throw new FlashfsError(
        'unsupported',
        `the file system lies behind other data in ${volume.label}, ${reason}`,
      );
    }
    const editor = (edit as NonNullable<Volume['edit']>).call(mounted, { ...how, resizable: false });
    const thenWriteBack = (step: () => void) => (): void => {
      step.call(editor);
      writeBack();
    };
    return overriding(editor, {
      sync: thenWriteBack(editor.sync),
      close: thenWriteBack(editor.close),
      fsync: undefined,
      resize: undefined,
    });
  };
  return overriding(mounted, {
    findings: () => [...(inner.findings ?? []), ...mounted.findings()].map(placed),
    check: () => [...(inner.findings ?? []), ...checkVolume(mounted)].map(placed),
    hazards: () => mounted.hazards?.().map(placed) ?? [],
    pending: () => mounted.pending?.().map(placed) ?? [],
    *dump(filter) {
      for (const record of dump?.call(mounted, filter) ?? [])
        yield { ...record, offset: placed(record).offset ?? 0 };
    },
    mapFile: (ino) => inPebs(mapFile?.call(mounted, ino) ?? [], volume, inner.offset),
    usage: undefined,
    edit: edit && startEditing,
  });
}

/** UBI's map, in which the blocks of this volume show what UBIFS has in their LEBs. */
function usageOf(layer: UbiLayer, volume: UbiVolume, ofLebs: Usage | undefined): Usage {
  const usage = layer.usage();
  // UBI's headers are the price of a mapped LEB, so they count as live.
  const headers = layer.ubi.io.flash.eraseSize - volume.lebSize;
  for (const [leb, { block }] of volume.mapped) {
    const use = ofLebs?.blocks[leb];
    if (!use) continue;
    const { eraseCount } = usage.blocks[block];
    usage.blocks[block] = { ...use, live: use.live + headers, eraseCount, leb };
  }
  return usage;
}

function describe(layer: UbiLayer, volume: UbiVolume, own: VolumeInfo, isOnLebs: boolean): VolumeInfo {
  const around = layer.describe();
  const { endian: _, ...flash } = around.geometry;
  const ofFileSystem = Object.fromEntries(FILE_SYSTEM_OPTIONS.map(({ name }) => [name, own.rebuild[name]]));
  const name = toText(volume.name);
  const { blockSize, endian } = own.geometry;
  return {
    ...own,
    geometry: { endian, ...flash, ...(blockSize && { blockSize }) },
    geometrySources: { ...around.geometrySources, ...(blockSize && { blockSize: 'stored' }) },
    badBlocks: around.badBlocks,
    details: { volume: name, ...around.details, ...own.details },
    rebuildInUbi: isOnLebs ? { ...around.rebuild, volume: name, ...ofFileSystem } : undefined,
  };
}

/** A simulated device has all that autoresize gives. An image keeps its spare PEBs, as its kernel's reserves are unknown. */
function limitUbifs(volume: UbiVolume, { isLive }: EditorOptions): void {
  const leastLebs = (leastVolumeSize(volumeBytes(volume)) ?? 0) / volume.lebSize;
  volume.limitTo(isLive ? Infinity : leastLebs);
}

/** Linux grows a UBIFS to its volume, so the two get their size together. */
function resizeWithVolume(ubi: Ubi, volume: UbiVolume, size: NewSize, resizeUbifs: () => void): void {
  const { lebSize, record } = volume;
  if (size !== 'min' && size > record.reservedLebs * lebSize) {
    const most = (record.reservedLebs + Math.max(0, ubi.space().spare)) * lebSize;
    if (alignDown(size, lebSize) > most && !ubi.isShort)
      throw new FlashfsError(
        'no-space',
        `the UBI has room for ${volume.label} to have ${sizeArgument(most)}`,
      );
    resizeVolume(ubi, volume, alignDown(size, lebSize));
  }
  resizeUbifs();
  volume.limitTo(0);
  resizeVolume(ubi, volume, leastVolumeSize(volumeBytes(volume)) as number);
  keepSize(ubi, volume);
}

function editorOf(
  layer: UbiLayer,
  volume: UbiVolume,
  mounted: Volume,
  options: EditorOptions,
  isOnLebs: boolean,
): Editor {
  const { ubi } = layer;
  layer.prepareWriting(options);
  if (isOnLebs) limitUbifs(volume, options);
  const own = { ...options, size: undefined };
  const start = (): Editor => (mounted.edit as NonNullable<Volume['edit']>).call(mounted, own);
  // Only a repair gets this far with a damaged UBI, which has to be mended before anything is written to it.
  if (ubi.obstacle()) repairUbi(ubi);
  ubi.requireWritable();
  const editor = start();
  const { repair, scrub, resize } = editor;
  const scrubAll = (): GcReport => {
    const report = (scrub as () => GcReport).call(editor);
    if (!isOnLebs) editor.sync();
    return { ...report, collectedBlocks: report.collectedBlocks + scrubUbi(ubi) };
  };
  return overriding(editor, {
    repair(request) {
      repairUbi(ubi);
      return repair?.call(editor, request) ?? [];
    },
    scrub: scrub && scrubAll,
    resize: resize && ((size) => resizeWithVolume(ubi, volume, size, () => resize.call(editor, size))),
  });
}

/** `inner` is the file system as it was found in the volume's bytes. */
export function mountInVolume(
  layer: UbiLayer,
  volume: UbiVolume,
  inner: Located,
  options: MountOptions,
): Volume {
  const isOnLebs = usesLebs(inner, volume);
  const mounted = isOnLebs ? inner.mount(volume, options) : mountOnBytes(volume, inner, options);
  return overriding(mounted, {
    describe: () => describe(layer, volume, mounted.describe(), isOnLebs),
    findings: () => [...layer.findings(volume.id), ...mounted.findings()],
    check() {
      // Reading the files is what shows UBI the pages that are beyond correction.
      const own = checkVolume(mounted);
      return [...layer.check(volume.id), ...own];
    },
    ubiVolume: () => volume,
    fit: (chip) => layer.fit(chip),
    *dump(filter) {
      yield* layer.dump(filter);
      yield* mounted.dump?.(filter) ?? [];
    },
    usage: () => usageOf(layer, volume, mounted.usage?.()),
    edit: mounted.edit && ((how) => editorOf(layer, volume, mounted, how, isOnLebs)),
  });
}
