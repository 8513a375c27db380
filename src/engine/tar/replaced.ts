// `tar -r` stores no xattrs unless it is told to, so a patched file that is appended to an archive comes without the
// label and capabilities that it needs on the device.
import { type ByteString, printable } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import type { TreeNode } from '../../vfs/tree/tree.js';
import { CAPABILITY, SELINUX } from '../metadata/security-xattrs.js';

const KEPT = [SELINUX, CAPABILITY];

/** Gives a member without any xattr the label and capabilities of the one that it replaces, and names all that is lost. */
export function carryXattrs(old: TreeNode, node: TreeNode, path: ByteString, report: Report): void {
  const listed = (names: ByteString[]): string => names.map((name) => printable(name)).join(', ');
  const kept = [...old.xattrs].filter(([name]) => KEPT.includes(name));
  if (node.type === old.type && node.xattrs.size === 0 && kept.length > 0) {
    node.xattrs = new Map(kept);
    const message = `a later member of this name has no xattrs, and keeps the earlier one's ${listed([...node.xattrs.keys()])}`;
    report({ code: 'tar-xattrs-kept', severity: 'note', message, paths: [path] });
  }
  const lost = [...old.xattrs.keys()].filter((name) => !node.xattrs.has(name));
  if (lost.length === 0) return;
  const message = `a later member of this name lacks the earlier one's ${listed(lost)}, so the file lacks them too`;
  report({ code: 'tar-xattrs-lost', severity: 'warning', message, paths: [path] });
}
