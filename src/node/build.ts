import { type BuildOptions as BuildOptionsFor, type BuildResult, build } from '../engine/build/build.js';
import { applyDevtable } from '../engine/metadata/devtable.js';
import { applyFsConfig } from '../engine/metadata/fs-config.js';
import type { FileTree } from '../engine/open/file-tree.js';
import type { Input } from '../engine/open/image-file.js';
import { requireValidValues } from '../engine/options.js';
import { heeding } from '../engine/platform.js';
import type { Report } from '../vfs/contract/finding.js';
import type { TreeNode } from '../vfs/tree/tree.js';
import { requireSafeOutput } from './build-output.js';
import { eccInputs, withEccFiles } from './ecc-file.js';
import { type ImageOutput, openDestination } from './image/destination.js';
import { requireDistinctOutputs, requireSeparate } from './image/overwrite.js';
import { type AndroidFiles, androidInputs, requireUseForMountPoint } from './metadata/android-files.js';
import { applyFileContexts } from './metadata/file-contexts.js';
import { readTextFile } from './metadata/read-text.js';
import { buildPlatform } from './platform.js';
import { requireReplaceable } from './replaced-file.js';

/** `devtable`, `fsConfig` and `fileContexts` apply after `owner`, in this order. */
export interface BuildOptions<Source = string> extends BuildOptionsFor<Source>, AndroidFiles {
  /** Device tables in the makedevs format, applied in order. */
  devtable?: string | readonly string[];
  /** A file to write the blocks of each file to, as Android's build wants them. F2FS only. */
  blockMap?: string;
}

const pathIn = (input: unknown): string | undefined => (typeof input === 'string' ? input : undefined);

/** Builds an image. On failure, a file that was at `output` is untouched. */
export async function buildImage(
  output: ImageOutput,
  options: BuildOptions<Input | FileTree>,
): Promise<BuildResult> {
  const paths = { source: pathIn(options.source), like: pathIn(options.like) };
  const { devtable = [], fsConfig = [], fileContexts = [], mountPoint, blockMap, ...rest } = options;
  requireUseForMountPoint(options);
  requireValidValues({ blockMap }, [{ name: 'blockMap', kind: 'text', help: '' }]);

  const applyMetadata = (tree: TreeNode, report: Report): void => {
    const time = buildPlatform.sourceDateEpoch();
    for (const path of [devtable].flat())
      applyDevtable(tree, readTextFile(path), { time: time ?? tree.mtime, report });
    applyFsConfig(tree, [fsConfig].flat().map(readTextFile), { mountPoint, report });
    applyFileContexts(tree, fileContexts, { mountPoint, report });
  };
  return build(heeding(buildPlatform, options), withEccFiles(rest), {
    async checkSources(content, model, format, report) {
      const inputs = { ...eccInputs(options), 'the device table': devtable, ...androidInputs(options) };
      if (blockMap !== undefined) {
        requireSeparate(blockMap, {
          ...inputs,
          'the source': paths.source,
          'the --like image': paths.like,
        });
        if (typeof output === 'string') requireDistinctOutputs(output, blockMap);
      }
      if (typeof output !== 'string') return;
      requireSeparate(output, inputs);
      requireSafeOutput(output, paths, content, model, report);
      const has = { hasSource: content !== undefined, hasLike: model !== undefined };
      await requireReplaceable(output, { ...paths, ...has, format, report });
    },
    applyMetadata,
    openOutput: () => openDestination(output),
    openBlockMap: blockMap === undefined ? undefined : () => openDestination(blockMap),
  });
}
