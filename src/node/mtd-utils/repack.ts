// ubinize and sumtool, which make an image out of finished images.

import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { addSummaries, type SummarySettings } from '../../engine/mtd-utils/sumtool.js';
import { type UbinizeSettings, ubinize, whyUnmountable } from '../../engine/mtd-utils/ubinize.js';
import type { HostFile } from '../../engine/platform.js';
import type { Store } from '../../mtd/store/store.js';
import type { NewVolume } from '../../mtd/ubi/write/new-record.js';
import { openFile } from '../image/open.js';
import { createOutput } from '../image/output.js';
import { requireSeparate } from '../image/overwrite.js';
import { heedInterrupt, interruptible } from '../process/interrupt.js';

type Warn = (message: string) => void;

export interface UbinizeJob {
  configuration: string;
  /** Each has a size, or the path of an image, or both. */
  volumes: readonly (Omit<NewVolume, 'size'> & { size?: number; image?: string })[];
  settings: UbinizeSettings;
  output: string;
}

async function writeOutput(path: string, write: (store: Store) => void): Promise<void> {
  const output = createOutput(path);
  try {
    interruptible(() => write(output.store));
    await heedInterrupt();
    output.commit();
  } finally {
    output.close();
  }
}

export async function runUbinize(
  { configuration, volumes, settings, output }: UbinizeJob,
  warn: Warn,
): Promise<void> {
  requireSeparate(output, {
    'the configuration': configuration,
    "a volume's image": volumes.flatMap(({ image }) => image ?? []),
  });
  const files: HostFile[] = [];
  try {
    const filled = volumes.map(({ image, ...volume }) => {
      if (image === undefined) return volume;
      const file = openFile(image);
      files.push(file);
      const contents = file.source;
      if (contents.size === 0)
        throw new FlashfsError('invalid', `the image ${escapeControls(image)} is empty`);
      if (contents.size > (volume.size ?? Infinity)) {
        const sizes = `has ${contents.size} bytes, and its vol_size is only ${volume.size}`;
        throw new FlashfsError('no-space', `the image ${escapeControls(image)} ${sizes}`);
      }
      return { ...volume, contents };
    });
    await writeOutput(output, (store) => ubinize(filled, settings, store));
    for (const problem of filled.flatMap((volume) => whyUnmountable(volume, settings) ?? [])) warn(problem);
  } finally {
    for (const file of files) file.close();
  }
}

export async function runSumtool(
  input: string,
  output: string,
  settings: SummarySettings,
  warn: Warn,
): Promise<void> {
  requireSeparate(output, { 'the input': input });
  const { source, close } = openFile(input);
  try {
    await writeOutput(output, (store) => addSummaries(source, settings, store, warn));
  } finally {
    close();
  }
}
