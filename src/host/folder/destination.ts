import { accessSync, chmodSync, constants, mkdirSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromBytes } from '../../base/names.js';
import { PERMISSION_MASK } from '../../vfs/inode.js';
import type { FileIdentity } from '../file-identity.js';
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
    const realPath = realpathSync.native(path, 'buffer');
    const stat = statSync(realPath);
    if (!stat.isDirectory()) {
      throw new FlashfsError(
        'not-directory',
        `cannot extract into ${escapeControls(path)}: it is not a folder`,
      );
    }
    const unlocked = unlockFolder(realPath, stat.mode);
    accessSync(realPath, constants.W_OK | constants.X_OK);
    const release = (): void => {
      if (unlocked && !created) chmodSync(realPath, stat.mode & PERMISSION_MASK);
    };
    return { folder: new TargetFolder(fromBytes(realPath), created, inputs), created, release };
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
