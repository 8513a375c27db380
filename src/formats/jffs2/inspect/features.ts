import { COMPRESSION } from '../layout.js';
import type { Model } from '../read/model.js';
import { COMPRESSOR_NAMES, compressionName } from '../structures/compression.js';

/** What an image shows of the kernel that it is meant for. An edit uses no feature that the image does not. */
export interface KernelFeatures {
  /** In the order that Linux prefers them. */
  compression: string[];
  summaries: boolean;
  /** Dead nodes are marked in place. */
  obsoleteMarks: boolean;
  xattrs: boolean;
}

export function featuresOf(model: Model): KernelFeatures {
  const ids = new Set<number>();
  const features = { summaries: false, obsoleteMarks: false, xattrs: false };
  for (const block of model.blocks) {
    for (const item of block.items) {
      if (item.kind === 'inode') ids.add(item.compr);
      features.summaries ||= item.kind === 'summary';
      features.xattrs ||= item.kind === 'xattr';
      features.obsoleteMarks ||= item.marked;
    }
  }
  ids.delete(COMPRESSION.none);
  ids.delete(COMPRESSION.zero);
  const used = [...ids].map(compressionName);
  const compression = [...new Set([...COMPRESSOR_NAMES.filter((name) => used.includes(name)), ...used])];
  return { ...features, compression };
}
