import { type BuildOptions as BuildOptionsFor, type BuildResult, build } from '../engine/build/build.js';
import { applyDevtable } from '../engine/metadata/devtable.js';
import { applyFsConfig } from '../engine/metadata/fs-config.js';
import type { Report } from '../vfs/contract/finding.js';
import type { TreeNode } from '../vfs/tree/tree.js';
import { requireSafeOutput } from './build-output.js';
import { eccInputs, withEccFiles } from './ecc-file.js';
import { type ImageOutput, openDestination } from './image/destination.js';
import { requireSeparate } from './image/overwrite.js';
import { type AndroidFiles, androidInputs, requireUseForMountPoint } from './metadata/android-files.js';
import { applyFileContexts } from './metadata/file-contexts.js';
import { readTextFile } from './metadata/read-text.js';
import { nodePlatform } from './platform.js';
import { requireReplaceable } from './replaced-file.js';

/** `devtable`, `fsConfig` and `fileContexts` apply after `owner`, in this order. */
export interface BuildOptions extends BuildOptionsFor<string>, AndroidFiles {
  /** Device tables in the makedevs format, applied in order. */
  devtable?: string | readonly string[];
}

/** Builds an image. On failure, a file that was at `output` is untouched. */
export async function buildImage(output: ImageOutput, options: BuildOptions): Promise<BuildResult> {
  const { devtable = [], fsConfig = [], fileContexts = [], mountPoint, ...rest } = options;
  requireUseForMountPoint(options);

  const applyMetadata = (tree: TreeNode, report: Report): void => {
    const time = nodePlatform.sourceDateEpoch();
    for (const path of [devtable].flat())
      applyDevtable(tree, readTextFile(path), { time: time ?? tree.mtime, report });
    applyFsConfig(tree, [fsConfig].flat().map(readTextFile), { mountPoint, report });
    applyFileContexts(tree, fileContexts, { mountPoint, report });
  };
  return build(nodePlatform, withEccFiles(rest), {
    async checkSources(content, model, format, report) {
      if (typeof output !== 'string') return;
      requireSeparate(output, {
        ...eccInputs(options),
        'the device table': devtable,
        ...androidInputs(options),
      });
      requireSafeOutput(output, options, content, model, report);
      await requireReplaceable(output, { source: options.source, like: options.like, format, report });
    },
    applyMetadata,
    openOutput: () => openDestination(output),
  });
}
