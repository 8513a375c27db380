// Says what each pending fast commit does.
import { type ByteString, printable } from '../../../base/names.js';
import type { PendingStep } from '../../../vfs/contract/editor.js';
import { joinPath } from '../../../vfs/posix/path.js';
import type { Mounted } from '../read/mount.js';

const VERBS = { create: 'creates', link: 'links', unlink: 'removes' } as const;
/** Keeps a step's line short, however deep the records nest their names. */
const MAX_SHOWN_PATH = 1024;

export function fastCommitSteps(
  { journal, disk, fastCommits }: Mounted,
  paths: Map<number, ByteString[]>,
): PendingStep[] {
  const named = new Map<number, ByteString>();
  const pathOf = (ino: number): ByteString => {
    const path = named.get(ino) ?? paths.get(ino)?.[0];
    return path && path.length <= MAX_SHOWN_PATH ? path : (`<inode ${ino}>` as ByteString);
  };
  return fastCommits.map(({ at, records }): PendingStep => {
    const actions = new Set<string>();
    const changed = new Set<number>();
    for (const record of records) {
      if (!('name' in record)) {
        changed.add(record.ino);
        continue;
      }
      const path = joinPath(pathOf(record.directory), record.name);
      actions.add(`${VERBS[record.kind]} ${printable(path)}`);
      if (record.kind !== 'unlink') named.set(record.ino, path);
    }
    for (const path of [...changed].map((ino) => printable(pathOf(ino))))
      if (!actions.has(`${VERBS.create} ${path}`)) actions.add(`changes ${path}`);
    const home = journal?.log.homeOf(at);
    return {
      kind: 'fast-commit',
      message: [...actions].join(', ') || 'changes nothing',
      offset: home === undefined ? undefined : home * disk.blockSize,
    };
  });
}
