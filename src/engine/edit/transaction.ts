import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { MIB, type Range } from '../../base/numbers.js';
import { Medium } from '../../mtd/store/medium.js';
import { Overlay } from '../../mtd/store/overlay.js';
import { sliceSource } from '../../mtd/store/source.js';
import { WriteLog } from '../../mtd/store/write-log.js';
import { type Destination, type ImageOutput, openDestination } from '../../node/image/destination.js';
import { hasOtherLinks, replayInPlace } from '../../node/image/in-place.js';
import { isStandardOutput, requireReplaceable } from '../../node/image/output.js';
import { isSameFile, requireOutside, requireSeparate } from '../../node/image/overwrite.js';
import { heedInterrupt, interruptible } from '../../node/process/interrupt.js';
import { volumeWith } from '../../vfs/contract/capabilities.js';
import type * as vfs from '../../vfs/contract/finding.js';
import { mountOn } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import type { OpenOptions } from '../open/detect.js';
import type { ImageInput } from '../open/image-file.js';
import { type Attached, diskOn, type MountedImage, mountImage } from '../open/mounted-image.js';
import { requireValidValues } from '../options.js';
import { type Finding, publishFinding } from '../reports.js';
import { deflater, sourceDateEpoch } from '../reproducible.js';
import type { EditContext } from './editable-image.js';
import { saveImage } from './save.js';

export interface EditOptions extends Omit<OpenOptions, 'replay'> {
  /** Where the result goes. Without it, the image is replaced. */
  output?: ImageOutput;
  /** A new size for the file system, in data bytes. */
  size?: number;
  /** In ext3: `journal`, `ordered` or `writeback`. By default, what the superblock asks for. */
  journalMode?: string;
  /** In YAFFS2: writes a checkpoint. By default an edit erases the old one and writes none. */
  checkpoint?: boolean;
  /** Told of what is worth a warning, such as a guess that the edit rests on. */
  onFinding?: (finding: Finding) => void;
}

export interface Transaction {
  mounted: MountedImage;
  /** Opens the editor. Without this, the image is not changed. */
  begin(): EditContext;
  /** Closes the editor, and mounts the result as the next user of the image would. */
  remount(): Volume;
}

/** A larger disk image is changed where it lies, if its own commits make that safe. */
const COPY_LIMIT = 256 * MIB;

function destinationOf(input: ImageInput, output?: ImageOutput): Destination {
  if (output !== undefined) return openDestination(output);
  if (typeof input !== 'string')
    throw new FlashfsError('usage', 'an image given as bytes needs an output to be saved to');
  requireReplaceable(input);
  return openDestination(input);
}

/** An output may name the image itself, which it then replaces in one step; standard output cannot. */
function requireSafeOutput(input: ImageInput, { output, journal }: EditOptions): void {
  if (typeof output !== 'string') return;
  const image = typeof input === 'string' && isStandardOutput(output) ? input : undefined;
  requireSeparate(output, { 'the image': image, 'the journal': journal });
}

/** Refuses a host file or folder to copy in, if saving the edit would destroy it or put the lock file into it. */
function requireSafeSource(source: string, input: ImageInput, { output }: EditOptions): void {
  const target = output ?? input;
  if (typeof target !== 'string') return;
  const replacesImage = typeof input === 'string' && isSameFile(target, input);
  if (replacesImage) requireOutside(target, source);
  else requireSeparate(target, { 'the source': source });
}

function mountAgain({ overlay, located, file, journal }: MountedImage, options: EditOptions): Volume {
  const found = located.format.find(overlay, { hints: options, before: 1, named: true, atStart: true });
  const name = escapeControls(file.name);
  if (!found)
    throw new FlashfsError('corrupt', `${name} would no longer be recognized, so it is left as it was`);
  const copyOf = (store: Overlay): Medium => new Medium(new Overlay(store));
  const disks = { journal: journal && diskOn(copyOf(journal.overlay)) };
  return mountOn(copyOf(overlay), found, { replay: true, disks });
}

async function save(
  { file, overlay }: Attached,
  replaced: Range,
  output: Destination,
  neverSkipped?: Range[],
): Promise<void> {
  await interruptible(() => saveImage(file, { replaced, overlay, neverSkipped }, output.store));
  await heedInterrupt();
  output.commit();
}

/** Takes what the file system has grown by from the padding after its trailer, so that the file keeps its size. */
function withinPadding(image: MountedImage): Attached {
  const { file, located, overlay } = image;
  const growth = overlay.size - located.size;
  if (!located.trailer?.padding || growth === 0) return image;
  if (growth > located.trailer.padding)
    throw new FlashfsError(
      'no-space',
      'the image is full; delete something, or rebuild it with a larger --size',
    );
  return { ...image, file: { ...file, source: sliceSource(file.source, 0, file.source.size - growth) } };
}

/** Holds off other writers, runs `work`, and saves what it changed in one step. If it throws, nothing is saved. */
export async function transact<T>(
  input: ImageInput,
  options: EditOptions,
  work: (transaction: Transaction) => T | Promise<T>,
): Promise<T> {
  requireValidValues(options, [{ name: 'size', kind: 'size', help: '' }]);
  const epoch = sourceDateEpoch();
  const zlib = await deflater(epoch !== undefined);
  const inPlace = options.output === undefined;
  requireSafeOutput(input, options);
  // Claimed before the image is read, or a rival's change could be overwritten.
  const output = destinationOf(input, options.output);
  let [mounted, journalOutput]: [MountedImage?, Destination?] = [];
  try {
    if (inPlace && options.journal !== undefined) journalOutput = destinationOf(options.journal);
    mounted = await mountImage(input, { ...options, replay: true });
    const image = mounted;
    const { file, located, medium, overlay, volume, journal } = image;
    const replaced = { start: located.offset, end: located.offset + located.size };
    const resizable = replaced.end === file.source.size || (!!located.trailer && options.size === undefined);
    if (inPlace && file.source.size > COPY_LIMIT && !file.gzip && !file.sparse && !journal)
      medium.writeLog = new WriteLog(file.scratch);
    let context: EditContext | undefined;
    const begin = (): EditContext => {
      const now = (): number => epoch ?? Math.floor(Date.now() / 1000);
      const report: vfs.Report = (finding) => options.onFinding?.(publishFinding(finding, located.offset));
      const { size, journalMode, checkpoint } = options;
      context = {
        editor: volumeWith(volume, 'edit').edit({
          now,
          resizable,
          size,
          settings: { journalMode, checkpoint },
          zlib,
          report,
        }),
        now,
        latestTime: epoch,
        checkSource: (source) => requireSafeSource(source, input, options),
        report,
      };
      return context;
    };
    const remount = (): Volume => {
      context?.editor.close();
      return mountAgain(image, options);
    };
    const result = await interruptible(() => work({ mounted: image, begin, remount }));
    await heedInterrupt();
    if (!resizable && overlay.size !== located.size) {
      throw new FlashfsError('no-space', 'other data follows the file system, so its size cannot change');
    }
    // A killed writer must leave the old tree or the new one, so a disk that held a third is copied after all.
    const { writeLog } = medium;
    if (writeLog?.isAtomic && overlay.size === located.size && !hasOtherLinks(input as string)) {
      if (overlay.changed) replayInPlace(input as string, file.version, located.offset, writeLog.events());
    } else if (overlay.changed || !inPlace)
      await save(withinPadding(image), replaced, output, volume.neverSkipped?.());
    // The saved image asks for no recovery, so it is sound with the journal in either state.
    if (journalOutput && journal?.overlay.changed)
      await save(journal, { start: 0, end: journal.overlay.size }, journalOutput);
    return result;
  } finally {
    mounted?.close();
    journalOutput?.close();
    output.close();
  }
}
