// Says what the pending fast commits would do. Replaying them is left to Linux and e2fsck.
import { type ByteString, fromBytes, printable } from '../../../base/names.js';
import type { PendingStep } from '../../../vfs/contract/editor.js';
import { joinPath } from '../../../vfs/posix/path.js';
import { fastCommitRecords } from '../jbd/fast-commit.js';
import { FastCommitTag } from '../jbd/layout.js';
import { FAST_COMMIT_ENTRY, FAST_COMMIT_TAG, LE, WORD } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { wordAt } from '../structures/inode.js';

const { create, link, unlink, addRange, deleteRange, inode } = FAST_COMMIT_TAG;
const ENTRY_VERBS: Readonly<Record<number, string>> = {
  [create]: 'creates',
  [link]: 'links',
  [unlink]: 'removes',
};
const INODE_TAGS: readonly number[] = [addRange, deleteRange, inode];
const MAX_RECORDS = 100_000;
/** Keeps a step's line short, however deep the records nest their names. */
const MAX_SHOWN_PATH = 1024;

export function fastCommitSteps({ journal, disk }: Mounted, paths: Map<number, ByteString[]>): PendingStep[] {
  if (!journal) return [];
  const { log, scan } = journal;
  const steps: PendingStep[] = [];
  const named = new Map<number, ByteString>();
  const pathOf = (ino: number): ByteString => {
    const path = named.get(ino) ?? paths.get(ino)?.[0];
    return path && path.length <= MAX_SHOWN_PATH ? path : (`<inode ${ino}>` as ByteString);
  };
  const actions = new Set<string>();
  const changed = new Set<number>();
  let records = 0;
  let first: number | undefined;
  for (const { at, tag, value } of fastCommitRecords(log.log, scan.superblock, scan.fastCommitBlocks)) {
    if (++records > MAX_RECORDS)
      return [...steps, { kind: 'fast-commit', message: 'more fast commits follow' }];
    first ??= at;
    if (tag in ENTRY_VERBS && value.length > FAST_COMMIT_ENTRY.size) {
      const { directory, ino } = FAST_COMMIT_ENTRY.read(value, LE);
      named.set(ino, joinPath(pathOf(directory), fromBytes(value.subarray(FAST_COMMIT_ENTRY.size))));
      actions.add(`${ENTRY_VERBS[tag]} ${printable(pathOf(ino))}`);
    } else if (INODE_TAGS.includes(tag) && value.length >= WORD.size) changed.add(wordAt(value, 0));
    if (tag !== FastCommitTag.tail) continue;
    for (const path of [...changed].map((ino) => printable(pathOf(ino))))
      if (!actions.has(`${ENTRY_VERBS[create]} ${path}`)) actions.add(`changes ${path}`);
    const home = log.homeOf(first);
    steps.push({
      kind: 'fast-commit',
      message: `${[...actions].join(', ') || 'changes nothing'}; only e2fsck or a mount by Linux replays this`,
      offset: home === undefined ? undefined : home * disk.blockSize,
    });
    actions.clear();
    changed.clear();
    first = undefined;
  }
  return steps;
}
