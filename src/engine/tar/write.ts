import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { Xattrs } from '../../vfs/contract/inode.js';
import { isValidName } from '../../vfs/posix/path.js';
import { type TreeEntry, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { isUnreadableContent } from './data-runs.js';
import { type FileData, surveyFile, writeFileData } from './file-data.js';
import { encodeHeaders, type Member } from './header.js';
import { BLOCK_SIZE, END_BLOCKS, SOCKET_COMMENT, TYPEFLAG } from './layout.js';
import { ArchiveOutput } from './output.js';

/** Writes the tree as a pax archive. `write` must be done with its argument when it returns. */
export function writeTar(root: TreeNode, write: (bytes: Uint8Array) => void, report: Report): void {
  if (root.type !== 'dir') throw new FlashfsError('not-directory', 'the root of the tree is not a directory');
  const output = new ArchiveOutput(write);
  const members = new MemberWriter(output, report);
  // The walk is depth first, so a folder is in this set for just as long as its entries are coming.
  const skippedFolders = new Set<TreeNode | undefined>();
  for (const entry of walkTree(root)) {
    if (!skippedFolders.has(entry.parent) && members.add(entry)) skippedFolders.delete(entry.node);
    else skippedFolders.add(entry.node);
  }
  output.addZeros(END_BLOCKS * BLOCK_SIZE);
  output.flush();
}

class MemberWriter {
  private readonly output: ArchiveOutput;
  private readonly report: Report;
  private readonly firstNames = new Map<TreeNode, ByteString>();

  constructor(output: ArchiveOutput, report: Report) {
    this.output = output;
    this.report = report;
  }

  /** Returns whether the entry was stored. */
  add({ path, name: lastName, node, parent }: TreeEntry): boolean {
    if (parent && !isValidName(lastName)) {
      return this.skip(path, 'unsafe-name', `'${printable(lastName)}' is not a safe name`);
    }
    if (node.target?.includes('\0')) return this.skip(path, 'symlink-skipped', 'its target holds a NUL');

    const name = (node.type === 'dir' && parent ? `.${path}/` : `.${path}`) as ByteString;
    const first = this.firstNames.get(node);
    if (first !== undefined) {
      this.addHeaders({ name, typeflag: TYPEFLAG.hardLink, attributes: node, size: 0, linkname: first });
      return true;
    }

    let data: FileData | undefined;
    try {
      if (node.type === 'file') data = surveyFile(node);
    } catch (error) {
      if (!isUnreadableContent(error)) throw error;
      return this.skip(path, 'content-unreadable', error.message);
    }
    this.addHeaders({
      name,
      typeflag: TYPEFLAG[node.type === 'socket' ? 'file' : node.type],
      comment: node.type === 'socket' ? SOCKET_COMMENT : undefined,
      attributes: node,
      size: data?.storedSize ?? 0,
      sparseSize: data?.sparseMap.length ? node.size : undefined,
      linkname: node.target,
      device: node.device,
      xattrs: this.storableXattrs(node, path),
    });
    if (data) writeFileData(this.output, data, path);
    if (node.type !== 'dir') this.firstNames.set(node, name);
    return true;
  }

  private addHeaders(member: Member): void {
    this.output.add(encodeHeaders(member));
  }

  private storableXattrs(node: TreeNode, path: ByteString): Xattrs {
    const storable = new Map(node.xattrs);
    for (const name of node.xattrs.keys()) {
      if (name !== '' && !name.includes('\0')) continue;
      storable.delete(name);
      const message = `xattr not stored: '${printable(name)}' is not a valid name`;
      this.report({ code: 'xattr-refused', severity: 'error', message, paths: [path] });
    }
    return storable;
  }

  private skip(path: ByteString, code: string, reason: string): false {
    this.report({ code, severity: 'error', message: `skipped: ${reason}`, paths: [path] });
    return false;
  }
}
