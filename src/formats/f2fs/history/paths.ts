import type { ByteString } from '../../../base/names.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { noKeyName } from '../../shared/fscrypt/no-key-name.js';
import { looksLikeName } from '../../shared/fscrypt/v1-trial.js';
import { DEPTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { INO } from '../layout.js';
import { nameHash } from '../structures/hash.js';
import type { Inode } from '../structures/inode.js';
import { findKey } from '../tree/encryption.js';
import type { NodeHistory } from './node-history.js';

/** A new directory's inode may first be written after those of its files, so the next copy counts too. */
function directoryAt(history: NodeHistory, ino: number, epoch: number): Inode | undefined {
  return history
    .around(ino, epoch)
    .flatMap((copy) => (copy?.ino === ino ? [history.inode(copy)] : []))
    .find(({ type }) => type === 'dir');
}

/** An inode may record a name from one directory, and another as its parent. Decrypting that gives random bytes. */
function shownName(history: NodeHistory, parent: Inode, inode: Inode): ByteString {
  const plain = findKey(history.fs, parent)?.decryptName(inode.name);
  if (looksLikeName(plain)) return plain;
  return noKeyName(inode.name, parent.hasFlag('casefold') ? (inode.nameHash ?? 0) : nameHash(inode.name));
}

/** From the name and parent that each inode recorded at that time. */
export function pathAt(history: NodeHistory, file: Inode, epoch: number): ByteString {
  const seen = new Set<number>();
  let parent: Inode | undefined;
  const linkFrom = (inode: Inode): Link | undefined => {
    seen.add(inode.ino);
    parent = directoryAt(history, inode.get('parent'), epoch);
    const name = parent?.advises('encrypted') ? shownName(history, parent, inode) : inode.name;
    return isValidName(name) && !seen.has(inode.get('parent'))
      ? { parent: inode.get('parent'), name }
      : undefined;
  };
  return pastPath(file.ino, linkFrom(file), {
    root: INO.root,
    limit: DEPTH_LIMIT,
    linkOf: () => parent && linkFrom(parent),
  });
}
