// Creates, updates, resizes, renames and removes volumes, as the ubi*vol tools do on a device.

import { copyOf } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromText } from '../../base/names.js';
import { alignDown, alignUp, formatSize, hex, sizeArgument } from '../../base/numbers.js';
import { NODE_ALIGNMENT, SUPERBLOCK } from '../../formats/ubifs/layout.js';
import { decodeSuperblock } from '../../formats/ubifs/structures/superblock.js';
import { memorySource } from '../../mtd/store/source.js';
import { fitsFastmap, type UbiSpace } from '../../mtd/ubi/space.js';
import type { Ubi } from '../../mtd/ubi/ubi.js';
import type { UbiVolume } from '../../mtd/ubi/volume.js';
import {
  createVolume,
  keepSize,
  removeVolume,
  renameVolume,
  resizeVolume,
  updateVolume,
} from '../../mtd/ubi/write/volume-operations.js';
import type { Report } from '../../vfs/contract/finding.js';
import { openPart, type Part } from '../assemble/part.js';
import { endOf } from '../chip/dump.js';
import { refuseMisspeltOptions } from '../edit/misspelt-options.js';
import { type EditOptions, type Saver, transactOn } from '../edit/transaction.js';
import type { Located } from '../open/detect.js';
import type { ImageBytes, ImageFile, Input } from '../open/image-file.js';
import { mountLocated, openWatched } from '../open/mounted-image.js';
import { select } from '../open/select.js';
import { requireCounts } from '../options.js';
import type { Platform } from '../platform.js';
import { publishFinding } from '../reports.js';
import { leastVolumeSize } from './build.js';
import { listOfVolumes, volumesNamed } from './choose.js';
import { isUbi } from './format.js';
import type { UbiLayer } from './layer.js';
import { errorOnLebs, publishVolume, type UbiVolumeInfo, type VolumeRow, volumesOf } from './volumes.js';

/** In bytes, which are rounded up to whole LEBs. `max` takes all that the UBI has to spare. */
type Size = number | 'max';

/** `name` may also be the ID of a volume that exists. */
export type VolumeChange<Content = ImageBytes> =
  | {
      action: 'create';
      name: string;
      /** By default, that of `content`. */
      size?: Size;
      content?: Content;
      type?: 'dynamic' | 'static';
      id?: number;
      alignment?: number;
      autoresize?: boolean;
      force?: boolean;
    }
  | { action: 'update'; name: string | number; content: Content }
  | { action: 'resize'; name: string | number; size: Size; force?: boolean }
  | { action: 'rename'; name: string | number; to: string }
  | { action: 'remove'; name: string | number };

export type VolumeOptions = Pick<
  EditOptions,
  'partition' | 'offset' | 'length' | 'mtdparts' | 'eraseSize' | 'pageSize' | 'oobSize' | 'ecc' | 'onFinding'
>;

type Change = VolumeChange<Input>;

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

/** A program in plain JavaScript can pass anything. */
function requireValidChange(change: Change): void {
  const given = (change ?? {}) as Record<string, unknown>;
  const { action, name, to, size, content, type, id, alignment } = given;
  if (!['create', 'update', 'resize', 'rename', 'remove'].includes(action as string))
    throw usage("a volume's action is create, update, resize, rename or remove");
  if (typeof name !== 'string' && (action === 'create' || typeof name !== 'number'))
    throw usage("a volume's name must be text");
  if (action === 'rename' && typeof to !== 'string') throw usage('rename needs the new name');
  if (action === 'update' && content === undefined) throw usage('update needs the contents');
  if (action === 'resize' && size === undefined) throw usage('resize needs a size');
  if (action === 'create' && (size ?? content) === undefined)
    throw usage('create needs a size, or a file to fill it with');
  if (type !== undefined && type !== 'dynamic' && type !== 'static')
    throw usage("a volume's type is dynamic or static");
  requireCounts({ size: size === 'max' ? undefined : size, id, alignment });
}

/** Among several, a volume that only one of them has settles it. */
function chooseUbi({ source, name }: ImageFile, change: Change, options: VolumeOptions): Located {
  const { ubis = [] } = select(source, name, options);
  const having = ubis.filter((ubi) => volumesNamed(volumesOf(source, ubi), change.name).length > 0);
  if (ubis.length === 1) return ubis[0];
  if (change.action !== 'create' && having.length === 1) return having[0];
  if (ubis.length === 0) throw new FlashfsError('unrecognized', `no UBI found in ${escapeControls(name)}`);
  const advice = `choose one with --partition or --offset: ${ubis.map(({ offset }) => hex(offset)).join(', ')}`;
  throw new FlashfsError('invalid', `${escapeControls(name)} holds ${ubis.length} UBIs; ${advice}`);
}

function spareLebs(ubi: Ubi): number {
  if (ubi.isShort) throw usage("the image is shorter than its partition, so 'max' is unknown; give a size");
  return Math.max(0, ubi.space().spare);
}

/** Refuses a UBIFS that Linux would not mount in this volume, and what can only be a mistake. */
function requireSuitable({ name, source, located }: Part, volume: UbiVolume, report: Report): void {
  const warn = (message: string): void => report({ code: 'target-geometry', severity: 'warning', message });
  if (located && isUbi(located)) warn(`${name} is a whole UBI image, and is stored in the volume as it is`);
  else if (located?.offset === 0) {
    const error = errorOnLebs(source, located, volume);
    if (error)
      warn(`${name} is damaged when its erase blocks are LEBs of ${volume.lebSize} bytes: ${error.message}`);
  }
  const sb = decodeSuperblock(source.read(0, SUPERBLOCK.size));
  if (!sb) return;
  const isSameUnit = sb.minIoSize === Math.max(volume.writeSize, NODE_ALIGNMENT) || volume.writeSize === 1;
  if (sb.lebSize !== volume.lebSize || !isSameUnit) {
    const wanted = `--leb-size ${volume.lebSize} --page-size ${volume.writeSize}`;
    const own = `${name} is a UBIFS for LEBs of ${sb.lebSize} bytes and pages of ${sb.minIoSize}`;
    throw new FlashfsError(
      'invalid',
      `${own}, which Linux would not mount in ${volume.label}; build it with ${wanted}`,
    );
  }
}

function fill(ubi: Ubi, volume: UbiVolume, part: Part, report: Report): void {
  requireSuitable(part, volume, report);
  updateVolume(ubi, volume, part.source);
  const needed = leastVolumeSize(part.source) ?? 0;
  if (needed > volume.lebCount * volume.lebSize && !volume.growTo(needed / volume.lebSize))
    throw new FlashfsError(
      'no-space',
      `the UBIFS in ${part.name} needs a volume of ${sizeArgument(needed)} bytes`,
    );
}

function resize(ubi: Ubi, volume: UbiVolume, row: VolumeRow, change: Change & { action: 'resize' }): void {
  const { lebSize, record } = volume;
  const size = change.size === 'max' ? (record.reservedLebs + spareLebs(ubi)) * lebSize : change.size;
  const capacity = alignUp(size, lebSize);
  // A flash file system is found to span its volume, with all that autoresize would add.
  const endOfContents = Math.min(Math.max(0, ...row.contents.map(endOf)), record.reservedLebs * lebSize);
  const reach = leastVolumeSize(row.bytes) ?? endOfContents;
  if (capacity < reach && !change.force) {
    const loss = `the ${row.holds} in ${volume.label} takes ${formatSize(reach)} (${reach} bytes), and would be cut off`;
    const how = row.holds === 'ubifs' ? " with 'flashfs resize'" : '';
    throw new FlashfsError('invalid', `${loss}; shrink it first${how}, or give --force`);
  }
  if (change.force && volume.type === 'static' && capacity < volume.size)
    updateVolume(ubi, volume, memorySource(copyOf(row.bytes.read(0, capacity))));
  if (change.force && volume.type === 'dynamic') volume.endAt(capacity / lebSize);
  resizeVolume(ubi, volume, size);
  if (change.size !== 'max') keepSize(ubi, volume);
}

function apply(ubi: Ubi, rows: VolumeRow[], change: Change, part: Part | undefined, report: Report): void {
  if (change.action === 'create') {
    const { type, id, alignment = 1, autoresize } = change;
    const lebSize = alignDown(ubi.io.lebSize, alignment || 1);
    const ofContent = part && Math.max(1, part.source.size, leastVolumeSize(part.source) ?? 0);
    const size =
      change.size === 'max' ? Math.max(1, spareLebs(ubi)) * lebSize : (change.size ?? ofContent ?? 0);
    const created = createVolume(ubi, { name: fromText(change.name), size, type, id, alignment, autoresize });
    if (part) fill(ubi, created, part, report);
    return;
  }
  const [row] = volumesNamed(rows, change.name);
  const volume = row && ubi.volume(row.id);
  if (!volume)
    throw new FlashfsError(
      'not-found',
      `the UBI has no volume '${escapeControls(String(change.name))}': ${listOfVolumes(rows)}`,
    );
  if (change.action === 'update') fill(ubi, volume, part as Part, report);
  else if (change.action === 'resize') resize(ubi, volume, row, change);
  else if (change.action === 'rename') renameVolume(ubi, volume, fromText(change.to));
  else removeVolume(ubi, volume);
}

/** A change must not turn an image that every kernel attaches into one that some refuse. */
function requireFastmapRoom(ubi: Ubi, before: UbiSpace): void {
  const after = ubi.space();
  if (ubi.isShort || !fitsFastmap(before) || fitsFastmap(after)) return;
  const problem = `this leaves no room for the ${after.fastmapReserve} blocks that a kernel with fastmap support needs`;
  throw new FlashfsError(
    'no-space',
    `${problem}; ask for a smaller size, or give --force to create or resize`,
  );
}

/** Makes one change in one transaction, and returns the volumes as they are then. */
export async function changeVolume(
  platform: Platform,
  input: Input,
  change: Change,
  options: VolumeOptions,
  saver: Saver,
): Promise<UbiVolumeInfo[]> {
  requireValidChange(change);
  refuseMisspeltOptions(options);
  const content = 'content' in change ? change.content : undefined;
  if (content === '-' && input === '-') throw usage('only one input can be - (standard input)');
  if (typeof content === 'string' && content !== '-') saver.checkSource?.(content);
  const file = await openWatched(platform, input);
  const opened: { close(): void }[] = [file];
  try {
    const located = platform.interruptible(() => chooseUbi(file, change, options));
    const report: Report = (finding) => options.onFinding?.(publishFinding(finding));
    const part = content === undefined ? undefined : await openPart(platform, content, opened, report);
    const mounted = await mountLocated(platform, { ...file, close: () => undefined }, located, options);
    return await transactOn(mounted, options, saver, ({ begin, remount }) => {
      const { ubi } = mounted.volume as UbiLayer;
      ubi.requireWritable();
      begin();
      ubi.setFileSize(file.source.size);
      const before = ubi.space();
      apply(ubi, volumesOf(file.source, located), change, part, report);
      if (!('force' in change && change.force)) requireFastmapRoom(ubi, before);
      const fault = (remount() as UbiLayer).ubi.obstacle();
      if (fault)
        throw new Error(`the change would damage the image (${fault.message}), so it is left as it was`);
      const { overlay } = mounted.partition;
      return volumesOf(overlay, { ...located, offset: 0, size: overlay.size, extents: undefined }).map(
        publishVolume,
      );
    });
  } finally {
    for (const each of opened) each.close();
  }
}
