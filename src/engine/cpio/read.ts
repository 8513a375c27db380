// Reads cpio archives as a tree. An initramfs is several of them joined, each plain or compressed.
import { sameBytes } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls, fromCString } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
import { type ByteSource, piecesOf, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import type { Report } from '../../vfs/contract/finding.js';
import { isDevice } from '../../vfs/contract/inode.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { Budget } from '../tar/budget.js';
import { excerpt } from '../tar/fields.js';
import { withPlace } from '../tar/read.js';
import { memberPath, TreeBuilder } from '../tar/tree-builder.js';
import { type CpioMember, isCpio, readCpioMembers } from './members.js';

/** Each compressed part takes a temporary file. */
const MOST_PARTS = 64;

/** Bytes out of their compression, and whatever followed the compressed data. */
export interface Part {
  contents: ByteSource;
  after: readonly ByteSource[];
}

export interface CpioArchive {
  name: string;
  /** For each part, in order. */
  members: CpioMember[][];
  /** How many bytes are neither an archive nor padding. */
  ignored: number;
  budget: Budget;
}

/** Reads every header of `first`, which is an archive, and of the parts that follow it. */
export async function openCpio(
  first: Part,
  name: string,
  unpack: (source: ByteSource) => Promise<Part>,
): Promise<CpioArchive> {
  const archive: CpioArchive = { name, members: [], ignored: 0, budget: new Budget() };
  const take = async ({ contents, after }: Part): Promise<void> => {
    if (archive.members.length === MOST_PARTS)
      throw new FlashfsError('limit', `${escapeControls(name)} has over ${MOST_PARTS} compressed parts`);
    const { members, end } = readCpioMembers(contents, name, archive.budget);
    archive.members.push(members);
    for (const padded of [sliceSource(contents, end), ...after]) {
      const rest = sliceSource(padded, skipSourceFill(padded, 0));
      if (rest.size === 0) continue;
      const next = await unpack(rest);
      if (isCpio(next.contents)) await take(next);
      else archive.ignored += rest.size;
    }
  };
  await take(first);
  return archive;
}

function nodeOf({ type, attributes, device, data }: CpioMember): TreeNode {
  return {
    type,
    ...attributes,
    size: type === 'file' ? data.size : 0,
    xattrs: new Map(),
    ...(type === 'dir' && { children: new Map() }),
    ...(type === 'symlink' && { target: fromCString(data.read(0, data.size)) }),
    ...(isDevice(type) && { device }),
    ...(type === 'file' && { content: () => piecesOf(data) }),
  };
}

function sameData(a: ByteSource, b: ByteSource): boolean {
  if (a.size !== b.size) return false;
  for (const { offset, bytes } of piecesOf(a))
    if (!sameBytes(bytes, b.read(offset, bytes.length))) return false;
  return true;
}

/**
 * The node of a member, which its hard links share. In newc only one of the names has the data, most often the last;
 * in odc all do. Inode numbers are cut to fit their field, so two members with different data are never one file.
 */
function sharedNode(member: CpioMember, links: Map<string, { node: TreeNode; data: ByteSource }>): TreeNode {
  const { linkKey, data } = member;
  if (linkKey === undefined) return nodeOf(member);
  const known = links.get(linkKey);
  if (known && (data.size === 0 || sameData(known.data, data))) return known.node;
  const node = known?.data.size === 0 ? Object.assign(known.node, nodeOf(member)) : nodeOf(member);
  links.set(linkKey, { node, data });
  return node;
}

/** The tree that unpacking the archives in order would give. File contents are read on demand. */
export function cpioTree({ name, members, ignored, budget }: CpioArchive, report: Report): TreeNode {
  const newest = members.flat().reduce((time, { attributes }) => Math.max(time, attributes.mtime), 0);
  const tree = new TreeBuilder(newest, budget);
  for (const part of members) {
    const links = new Map<string, { node: TreeNode; data: ByteSource }>();
    for (const member of part) {
      try {
        const path = memberPath(member.name);
        if (!tree.add(path, sharedNode(member, links))) continue;
        const message = 'the archive holds this name more than once; the later member is used';
        report({ code: 'cpio-member-replaced', severity: 'note', message, paths: [path] });
      } catch (error) {
        throw withPlace(error, name, `member '${excerpt(member.name)}'`);
      }
    }
  }
  if (ignored > 0) {
    const message = `left out ${plural(ignored, 'byte')} after the archive, which may be a part that cannot be unpacked`;
    report({ code: 'cpio-trailing-data', severity: 'error', message });
  }
  return tree.root;
}
