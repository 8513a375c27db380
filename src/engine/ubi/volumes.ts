// The volumes of a UBI that a search has found, and what each holds.
import { ERASED, sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { toText } from '../../base/names.js';
import { foundByGeometry, ubifs } from '../../formats/ubifs/format.js';
import { MASTER_LNUMS, SUPERBLOCK_LNUM } from '../../formats/ubifs/layout.js';
import { MAGIC_BYTES } from '../../formats/ubifs/structures/scan.js';
import { Partition } from '../../mtd/partition/partition.js';
import { Medium } from '../../mtd/store/medium.js';
import { Overlay } from '../../mtd/store/overlay.js';
import { type ByteSource, skipSourceFill } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';
import { verifyVolume } from '../../mtd/ubi/inspect/check.js';
import type { UbiVolume } from '../../mtd/ubi/volume.js';
import {
  imageOffsetOfByte,
  volumeBytes,
  writeVolumeBytes,
  writtenBytes,
} from '../../mtd/ubi/volume-bytes.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { mountOn } from '../../vfs/contract/format.js';
import { contentOf } from '../chip/contents.js';
import { Dump } from '../chip/dump.js';
import type { Content } from '../chip/layout.js';
import { diskContents } from '../chip/partition-contents.js';
import { findAt, isOnFlash, type Located } from '../open/detect.js';
import { isUbi } from './format.js';
import { mountInVolume, usesLebs } from './in-volume.js';
import type { UbiLayer } from './layer.js';

/** A volume of UBI. */
export interface UbiVolumeInfo {
  id: number;
  name: string;
  type: 'static' | 'dynamic';
  /** The bytes that it holds. For a dynamic volume, that is its capacity. */
  size: number;
  capacity: number;
  lebSize: number;
  lebCount: number;
  /** The LEBs that are on flash. */
  mappedLebs: number;
  /** Any of `autoresize`, and `updating` if an update was interrupted. */
  flags: string[];
  /** A format's name, or `uimage`, `fit`, `uboot-env`, `device-tree`, `erased`, `data` and the like. */
  holds: string;
  /** In a report on a whole file: the name or number of the partition that the UBI lies in. */
  partition?: string | number | null;
}

export interface VolumeRow extends UbiVolumeInfo {
  bytes: ByteSource;
  /** The bytes without the LEBs at the end that were never written. */
  written: ByteSource;
  /** Their offsets count from the start of the volume. */
  contents: Content[];
  /** The first file system among them, as it lies in the file. */
  fileSystem?: Located;
  /** Where a byte of the volume lies in the file. */
  fileOffset(offset: number): number;
  /** Reads all of it, and says what is wrong with it or its UBI. Offsets count from the start of the file. */
  findings(): Finding[];
}

export function attachLayer(medium: Medium, ubi: Located): UbiLayer {
  return mountOn(medium, ubi, { replay: true }) as UbiLayer;
}

/** Linux shows a volume to JFFS2 and its like as a flash whose erase blocks are the LEBs. */
function onLebs(bytes: ByteSource, found: Located, { lebSize, writeSize }: UbiVolume): Located {
  if (!isOnFlash(found) || found.device.kind === 'leb') return found;
  const pages = writeSize > 1 ? { pageSize: writeSize, oobSize: 0 } : {};
  return findAt(bytes, 0, { type: found.format.name, eraseSize: lebSize, ...pages }, true) ?? found;
}

/** The first error that a file system for raw flash has once its erase blocks are the volume's LEBs. */
export function errorOnLebs(bytes: ByteSource, found: Located, volume: UbiVolume): Finding | undefined {
  const inVolume = onLebs(bytes, found, volume);
  if (inVolume === found) return undefined;
  const { medium } = new Partition(bytes, undefined, inVolume);
  return mountOn(medium, inVolume, { replay: true })
    .findings()
    .find(({ severity }) => severity === 'error');
}

/** A UBIFS whose superblock is of no use must not pass for plain data, or `fsck` would call its volume clean. */
function damagedUbifs(bytes: ByteSource, { lebSize, writeSize, mapped }: UbiVolume): Located | undefined {
  const startsWithNode = (lnum: number): boolean =>
    sameBytes(bytes.read(lnum * lebSize, MAGIC_BYTES.length), MAGIC_BYTES);
  // A dump that is cut short may lack all of the first LEBs.
  const firstMapped = [...mapped.keys()].reduce((a, b) => Math.min(a, b));
  if (![SUPERBLOCK_LNUM, ...MASTER_LNUMS, firstMapped].some(startsWithNode)) return undefined;
  return { ...foundByGeometry(bytes.size, { lebSize, writeSize }), format: ubifs } as Located;
}

function contentsOf(volume: UbiVolume): Content[] {
  if (volume.mapped.size === 0 || volume.size === 0) return [];
  const bytes = volumeBytes(volume);
  const ofUbifs = findAt(bytes, 0, { type: ubifs.name }, true) ?? damagedUbifs(bytes, volume);
  if (ofUbifs) return [contentOf(ofUbifs)];
  return diskContents(new Dump(bytes), { offset: 0, size: bytes.size }, {}).map(({ located, ...content }) => {
    // A UBI image that is stored in a volume, as a firmware update is, stays as it is.
    if (!located || isUbi(located)) return content;
    return content.offset === 0 ? contentOf(onLebs(bytes, located, volume)) : { ...content, located };
  });
}

const fileSystemAmong = (contents: Content[]): Located | undefined =>
  contents.find(({ located }) => located)?.located;

/** The file system of a volume, as one that lies on all of the UBI's flash. */
function locateInUbi(ubi: Located, { id, name }: UbiVolumeInfo, inner: Located, fileSize: number): Located {
  return {
    ...ubi,
    format: inner.format,
    volume: { id, name, ubi },
    prepare: inner.prepare,
    mount(flash, options) {
      const layer = ubi.mount(flash, options) as UbiLayer;
      layer.ubi.setFileSize(fileSize);
      const volume = layer.ubi.volume(id);
      // What was found of UBIFS holds for good. Of other formats, an edit may have changed it.
      const present = volume && (usesLebs(inner, volume) ? inner : fileSystemAmong(contentsOf(volume)));
      if (!volume || !present)
        throw new FlashfsError('corrupt', `volume ${id} no longer holds a file system`);
      return mountInVolume(layer, volume, present, options);
    },
  };
}

function rowOf(ubi: Located, layer: UbiLayer, volume: UbiVolume, fileSize: number): VolumeRow {
  const { id, type, size, lebSize, lebCount } = volume;
  const bytes = volumeBytes(volume);
  const written = writtenBytes(volume);
  const contents = contentsOf(volume);
  const inner = fileSystemAmong(contents);
  const plainType = (): string => (skipSourceFill(written, ERASED) === written.size ? 'erased' : 'data');
  const info: UbiVolumeInfo = {
    id,
    name: toText(volume.name),
    type,
    size,
    capacity: lebCount * lebSize,
    lebSize,
    lebCount,
    mappedLebs: volume.mapped.size,
    flags: [...(volume.autoresize ? ['autoresize'] : []), ...(volume.isUpdating ? ['updating'] : [])],
    holds: contents[0]?.offset === 0 ? contents[0].type : plainType(),
  };
  return {
    ...info,
    bytes,
    written,
    contents,
    fileSystem: inner && locateInUbi(ubi, info, inner, fileSize),
    fileOffset: (offset) => ubi.offset + (imageOffsetOfByte(volume, offset) ?? 0),
    findings() {
      verifyVolume(volume);
      const inFile = (offset?: number): number | undefined =>
        offset === undefined ? offset : ubi.offset + offset;
      return layer.findings(id).map((finding) => ({ ...finding, offset: inFile(finding.offset) }));
    },
  };
}

interface Inspection {
  source: ByteSource;
  volumes: VolumeRow[];
  failure?: FlashfsError;
}

/** One command asks about a UBI many times. */
const inspections = new WeakMap<Located, Inspection>();

function inspect(source: ByteSource, ubi: Located): Inspection {
  const known = inspections.get(ubi);
  if (known?.source === source) return known;
  const inspection: Inspection = { source, volumes: [] };
  try {
    const layer = attachLayer(new Partition(source, undefined, ubi).medium, ubi);
    layer.ubi.setFileSize(source.size);
    inspection.volumes = layer.ubi.volumes.map((volume) => rowOf(ubi, layer, volume, source.size));
  } catch (error) {
    if (!(error instanceof FlashfsError) || error.code === 'io') throw error;
    inspection.failure = error;
  }
  inspections.set(ubi, inspection);
  return inspection;
}

/** By ID. There are none if the UBI cannot be attached. */
export const volumesOf = (source: ByteSource, ubi: Located): VolumeRow[] => inspect(source, ubi).volumes;

export const attachFailure = (source: ByteSource, ubi: Located): FlashfsError | undefined =>
  inspect(source, ubi).failure;

/** Whether a file system is all that the volume holds. */
export function isAllFileSystem({ holds, fileSystem }: VolumeRow): boolean {
  return holds === fileSystem?.format.name;
}

/** Whether the UBI has only one volume, which a file system fills. */
export function isOneFileSystem(source: ByteSource, ubi: Located): boolean {
  const volumes = volumesOf(source, ubi);
  return volumes.length === 1 && isAllFileSystem(volumes[0]);
}

export function publishVolume(row: VolumeRow): UbiVolumeInfo {
  const { id, name, type, size, capacity, lebSize, lebCount, mappedLebs, flags, holds } = row;
  return { id, name, type, size, capacity, lebSize, lebCount, mappedLebs, flags, holds };
}

/** Replaces the first bytes of a volume. `store` holds the UBI, and nothing else. */
export function overwriteVolume(
  store: Store,
  ubi: Located,
  id: number,
  bytes: Uint8Array,
  resizable: boolean,
): void {
  const layer = attachLayer(new Medium(store), ubi);
  layer.prepareWriting({ resizable });
  const volume = layer.ubi.volume(id) as UbiVolume;
  const edited = new Overlay(volumeBytes(volume));
  edited.write(0, bytes);
  writeVolumeBytes(volume, edited, [{ start: 0, end: bytes.length }]);
}
