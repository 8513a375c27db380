import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { MIB } from '../base/numbers.js';
import { replayInPlace } from '../host/image/in-place.js';
import { type ImageInput, openImageFile } from '../host/image/open.js';
import { createOutput, type Output, requireReplaceable } from '../host/image/output.js';
import { saveImage } from '../host/image/save.js';
import { Medium } from '../mtd/medium.js';
import { Overlay } from '../mtd/overlay.js';
import type * as vfs from '../vfs/finding.js';
import type { Volume } from '../vfs/volume.js';
import { locateOne, type OpenOptions } from './detect.js';
import type { EditContext } from './editable-image.js';
import { type MountedImage, mountLocated } from './mounted-image.js';
import { requireValidValues } from './options.js';
import { type Finding, publishFinding } from './reports.js';
import { deflater, sourceDateEpoch } from './reproducible.js';

export interface EditOptions extends Omit<OpenOptions, 'replay'> {
  /** Where to write the result, or `-` for standard output. Without it, the image is replaced. */
  output?: string;
  /** A new size for the file system, in data bytes. */
  size?: number;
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

function destinationOf(input: ImageInput, output?: string): Output {
  if (output !== undefined) return createOutput(output);
  if (typeof input !== 'string')
    throw new FlashfsError('usage', 'an image given as bytes needs an output to be saved to');
  requireReplaceable(input);
  return createOutput(input);
}

function mountAgain({ overlay, located, file }: MountedImage, options: EditOptions): Volume {
  const found = located.format.find(overlay, { hints: options, before: 1, named: true, atStart: true });
  const name = escapeControls(file.name);
  if (!found)
    throw new FlashfsError('corrupt', `${name} would no longer be recognized, so it is left as it was`);
  return found.mount(new Medium(new Overlay(overlay)), { replay: true });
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
  // Claimed before the image is read, or a rival's change could be overwritten.
  const output = destinationOf(input, options.output);
  try {
    const file = await openImageFile(input);
    try {
      const located = locateOne(file.source, file.name, options);
      const mounted = mountLocated(file, located, {});
      const replaced = { start: located.offset, end: located.offset + located.size };
      const resizable = replaced.end === file.source.size;
      const { medium, overlay } = mounted;
      const isLargeAndPlain = file.source.size > COPY_LIMIT && !file.gzip && !file.sparse;
      if (isLargeAndPlain && options.output === undefined) medium.trace = [];
      let context: EditContext | undefined;
      const begin = (): EditContext => {
        const now = (): number => epoch ?? Math.floor(Date.now() / 1000);
        const report: vfs.Report = (finding) => options.onFinding?.(publishFinding(finding, located.offset));
        const editor = mounted.volume.edit({ now, resizable, size: options.size, zlib, report });
        context = { editor, now, latestTime: epoch, report };
        return context;
      };
      const remount = (): Volume => {
        context?.editor.close();
        return mountAgain(mounted, options);
      };
      const result = await work({ mounted, begin, remount });
      if (!resizable && mounted.overlay.size !== located.size) {
        throw new FlashfsError('no-space', 'other data follows the file system, so its size cannot change');
      }
      // A killed writer must leave the old tree or the new one, so a disk that held a third is copied after all.
      if (medium.trace?.length && medium.partialCommits === 0 && overlay.size === located.size) {
        replayInPlace(input as string, located.offset, medium.trace);
      } else if (overlay.changed || options.output !== undefined) {
        await saveImage(file, { replaced, overlay: mounted.overlay }, output.store);
        output.commit();
      }
      return result;
    } finally {
      file.close();
    }
  } finally {
    output.close();
  }
}
