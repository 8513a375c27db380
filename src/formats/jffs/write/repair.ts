// Makes the flash say plainly what a damaged image already reads as, and rescues what lost its place.
import type { Finding } from '../../../vfs/contract/finding.js';
import { fullMode } from '../../../vfs/contract/inode.js';
import { nameInLostFound } from '../../shared/lost-found.js';
import { FOREIGN_BLOCKS } from '../../shared/neighbours.js';
import { findUnreachable, inodeFault } from '../check/tree.js';
import { LIMITS } from '../layout.js';
import type { JffsEditor } from './editor.js';

const needsMending = ({ severity, code }: Finding): boolean =>
  severity === 'error' || code === 'zeroed-nodes';

/** As a regular file, an unusable inode keeps whatever it holds. */
function mendInodes(editor: JffsEditor): void {
  const { model } = editor.volume.mounted;
  for (const inode of model.living().filter(inodeFault)) {
    const { mode } = inode.state;
    if (inode === model.root) editor.shrink([inode, { mode: fullMode('dir', mode), pino: 0 }]);
    else
      editor.shrink([
        inode,
        {
          mode: fullMode('file', mode),
          ...editor.appender.resize(inode, Math.min(inode.size, LIMITS.fileSize)),
        },
      ]);
  }
}

function rescueUnreachable(editor: JffsEditor): Finding[] {
  const { volume } = editor;
  return findUnreachable(volume.mounted.model).map((inode) => {
    const { slot, finding } = nameInLostFound(volume, editor, inode.ino, editor.now());
    editor.shrink([inode, { pino: slot.directory, name: slot.name }]);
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
export function repair(editor: JffsEditor, findings: Finding[]): Finding[] {
  editor.room.isRepairing = true;
  editor.replay();
  if (!findings.some(needsMending)) return [];
  // Linux's offsets wrap round, so the nodes that reach past its limit must go.
  const overflows = editor.volume.mounted.model.living().some(({ size }) => size > LIMITS.fileSize);
  mendInodes(editor);
  const rescued = rescueUnreachable(editor);
  // Damage can only be erased from the oldest end.
  const hasDamage = editor.volume.mounted.ring.items.some(({ kind }) => kind === 'damage');
  if (hasDamage || overflows || editor.volume.findings().some(needsMending)) editor.room.collectAll();
  return [...rescued, ...findings.flatMap(lossOf)];
}
