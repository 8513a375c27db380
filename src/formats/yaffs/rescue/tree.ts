// Puts the headers of a dump without tags together as a tree.
//
// A header names its parent's id, but its own id was in the tags. An image tool counts ids up from 257, so counting
// the headers gives them back. Where that fails, an unknown parent is taken to be the latest directory that has no
// children yet, since a directory is most often filled just after it is made.
import { type ByteString, printable } from '../../../base/names.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import {
  type Chunk,
  type FileType,
  isDevice,
  PERMISSION_MASK,
  typeOfMode,
  unpackDevice,
} from '../../../vfs/contract/inode.js';
import { emptyDirectory, type TreeNode } from '../../../vfs/tree/tree.js';
import { ID, OBJECT_TYPE } from '../layout.js';
import type { Header } from '../structures/header.js';
import { isDeletedDirectory } from '../structures/object.js';
import { type BarePages, isRootHeader, type WalkedHeader } from './walk.js';

const LOST_AND_FOUND = 'lost+found' as ByteString;

function typeOf({ type, mode }: Header): FileType {
  if (type === OBJECT_TYPE.dir) return 'dir';
  if (type === OBJECT_TYPE.symlink) return 'symlink';
  const special = type === OBJECT_TYPE.special ? typeOfMode(mode) : undefined;
  return special && special !== 'dir' && special !== 'symlink' ? special : 'file';
}

function* contentOf({ source, pageSize }: BarePages, data: number[], size: number): Generator<Chunk> {
  for (const [index, page] of data.entries()) {
    const offset = index * pageSize;
    yield { offset, bytes: source.read(page * pageSize, Math.min(pageSize, size - offset)) };
  }
}

function setAttributes(node: TreeNode, { mode, uid, gid, atime, mtime, ctime, xattrs }: Header): void {
  Object.assign(node, { mode: mode & PERMISSION_MASK, uid, gid, atime, mtime, ctime, xattrs });
}

const isUsableName = (name: string): boolean => !['', '.', '..'].includes(name) && !name.includes('/');

export class RescuedTree {
  readonly root: TreeNode = emptyDirectory(0);
  readonly findings: Finding[] = [];
  private readonly pages: BarePages;
  private readonly byId = new Map<number, TreeNode>([[ID.root, this.root]]);
  private readonly directories: TreeNode[] = [];
  private readonly withoutData = new Map<TreeNode, ByteString>();
  private nextId: number = ID.first;

  constructor(pages: BarePages, headers: WalkedHeader[]) {
    this.pages = pages;
    for (const walked of headers) this.add(walked);
    for (const name of this.withoutData.values())
      this.lose(`no data was found for ${printable(name)}, which is left empty`);
  }

  private lose(message: string): void {
    this.findings.push({ code: 'not-rescued', severity: 'error', message });
  }

  private add({ header, data }: WalkedHeader): void {
    const { name, parent } = header;
    if (isRootHeader(header)) setAttributes(this.root, header);
    if (isDeletedDirectory(parent) || !isUsableName(name)) return;
    const siblings = this.directoryWithId(parent).children as Map<ByteString, TreeNode>;
    const known = siblings.get(name);
    if (known?.type === typeOf(header)) {
      // Blocks do not lie in the order in which they were written.
      if (header.ctime >= known.ctime && header.type !== OBJECT_TYPE.hardlink)
        this.update(known, header, data);
      return;
    }
    const id = this.nextId++;
    if (header.type === OBJECT_TYPE.hardlink) {
      const linked = this.byId.get(header.equivalent);
      if (linked && linked.type !== 'dir') siblings.set(name, linked);
      else this.lose(`the file that ${printable(name)} is a hard link to was not found`);
      return;
    }
    const node = { ...emptyDirectory(0), type: typeOf(header) };
    if (node.type === 'dir') this.directories.push(node);
    else node.children = undefined;
    this.update(node, header, data);
    siblings.set(name, node);
    if (!this.byId.has(id)) this.byId.set(id, node);
  }

  private update(node: TreeNode, header: Header, data?: number[]): void {
    setAttributes(node, header);
    if (node.type === 'symlink') node.target = header.target;
    if (isDevice(node.type)) node.device = unpackDevice(header.device);
    // A header that is written again for a change of attributes has no data next to it.
    if (node.type !== 'file' || (!data && node.size === header.size)) return;
    const size = data ? header.size : 0;
    node.size = size;
    node.content = () => contentOf(this.pages, data ?? [], size);
    if (data) this.withoutData.delete(node);
    else this.withoutData.set(node, header.name);
  }

  private directoryWithId(id: number): TreeNode {
    const counted = this.byId.get(id);
    if (counted?.type === 'dir') return counted;
    let directory = this.directories.pop();
    while (directory?.children?.size) directory = this.directories.pop();
    directory ??= subdirectory(subdirectory(this.root, LOST_AND_FOUND), `obj${id}` as ByteString);
    this.byId.set(id, directory);
    return directory;
  }
}

function subdirectory({ children }: TreeNode, name: ByteString): TreeNode {
  const known = children?.get(name);
  const directory = known?.type === 'dir' ? known : emptyDirectory(0);
  children?.set(name, directory);
  return directory;
}
