// Project quotas: a directory with the inherit flag takes only inodes of its own project.

import { FlashfsError } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { NameInDirectory } from '../../../vfs/contract/editor.js';
import { type Times, timesIn, timesOf } from '../../../vfs/contract/times.js';
import { addTo } from '../../shared/groups.js';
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

/** By inode, its names in the subtree whose top is the inode `ino`, named `top`. */
function namesBelow(
  { volume }: EditContext,
  top: NameInDirectory,
  ino: number,
): Map<number, NameInDirectory[]> {
  const names = new Map([[ino, [top]]]);
  for (const [directory] of names) {
    if (volume.stat(directory).type !== 'dir') continue;
    for (const { name, ino: child } of volume.list(directory)) addTo(names, child, { directory, name });
  }
  return names;
}

/** Points these names at a copy of the inode, which keeps its other names. */
function replaceWithCopy(editor: EditContext, ino: number, links: NameInDirectory[]): void {
  const { volume } = editor;
  const stat = volume.stat(ino);
  const { type, mode, uid, gid, device, size } = stat;
  const target = type === 'symlink' ? volume.readLink(ino) : undefined;
  for (const at of links) editor.remove(at);
  const copy = editor.create(links[0], { type, mode, uid, gid, ...timesOf(stat), device, target });
  if (type === 'file') {
    for (const { offset, bytes } of volume.read(ino)) editor.write(copy, offset, bytes);
    editor.truncate(copy, size);
  }
  for (const [name, value] of volume.xattrs(ino)) editor.setXattr(copy, name, value);
  editor.setAttributes(copy, timesIn(stat, ['atime', 'mtime']));
  for (const at of links.slice(1)) editor.link(at, copy);
}

/**
 * Gives the result of `mv`, which meets EXDEV and then copies the tree and deletes the original, so that all of it
 * joins the new project. We rename with `move`, and change the project IDs. Only a file that also has a name outside
 * the tree needs a real copy.
 */
export function moveAcrossProjects(
  editor: EditContext,
  to: NameInDirectory,
  ino: number,
  move: () => void,
): void {
  const { fs, volume } = editor;
  const project = fs.inode(to.directory).extra('project');
  const names = namesBelow(editor, to, ino);
  const shared = new Map<number, NameInDirectory[]>();
  for (const [each, links] of names) {
    const inode = fs.inode(each);
    if (inode.type !== 'dir' && inode.get('links') > links.length) shared.set(each, links);
    else if (!inode.hasExtra('project'))
      throw new FlashfsError(
        'unsupported',
        `inode ${each} has no room for a project ID; copy it and remove the original`,
      );
    if (inode.type === 'dir' || shared.has(each)) requireChangeable(fs, inode);
  }
  if (shared.size > 0 && [...names.keys()].some((each) => fs.inode(each).advises('encrypted')))
    throw new FlashfsError(
      'unsupported',
      'encrypted files with hard links cannot move to another quota project; copy them and remove the originals',
    );
  fs.requireSpace(sum([...shared.keys()], (each) => fs.inode(each).get('blocks')));
  move();
  const mtimes = new Map<number, Partial<Times>>();
  for (const each of names.keys()) {
    if (shared.has(each)) continue;
    const inode = fs.inode(each);
    inode.setExtra('project', project);
    if (inode.type === 'dir') inode.set({ flags: (inode.get('flags') | INODE_FLAG.projectInherit) >>> 0 });
    fs.markDirty(inode.node);
    if (inode.type === 'dir' && shared.size > 0) mtimes.set(each, timesIn(volume.stat(each), ['mtime']));
  }
  for (const [each, links] of shared) replaceWithCopy(editor, each, links);
  for (const [directory, mtime] of mtimes) editor.setAttributes(directory, mtime);
}
