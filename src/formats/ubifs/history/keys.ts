// Decrypts what encrypted files and directories held, as long as the xattr with their context is still on flash.
import type { ByteString } from '../../../base/names.js';
import type { InodeKey } from '../../shared/fscrypt/inode-key.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { noKeyName } from '../../shared/fscrypt/no-key-name.js';
import { memoize } from '../../shared/history/memoize.js';
import { ENCRYPTION_CONTEXT_XATTR, KEY_TYPE } from '../layout.js';
import { decodeInode } from '../structures/leaves.js';
import type { FileNode, OldEntry } from './node-table.js';
import type { Survivors } from './survivors.js';

export class PastKeys {
  /** By inode, the node that holds its context. */
  private readonly contexts = new Map<number, FileNode>();
  private readonly isEncrypted: (directory: number) => boolean | undefined;
  private readonly keyring: Keyring;

  constructor(survivors: Survivors, keyring: Keyring) {
    this.isEncrypted = memoize((directory) => survivors.nodesOf(directory).at(-1)?.isEncrypted);
    this.keyring = keyring;
    const valueIn = memoize((inum: number) =>
      survivors.nodesOf(inum).find((node) => node.kind === 'inode' && node.nlink > 0),
    );
    for (const { key, name, inum } of survivors.entries()) {
      if (key.type !== KEY_TYPE.xent || name !== ENCRYPTION_CONTEXT_XATTR) continue;
      const value = valueIn(inum);
      if (value) this.contexts.set(key.inum, value);
    }
  }

  /** Only a key that is certainly right. */
  keyOf(inum: number): InodeKey | undefined {
    const context = this.contexts.get(inum);
    const key = context && this.keyring.find(inum, () => decodeInode(context.read()).data);
    return key && this.keyring.isProven(key) ? key : undefined;
  }

  nameOf({ key, name, cookie }: OldEntry): ByteString {
    if (!this.isEncrypted(key.inum)) return name;
    return this.keyOf(key.inum)?.decryptName(name) ?? noKeyName(name, key.value, cookie);
  }
}
