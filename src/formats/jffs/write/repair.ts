// Makes the flash say plainly what a damaged image already reads as.
//
// After settling any power cut, the repair gives each unusable inode a valid mode and size, and moves what the root
// does not lead to into /lost+found. Both are ordinary appended nodes. Damage itself cannot be removed from the middle
// of the log, so garbage collection then goes once round the whole log, which also erases all old versions.
import type { Editor } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { fullMode } from '../../../vfs/contract/inode.js';
import { nameInLostFound } from '../../shared/lost-found.js';
import { FOREIGN_BLOCKS } from '../../shared/neighbours.js';
import { findUnreachable, inodeFault } from '../check/tree.js';
import { LIMITS } from '../layout.js';
import type { MountedVolume } from '../read/mounted.js';
import { replay } from './replay.js';
import type { Writer } from './writer.js';

interface Repair {
  volume: MountedVolume;
  /** It makes /lost+found. */
  editor: Editor;
  writer: Writer;
  now: () => number;
}

const needsMending = ({ severity, code }: Finding): boolean =>
  severity === 'error' || code === 'zeroed-nodes';

/** An unusable inode becomes a regular file, so that it keeps whatever it holds. */
function mendInodes(writer: Writer): void {
  const { model } = writer.mounted;
  for (const inode of model.living().filter(inodeFault)) {
    const { mode } = inode.state;
    if (inode === model.root) writer.appendUsingReserve([inode, { mode: fullMode('dir', mode), pino: 0 }]);
    else {
      const resize = writer.appender.resize(inode, Math.min(inode.size, LIMITS.fileSize));
      writer.appendUsingReserve([inode, { mode: fullMode('file', mode), ...resize }]);
    }
  }
}

function rescueUnreachable({ volume, editor, writer, now }: Repair): Finding[] {
  return findUnreachable(volume.mounted.model).map((inode) => {
    const { slot, finding } = nameInLostFound(volume, editor, inode.ino, now());
    writer.appendUsingReserve([inode, { pino: slot.directory, name: slot.name }]);
    return finding;
  });
}

/** The errors about bytes that may have been nodes, of files that nothing names any more. */
const UNREADABLE: readonly string[] = [
  'garbage',
  'header-checksum',
  'name-checksum',
  'data-checksum',
  'malformed-node',
  'truncated-image',
  'erased-nodes',
  FOREIGN_BLOCKS,
];

function lossOf({ code, paths, ranges, offset }: Finding): Finding[] {
  if (!paths && UNREADABLE.includes(code)) {
    const message = 'what could not be read here is erased, and whatever it held is lost';
    return [{ code: 'data-lost', severity: 'warning', message, offset, repaired: true }];
  }
  if (!paths || (!ranges && code !== 'missing-data')) return [];
  const message = 'a write to this file is lost: it reads as it did before, as zeros, or ends early';
  return [{ code: 'data-lost', severity: 'warning', message, paths, ranges, repaired: true }];
}

/** `findings` are those of the image as it was opened. */
export function repair(job: Repair, findings: Finding[]): Finding[] {
  const { volume, writer } = job;
  writer.space.isRepairing = true;
  replay(writer);
  if (!findings.some(needsMending)) return [];
  // Linux's offsets wrap round, so the nodes that reach past its limit must go.
  const overflows = volume.mounted.model.living().some(({ size }) => size > LIMITS.fileSize);
  mendInodes(writer);
  const rescued = rescueUnreachable(job);
  const hasDamage = volume.mounted.ring.items.some(({ kind }) => kind === 'damage');
  if (hasDamage || overflows || volume.findings().some(needsMending)) writer.space.collectAll();
  return [...rescued, ...findings.flatMap(lossOf)];
}
