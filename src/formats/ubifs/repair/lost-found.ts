// Gives the inodes that no name leads to one in /lost+found, in the inventory that a repair is about to write.
import type { NameInDirectory } from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { FileType } from '../../../vfs/contract/inode.js';
import { memoize } from '../../shared/history/memoize.js';
import { type LostFoundHost, nameInLostFound } from '../../shared/lost-found.js';
import { cannotBeChanged } from '../../shared/refusal.js';
import { hasInodeFlag, type InodeRecord } from '../check/inventory.js';
import type { Survey } from '../check/survey.js';
import { blankInode } from '../check/tree.js';
import { ROOT_INUM } from '../layout.js';
import { dentKey } from '../structures/key.js';
import type { InodeNode } from '../structures/leaves.js';

export function linkIntoLostFound(
  { fs, inventory, tree }: Survey,
  time: number,
  newNumbers: () => Pick<InodeNode, 'inum' | 'creatSqnum'>,
): Finding[] {
  const changed = new Set<InodeRecord>();
  const link = ({ directory, name }: NameInDirectory, { inum, type }: InodeRecord): void => {
    const parent = inventory.record(directory);
    if (hasInodeFlag(parent, 'encrypted'))
      throw cannotBeChanged('UBIFS', 'files need names in /lost+found, which would have to be encrypted');
    const entry = {
      key: dentKey(directory, name, fs.sb.nameHash),
      inum,
      type: type as FileType,
      name,
      cookie: 0,
      sqnum: 0,
    };
    parent.entries.push(entry);
    tree.names.set(inum, [entry]);
    changed.add(parent);
  };
  // The names that this adds differ from each other, so only those from before can be in the way.
  const earlierNames = memoize(
    (directory: number) => new Map(inventory.record(directory).entries.map(({ name, inum }) => [name, inum])),
  );
  const volume: LostFoundHost = {
    root: ROOT_INUM,
    lookup: (directory, name) => earlierNames(directory).get(name),
    stat: (inum) => ({ type: inventory.record(inum).type as FileType }),
  };
  const create = (slot: NameInDirectory): number => {
    const { inum, creatSqnum } = newNumbers();
    const record = inventory.record(inum);
    record.type = 'dir';
    record.inode = { ...blankInode(inum, 'dir', fs.sb), creatSqnum, atime: time, mtime: time, ctime: time };
    link(slot, record);
    earlierNames(slot.directory).set(slot.name, inum);
    return inum;
  };

  const findings = tree.unreachable.map((record) => {
    const { slot, finding } = nameInLostFound(volume, { create }, record.inum, time);
    link(slot, record);
    return finding;
  });
  for (const directory of changed) {
    directory.isHit = true;
    tree.mendCounts(directory);
  }
  return findings;
}
