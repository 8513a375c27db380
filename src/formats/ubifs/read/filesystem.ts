// The tree of files, as the index shows it.
import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { KEY_TYPE } from '../layout.js';
import { dentKey, inodeKey, xentKey } from '../structures/key.js';
import { decodeEntry, decodeInode, type EntryNode, type InodeNode } from '../structures/leaves.js';
import type { Superblock } from '../structures/superblock.js';
import type { NodeReader } from './node-reader.js';
import type { Tnc } from './tnc.js';

/** Nothing but the index is cached, so a change to the TNC shows at once. Damage throws `corrupt`. */
export class Filesystem {
  readonly device: LebDevice;
  readonly sb: Superblock;
  readonly reader: NodeReader;
  readonly tnc: Tnc;
  /** The sizes of files whose data reached flash before their inodes. */
  readonly recoveredSizes: Map<number, number> = new Map();
  /** The inodes of files whose latest writes an editor has yet to put on flash. */
  readonly unwrittenInodes: Map<number, InodeNode> = new Map();

  constructor(reader: NodeReader, tnc: Tnc) {
    this.device = reader.device;
    this.sb = reader.sb;
    this.reader = reader;
    this.tnc = tnc;
  }

  /** A copy that the caller may change, with the size that recovery gives it. */
  inode(inum: number): InodeNode | undefined {
    const unwritten = this.unwrittenInodes.get(inum);
    if (unwritten) return { ...unwritten };
    const branch = this.tnc.lookup(inodeKey(inum));
    if (!branch) return undefined;
    const inode = this.reader.leaf(branch, decodeInode);
    inode.data = copyOf(inode.data);
    inode.size = this.recoveredSizes.get(inum) ?? inode.size;
    return inode;
  }

  /** As `inode`, but throws `corrupt` if there is none. */
  requireInode(inum: number): InodeNode {
    const inode = this.inode(inum);
    if (!inode) throw corrupt(`inode ${inum} is not in the index`);
    return inode;
  }

  /** A name in a directory, or with the type `KEY_TYPE.xent` the name of an xattr. */
  entry(inum: number, name: ByteString, type: number = KEY_TYPE.dent): EntryNode | undefined {
    const keyOf = type === KEY_TYPE.dent ? dentKey : xentKey;
    const branch = this.tnc.lookup(keyOf(inum, name, this.sb.nameHash), name);
    return branch && this.reader.leaf(branch, decodeEntry);
  }

  /** Whether the index has any entry with the hash of this name, be it readable or not. */
  hasHashOf(directory: number, name: ByteString): boolean {
    return this.tnc.lookup(dentKey(directory, name, this.sb.nameHash)) !== undefined;
  }
}
