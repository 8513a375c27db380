import { fromText } from '../../base/names.js';
import type { Editor, NameInDirectory } from '../../vfs/contract/editor.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Stat } from '../../vfs/contract/inode.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import { SELINUX } from '../../vfs/posix/selinux.js';
import { emptyDirectory, type TreeNode } from '../../vfs/tree/tree.js';

export const LOST_FOUND = fromText('lost+found');

/** The tree with a /lost+found, for a format whose checker expects one. */
export function withLostFound(tree: TreeNode): TreeNode {
  if (tree.children?.has(LOST_FOUND)) return tree;
  const directory = { ...emptyDirectory(tree.mtime), mode: 0o700 };
  // As for any directory that Linux creates. A device denies all use of one without a label.
  const label = tree.xattrs.get(SELINUX);
  if (label) directory.xattrs = new Map([[SELINUX, label]]);
  return { ...tree, children: new Map(tree.children).set(LOST_FOUND, directory) };
}

/** The first of `base`, `base.1`, `base.2` and so on that passes. */
function firstName(
  base: string,
  passes: (name: NameInDirectory['name']) => boolean,
): NameInDirectory['name'] {
  for (let suffix = 0; ; suffix++) {
    const name = fromText(suffix === 0 ? base : `${base}.${suffix}`);
    if (passes(name)) return name;
  }
}

/** As much of a volume as it takes to find /lost+found. */
export interface LostFoundHost extends Pick<Volume, 'root' | 'lookup'> {
  stat(ino: number): Pick<Stat, 'type'>;
}

/** A free name for a rescued inode in /lost+found, which is made if need be, and the finding that tells of it. */
export function nameInLostFound(
  volume: LostFoundHost,
  editor: Pick<Editor, 'create'>,
  ino: number,
  time: number,
): { slot: NameInDirectory; finding: Finding } {
  const { root } = volume;
  const home = firstName(LOST_FOUND, (name) => {
    const found = volume.lookup(root, name);
    return found === undefined || volume.stat(found).type === 'dir';
  });
  const attributes = { mode: 0o700, uid: 0, gid: 0, atime: time, mtime: time, ctime: time };
  const directory =
    volume.lookup(root, home) ??
    editor.create({ directory: root, name: home }, { type: 'dir', ...attributes });
  const name = firstName(`#${ino}`, (candidate) => volume.lookup(directory, candidate) === undefined);
  const paths = [joinPath(joinPath(ROOT_PATH, home), name)];
  const message = `inode ${ino} had no usable name, so it was given this one`;
  return {
    slot: { directory, name },
    finding: { code: 'rescued', severity: 'warning', message, paths, repaired: true },
  };
}
