import { dirname } from 'node:path';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromBytes, fromText } from '../../base/names.js';
import { PERMISSION_MASK } from '../../vfs/contract/inode.js';
import { toBuffer } from '../buffers.js';
import type { FileIdentity } from '../file-identity.js';
import { accessSync, chmodSync, constants, mkdirSync, realPath, statSync } from '../files.js';
import { errnoOf, systemError } from '../system-error.js';
import { TargetFolder, unlockFolder, WORKING_MODE } from './target-folder.js';

export interface Destination {
  folder: TargetFolder;
  created: boolean;
  /** Gives a folder that was read-only its mode back. */
  release(): void;
}

/** Opens the folder that the user named, which alone may be reached through a symlink. */
export function openDestination(path: string, inputs: readonly FileIdentity[]): Destination {
  try {
    const created = createFolder(path);
    // Resolved once, since the way there may lead through entries that the extraction replaces.
    const resolved = toBuffer(fromText(realPath(path)));
    const stat = statSync(resolved);
    if (!stat.isDirectory()) {
      throw new FlashfsError(
        'not-directory',
        `cannot extract into ${escapeControls(path)}: it is not a folder`,
      );
    }
    const unlocked = unlockFolder(resolved, stat.mode);
    accessSync(resolved, constants.W_OK | constants.X_OK);
    const release = (): void => {
      if (unlocked && !created) chmodSync(resolved, stat.mode & PERMISSION_MASK);
    };
    return { folder: new TargetFolder(fromBytes(resolved), created, inputs), created, release };
  } catch (error) {
    throw systemError(error, `extract into ${path}`);
  }
}

function createFolder(path: string): boolean {
  try {
    mkdirSync(dirname(path), { recursive: true });
    mkdirSync(path, WORKING_MODE);
    return true;
  } catch (error) {
    if (errnoOf(error) === 'EEXIST') return false;
    throw error;
  }
}
