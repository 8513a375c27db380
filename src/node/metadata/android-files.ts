// The options that name Android's metadata files, which building and editing both take.
import { FlashfsError } from '../../base/errors.js';
import type { EntryRules } from '../../engine/metadata/entry-rules.js';
import { fsConfigRules } from '../../engine/metadata/fs-config.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Volume } from '../../vfs/contract/volume.js';
import type { Inputs } from '../image/overwrite.js';
import { contextFiles, fileContextRules } from './file-contexts.js';
import { readTextFile } from './read-text.js';

export interface AndroidFiles {
  /** Android's owners, modes and capabilities. Several files count as one. */
  fsConfig?: string | readonly string[];
  /** SELinux labels, as text or compiled. Several files count as one. */
  fileContexts?: string | readonly string[];
  /** What the paths in `fsConfig` and `fileContexts` start with, such as `/system`. */
  mountPoint?: string;
}

export function requireUseForMountPoint({ fsConfig, fileContexts, mountPoint }: AndroidFiles): void {
  if (mountPoint !== undefined && fsConfig === undefined && fileContexts === undefined)
    throw new FlashfsError('usage', '--mount-point needs --fs-config or --file-contexts');
}

/** The files that an output must not replace. */
export function androidInputs({ fsConfig = [], fileContexts = [] }: AndroidFiles): Inputs {
  return {
    'the fs_config file': fsConfig,
    'the file contexts': [fileContexts].flat().flatMap(contextFiles),
  };
}

/** The rules for what an edit adds to the volume. The later ones win. */
export function loadEntryRules(files: AndroidFiles, volume: Volume, report: Report): EntryRules[] {
  requireUseForMountPoint(files);
  const options = { mountPoint: files.mountPoint, report };
  const fsConfig = [files.fsConfig ?? []].flat();
  const fileContexts = [files.fileContexts ?? []].flat();
  const rules: EntryRules[] = [];
  if (fsConfig.length > 0) rules.push(fsConfigRules(volume, fsConfig.map(readTextFile), options));
  if (fileContexts.length > 0) rules.push(fileContextRules(fileContexts, options));
  return rules;
}
