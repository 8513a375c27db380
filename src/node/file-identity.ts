// Tells whether two paths lead to one file, through symlinks, hard links or a redirection.
import { type BigIntStats, fstatSync, statSync } from './files.js';

/** Equal for all names of one file. */
export type FileIdentity = string;

export function identityOf(stats: BigIntStats): FileIdentity {
  return `${stats.dev}:${stats.ino}`;
}

/**
 * The identity of what a path or descriptor leads to, if a write could destroy data there.
 * Undefined for a pipe, a terminal, /dev/null, and a path that leads nowhere.
 */
export function storageAt(place: string | number): FileIdentity | undefined {
  try {
    const options = { bigint: true } as const;
    const stats = typeof place === 'number' ? fstatSync(place, options) : statSync(place, options);
    // A disk may have several device nodes.
    if (stats.isBlockDevice()) return `device ${stats.rdev}`;
    return stats.isFile() || stats.isDirectory() ? identityOf(stats) : undefined;
  } catch {
    // Whoever goes on to use the path reports what is wrong with it.
    return undefined;
  }
}
