// Readies a mounted volume for writing: refuses what must not be changed, and settles its size.
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { sizeArgument } from '../../../base/numbers.js';
import type { EditorOptions, NewSize } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { cannotBeChanged } from '../../shared/refusal.js';
import { FORMAT_VERSION } from '../layout.js';
import type { Filesystem } from '../read/filesystem.js';
import type { Mounted } from '../read/mount.js';
import { codecsFor } from '../structures/compression.js';
import type { EntryNode } from '../structures/leaves.js';
import { firstThatHolds, growSuperblock, hasFlag } from '../structures/superblock.js';
import { Session } from './session.js';

/** What the editor needs of its volume. */
export interface MountedVolume {
  readonly fs: Filesystem;
  readonly mounted: Mounted;
  readonly isReplayed: boolean;
  /** Mends the volume, and mounts it again. */
  repair(options: EditorOptions): Finding[];
  resize(size: NewSize, options: EditorOptions): void;
  /** The entry behind a name as it is listed, which in an encrypted directory is a stand-in. */
  entry(directory: number, name: ByteString): EntryNode | undefined;
}

export function requireWritable({ fs, isReplayed }: MountedVolume): void {
  const { sb } = fs;
  const reason = firstThatHolds([
    [hasFlag(sb, 'authentication'), 'it is authenticated, and flashfs cannot sign a change'],
    [sb.fmtVersion > FORMAT_VERSION.newest, `its format version, ${sb.fmtVersion}, may only be read`],
    [!isReplayed, 'it was opened without replaying its journal'],
  ]);
  if (reason) throw cannotBeChanged('UBIFS', reason);
}

export function openSession(mounted: Mounted, { size, resizable, zlib }: EditorOptions): Session {
  const { device, sb } = mounted.fs;
  if (!device.isBare) {
    // The mount saw the size that autoresize would give the volume, and an edit may start from a smaller one.
    sb.lebCnt = mounted.storedSb.lebCnt;
    growSuperblock(sb, device.lebCount);
    return new Session(mounted, device.mostLebs > device.lebCount, codecsFor(zlib));
  }
  if (size !== undefined) resizeBareImage(mounted, size);
  return new Session(mounted, resizable && size === undefined, codecsFor(zlib));
}

function resizeBareImage({ fs }: Mounted, size: number): void {
  const { device, sb } = fs;
  const count = Math.floor(size / sb.lebSize);
  if (count < device.lebCount) {
    const least = sizeArgument(device.lebCount * sb.lebSize);
    throw new FlashfsError(
      'usage',
      `an edit cannot shrink a UBIFS, so --size must be at least ${least}; use 'flashfs resize' to shrink it`,
    );
  }
  device.padTo(count);
  growSuperblock(sb, count);
}
