import { type SummarySettings, summarize } from '../../formats/jffs2/write/summarize.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Store } from '../../mtd/store/store.js';

export type { SummarySettings };

/** Copies a JFFS2 image to the empty `output`, with a summary in each full erase block. */
export function addSummaries(
  image: ByteSource,
  settings: SummarySettings,
  output: Store,
  warn: (message: string) => void,
): void {
  for (const block of summarize(image, settings, warn)) output.write(output.size, block);
}
