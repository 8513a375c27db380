// Project quotas: a directory with the inherit flag takes only inodes of its own project.

import { sum } from '../../../base/numbers.js';
import type { NameInDirectory } from '../../../vfs/contract/editor.js';
import { moveAcrossProjects, noRoomForProject } from '../../shared/projects.js';
import { INODE_FLAG } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import { has } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';
import type { EditContext } from './context.js';
import { requireChangeable } from './files.js';

/** Whether Linux would refuse, with EXDEV, to link or move the inode into the directory. */
export function crossesProjects({ sb }: Filesystem, inode: Inode, directory: Inode): boolean {
  return (
    has(sb, 'project_quota') &&
    directory.hasFlag('projectInherit') &&
    inode.extra('project') !== directory.extra('project')
  );
}

/** Moves a tree into a directory of another project, as `mv` does. */
export function moveToProject(
  editor: EditContext,
  to: NameInDirectory,
  ino: number,
  rename: () => void,
): void {
  const { fs, volume } = editor;
  const project = fs.inode(to.directory).extra('project');
  moveAcrossProjects(volume, editor, to, ino, {
    check(joining, copied) {
      for (const each of joining) if (!fs.inode(each).hasExtra('project')) throw noRoomForProject(each);
      for (const each of copied) requireChangeable(fs, fs.inode(each));
      fs.requireSpace(sum(copied, (each) => fs.inode(each).get('blocks')));
    },
    rename,
    join(each) {
      const inode = fs.inode(each);
      inode.setExtra('project', project);
      if (inode.type === 'dir') inode.set({ flags: (inode.get('flags') | INODE_FLAG.projectInherit) >>> 0 });
      fs.markDirty(inode.node);
    },
  });
}
