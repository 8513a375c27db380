// What fsck checks of encrypted inodes, beyond the format's own structures.
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import { attempt, type Note, type Problem } from '../problem.js';
import { capped } from '../read-budget.js';
import { type Context, parseContext, samePolicy } from './context.js';
import type { InodeKey } from './inode-key.js';
import type { Keyring } from './keyring.js';
import { NAME_LENGTH } from './layout.js';
import { targetCiphertext } from './no-key-name.js';
import { type StoredInode, type StoredTree, walkStored } from './stored-tree.js';

export const UNDECRYPTABLE_NAME =
  'an encrypted name is damaged, so it is shown as it would be without the key';

const CODE = 'bad-encryption';

function requireSamePolicy(tree: StoredTree, parent: Context, child: StoredInode): void {
  // Devices, FIFOs and sockets are never encrypted.
  if (child.type !== 'file' && child.type !== 'dir' && child.type !== 'symlink') return;
  // A context that cannot be read is reported when its own inode is visited.
  const own = unlessCorrupt(() => parseContext(child.context(), tree.blockSize));
  if (!child.isEncrypted || (own && !samePolicy(own, parent)))
    throw corrupt("it does not have its directory's encryption policy, so Linux will not open it");
}

function auditEntries(
  tree: StoredTree,
  directory: StoredInode,
  context: Context,
  note: Note,
  key?: InodeKey,
): void {
  for (const { name, ino, foldedHash } of directory.entries()) {
    const isSound = key ? key.decryptName(name, foldedHash) !== undefined : name.length >= NAME_LENGTH.least;
    if (!isSound) note({ code: CODE, message: UNDECRYPTABLE_NAME, ino: directory.ino });
    attempt(note, { code: CODE, ino }, () => requireSamePolicy(tree, context, tree.inode(ino)));
  }
}

/** For a tree whose own structures are sound. The result has a note for each part that lacks its key. */
export function auditEncryption(tree: StoredTree, keyring: Keyring): Problem[] {
  const problems: Problem[] = [];
  const note = capped((problem) => problems.push(problem));
  for (const { inode } of walkStored(tree, [tree.root], () => true)) {
    const { ino, type } = inode;
    if (!inode.isEncrypted) continue;
    attempt(note, { code: CODE, ino }, () => {
      const context = parseContext(inode.context(), tree.blockSize);
      const key = type === 'file' ? undefined : keyring.find(ino, inode.context);
      if (type === 'dir') auditEntries(tree, inode, context, note, key);
      else if (type === 'symlink' && key) key.decryptTarget(inode.target());
      else if (type === 'symlink') targetCiphertext(inode.target());
    });
  }
  return [...problems, ...keyring.lockedTrees()];
}
