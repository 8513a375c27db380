import { renameSync, rmSync } from '../files.js';
import { errnoOf } from '../system-error.js';

/** How Windows refuses to replace a file that is open, as an image is while it is edited. */
const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];

/**
 * Puts a file in the place of `target`, in one step. Where Windows refuses that, it still lets the open file be
 * renamed, so that is moved aside first. A crash between the two steps leaves the old file under its second name.
 */
export function renameOver(from: string, target: string, rename = renameSync): void {
  try {
    rename(from, target);
    return;
  } catch (error) {
    if (process.platform !== 'win32' || !IN_USE.includes(errnoOf(error) ?? '')) throw error;
  }
  const aside = `${target}.flashfs-old-${Math.random().toString(36).slice(2, 10)}`;
  rename(target, aside);
  try {
    rename(from, target);
  } catch (error) {
    rename(aside, target);
    throw error;
  }
  try {
    rmSync(aside);
  } catch {
    // The new file is in place, so the save has succeeded.
  }
}
