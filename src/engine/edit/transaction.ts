// Every change to an image is one transaction. The file system is mounted on an overlay, so nothing that the editor
// writes reaches the file. When the work is done, the result is mounted again and checked, and only then saved.
// If any step throws, the overlay is dropped and the file is as it was.

import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { portableZlib } from '../../codecs/compression/zlib/portable.js';
import { zlib as fastZlib } from '../../codecs/compression/zlib/zlib.js';
import { Partition } from '../../mtd/partition/partition.js';
import { describeLossySave } from '../../mtd/wrappers/rewrap.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import type { Report } from '../../vfs/contract/finding.js';
import { mountOn, requireKnownEnd } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { requireSureEcc } from '../nand/find-pages.js';
import { requireGivenEccFits } from '../nand/given-ecc.js';
import type { OpenOptions } from '../open/detect.js';
import type { ImageBytes, Input } from '../open/image-file.js';
import { keysIn } from '../open/keys.js';
import { settingsIn } from '../open/mount-options.js';
import { disksOf, type MountedImage, mountImage } from '../open/mounted-image.js';
import { requireValidValues } from '../options.js';
import type { Platform } from '../platform.js';
import { type Finding, publishFinding } from '../reports.js';
import { isUbi } from '../ubi/format.js';
import { fixedSize, isResizable, placeFindings, requireUndisputed } from './bounds.js';
import type { EditContext } from './editable-image.js';
import { refuseMisspeltOptions } from './misspelt-options.js';
import { fitIntoPlace } from './place.js';

export interface EditOptions<Device = ImageBytes> extends Omit<OpenOptions<Device>, 'replay'> {
  /** A new size for the file system, in data bytes. */
  size?: number;
  /** In ext3 and ext4: `journal`, `ordered` or `writeback`. By default, what the superblock asks for. */
  journalMode?: string;
  /** In YAFFS2: writes a checkpoint. By default an edit erases the old one and writes none. */
  checkpoint?: boolean;
  /** Told of what is worth a warning, such as a guess that the edit rests on. */
  onFinding?: (finding: Finding) => void;
}

export interface Transaction {
  mounted: MountedImage;
  options: EditOptions<Input>;
  /** Opens the editor. Without this, the image is not changed. */
  begin(): EditContext;
  /** Closes the editor, and mounts the result as the next user of the image would. */
  remount(): Volume;
}

/** Where the result of a transaction goes. */
export interface Saver {
  /** Whether the result takes the place of the input, so that what a save leaves out would be gone. */
  replacesInput?: boolean;
  /** Called once the image is mounted, before any change. */
  prepare?(image: MountedImage): void;
  /** Throws if saving would destroy this host file or folder, which the edit is about to read. */
  checkSource?(path: string): void;
  save(image: MountedImage): Promise<void>;
}

function mountAgain(
  { partition, located, file, devices }: MountedImage,
  options: EditOptions<Input>,
): Volume {
  const search = { hints: options, before: 1, named: true, atStart: true, bounded: true };
  // No change moves a UBI or alters its flash, and attaching it reads all that it needs anew.
  const isInUbi = located.volume !== undefined || isUbi(located);
  const found = isInUbi ? located : located.format.find(partition.overlay, search);
  const name = escapeControls(file.name);
  if (!found)
    throw new FlashfsError(
      'corrupt',
      `${name} would no longer be recognized after this change, so it is left as it was`,
    );
  const disks = disksOf(devices, (device) => device.fork());
  // The span of a new OpenWrt overlay also holds its end marker, and whatever follows that.
  const endsAtMarker = found.findings?.some(({ code }) => code === 'end-marker');
  const { medium } = endsAtMarker ? new Partition(partition.overlay, undefined, found) : partition.fork();
  return mountOn(medium, found, { replay: true, disks, keys: keysIn(options) });
}

/** Runs `work`, and has what it changed saved. If it throws, nothing is saved. */
export async function transact<T>(
  platform: Platform,
  input: Input,
  options: EditOptions<Input>,
  saver: Saver,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<T> {
  refuseMisspeltOptions(options);
  requireValidValues(options, [{ name: 'size', kind: 'size', help: '' }]);
  return transactOn(await mountImage(platform, input, { ...options, replay: true }), options, saver, work);
}

/** The same, for an image that is mounted already. This closes it. */
export async function transactOn<T>(
  mounted: MountedImage,
  options: EditOptions<Input>,
  saver: Saver,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<T> {
  try {
    const { platform } = mounted;
    const epoch = platform.sourceDateEpoch();
    // The portable deflate gives the same bytes everywhere.
    const zlib = epoch === undefined ? fastZlib : portableZlib;
    const { located, partition, volume } = mounted;
    if (options.ecc !== undefined && located.device.kind === 'nand')
      requireGivenEccFits(partition.overlay, located.device);
    const { size } = options;
    const resizable = isResizable(mounted, size);
    saver.prepare?.(mounted);
    await volume.prepareEdit?.();

    let context: EditContext | undefined;
    const begin = (): EditContext => {
      requireKnownEnd(located);
      requireSureEcc(located.device);
      const now = (): number => epoch ?? Math.floor(Date.now() / 1000);
      const report: Report = (finding) => options.onFinding?.(publishFinding(finding, located));
      const settings = settingsIn(options, 'write', 'unmount');
      const editor = volumeWith(volume, 'edit').edit({ now, resizable, size, settings, zlib, report });
      context = { editor, now, latestTime: epoch, checkSource: saver.checkSource, report };
      return context;
    };
    const remount = (): Volume => {
      context?.editor.close();
      return mountAgain(mounted, options);
    };
    const result = await platform.interruptible(() => work({ mounted, options, begin, remount }));
    await platform.heedInterrupt();
    // A file system on a disk stores its size, so it need not fill its partition.
    if (context && located.device.kind === 'disk') fitIntoPlace(mounted, context.report);
    if (!resizable && partition.growth !== 0) throw fixedSize(mounted);
    requireUndisputed(mounted);
    for (const finding of placeFindings(mounted)) options.onFinding?.(publishFinding(finding, located));
    await saver.save({ ...mounted, onFinding: options.onFinding });
    const written = describeLossySave(mounted.file.wrappers);
    if (written && !saver.replacesInput) {
      const message = `the output is ${written}`;
      options.onFinding?.(publishFinding({ code: 'wrapper-not-kept', severity: 'warning', message }));
    }
    return result;
  } finally {
    mounted.close();
  }
}
