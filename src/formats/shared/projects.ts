// Project quotas: a directory with the inherit flag takes only inodes of its own project.
import { FlashfsError } from '../../base/errors.js';
import type { Editor, NameInDirectory } from '../../vfs/contract/editor.js';
import { timesIn, timesOf } from '../../vfs/contract/times.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { addTo } from './groups.js';

type Edits = Required<
  Pick<Editor, 'create' | 'link' | 'remove' | 'write' | 'truncate' | 'setAttributes' | 'setXattr'>
>;

/** The format's part in `moveAcrossProjects`. */
export interface ProjectMove {
  /** Throws if the move cannot be made. `joining` keep their inodes, and `copied` get new ones. */
  check(joining: number[], copied: number[]): void;
  rename(): void;
  /** Gives the inode the new project, and a directory the inherit flag too. */
  join(ino: number): void;
}

export const linkAcrossProjects = (): FlashfsError =>
  new FlashfsError(
    'invalid',
    'its directory belongs to another quota project, so Linux allows no hard link there; copy the file',
  );

export const noRoomForProject = (ino: number): FlashfsError =>
  new FlashfsError(
    'unsupported',
    `inode ${ino} has no room for a project ID; copy it and remove the original`,
  );

/** By inode, its names in the subtree whose top is the inode `ino`, named `top`. */
function namesBelow(volume: Volume, top: NameInDirectory, ino: number): Map<number, NameInDirectory[]> {
  const names = new Map([[ino, [top]]]);
  for (const [directory] of names) {
    if (volume.stat(directory).type !== 'dir') continue;
    for (const { name, ino: child } of volume.list(directory)) addTo(names, child, { directory, name });
  }
  return names;
}

/** Points these names at a copy of the inode, which keeps its other names. */
function replaceWithCopy(volume: Volume, editor: Edits, ino: number, links: NameInDirectory[]): void {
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
 * joins the new project. We rename, and change the project IDs. Only a file that also has a name outside the tree
 * needs a real copy.
 */
export function moveAcrossProjects(
  volume: Volume,
  editor: Edits,
  to: NameInDirectory,
  ino: number,
  move: ProjectMove,
): void {
  const names = namesBelow(volume, to, ino);
  const copied = new Map<number, NameInDirectory[]>();
  const joining: number[] = [];
  for (const [each, links] of names) {
    const { type, nlink } = volume.stat(each);
    if (type !== 'dir' && nlink > links.length) copied.set(each, links);
    else joining.push(each);
  }
  const stats = copied.size > 0 ? [...names.keys()].map((each) => volume.stat(each)) : [];
  if (stats.some(({ encrypted, decrypted }) => encrypted || decrypted))
    throw new FlashfsError(
      'unsupported',
      'encrypted files with hard links cannot move to another quota project; copy them and remove the originals',
    );
  move.check(joining, [...copied.keys()]);
  move.rename();
  for (const each of joining) move.join(each);
  for (const [each, links] of copied) replaceWithCopy(volume, editor, each, links);
  for (const stat of stats) if (stat.type === 'dir') editor.setAttributes(stat.ino, timesIn(stat, ['mtime']));
}
