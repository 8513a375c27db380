// What is wrong with the tree that the valid nodes add up to.

import { ExtentMap } from '../../../base/extent-map.js';
import { alignDown, type Range } from '../../../base/numbers.js';
import { isDevice, typeOfMode } from '../../../vfs/contract/inode.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { COMPRESSION, FILE_PAGE, INODE, LIMITS, LONG_DEVICE, ROOT_INO, SHORT_DEVICE } from '../layout.js';
import { dtypeOf } from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import { type InodeNode, isRemoval } from '../structures/nodes.js';
import { decodeXattr } from '../structures/xattr.js';
import type { Inspection } from './inspection.js';
import { findUnnamed } from './orphans.js';

/** Older kernels leave the start of a page uncovered when a write skips past the end of the file within it. */
function isBenignGap({ start, end }: Range, size: number): boolean {
  return end < size && end % FILE_PAGE !== 0 && alignDown(end, FILE_PAGE) <= start;
}

/** The bytes of a file that no node holds, up to its stated size. */
export function missingRanges(inode: Inode): Range[] {
  const size = inode.type === 'file' ? (inode.latest?.isize ?? 0) : 0;
  if (inode.fragments.covers(size)) return [];
  return [...inode.fragments.gaps(0, size)].filter((gap) => !isBenignGap(gap, size));
}

function checkContent(inspection: Inspection, inode: Inode, latest: InodeNode): void {
  const gaps = missingRanges(inode);
  if (gaps.length === 0) return;
  const explained = new ExtentMap<true>();
  for (const { start, end } of inspection.explained.get(inode.ino) ?? []) explained.set(start, end, true);
  const ranges = gaps.flatMap(({ start, end }) => [...explained.gaps(start, end)]);
  if (ranges.length === 0) return;
  const effect =
    inode.fragments.end < latest.isize
      ? `the file is shorter than its ${latest.isize} bytes`
      : 'they read as zeros';
  const details = { at: latest.offset, paths: inspection.pathsOf(inode.ino), ranges };
  inspection.report('error', 'missing-data', `no node holds some of a file's bytes, so ${effect}`, details);
}

/** Why Linux would fail to read this inode, if it would. */
export function inodeFault(inode: Inode): string | undefined {
  const { latest, type } = inode;
  if (!latest) return undefined;
  if (!typeOfMode(latest.mode))
    return `an inode has the mode 0${latest.mode.toString(8)}, which is not a known file type`;
  if (inode.ino === ROOT_INO && type !== 'dir') return 'the root is not a directory';
  const stored = latest.length - INODE.size;
  const isPlain = latest.compr === COMPRESSION.none && latest.dsize > 0 && latest.dsize <= stored;
  if (type === 'symlink' && !(isPlain && stored <= LIMITS.targetLength)) {
    return "a symlink's target is missing, compressed or too long";
  }
  if (
    isDevice(type) &&
    !(isPlain && (latest.dsize === SHORT_DEVICE.size || latest.dsize === LONG_DEVICE.size))
  ) {
    return 'a device has no valid number';
  }
  return undefined;
}

/** Like `inodeFault`, but for the faults that repair can mend by giving the inode one new node. */
export function nodeFault({ latest, type, hasStrayData }: Inode): string | undefined {
  if (latest?.version === 0 && latest.dsize > 0) return 'the only data node of an inode has the version 0';
  const isSpecial = type === 'symlink' || isDevice(type);
  return isSpecial && hasStrayData ? 'a symlink or device has data in more than one piece' : undefined;
}

function checkEntries(inspection: Inspection, directory: Inode): void {
  const { model } = inspection;
  for (const entry of directory.newestEntries()) {
    if (entry.ino === 0) continue;
    const child = model.inode(entry.ino);
    const report = (severity: 'error' | 'warning', code: string, message: string): void =>
      inspection.report(severity, code, message, { at: entry.offset, paths: inspection.pathsOfEntry(entry) });
    if (!isValidName(entry.name))
      report('error', 'bad-name', 'a name is empty, is . or .., or holds a slash or NUL');
    if (entry.name.length > LIMITS.nameLength)
      report(
        'warning',
        'bad-name',
        `a name is over ${LIMITS.nameLength} bytes, so Linux lists it but cannot open it`,
      );
    if (!child.alive)
      report('error', 'dangling-entry', `a name leads to inode ${entry.ino}, which has no valid node`);
    else if (entry.dtype !== dtypeOf(child.type)) {
      // Linux counts links, and decides what to delete, by whether the entry says "directory".
      const misleads = (entry.dtype === dtypeOf('dir')) !== (child.type === 'dir');
      report(
        misleads ? 'error' : 'warning',
        'type-mismatch',
        `an entry has type ${entry.dtype}, but leads to a ${child.type}`,
      );
    }
  }
}

function checkXattrs(inspection: Inspection, inode: Inode): void {
  const { model, mounted } = inspection;
  const xrefs = [...inode.newestXrefs()].filter((xref) => !isRemoval(xref));
  const newest = xrefs.reduce((highest, { version }) => Math.max(highest, version), 0);
  for (const xref of xrefs) {
    const stored = model.xattrData.get(xref.xid)?.node;
    const details = (): object => ({ at: xref.offset, paths: inspection.pathsOf(inode.ino) });
    // The xref to a replaced value outlives that value, so only the newest xref counts as dangling.
    if (!stored && xref.version === newest) {
      inspection.report(
        'note',
        'dangling-xref',
        'an xattr reference has no value, and is ignored',
        details(),
      );
    } else if (stored && xref.live && !decodeXattr(stored, mounted.geometry.endian)) {
      inspection.report(
        'error',
        'bad-xattr',
        'an xattr has an unknown prefix or an impossible name, or is a malformed ACL',
        details(),
      );
    }
  }
}

function checkInode(inspection: Inspection, inode: Inode): void {
  const { latest, ino } = inode;
  const fault = inodeFault(inode) ?? nodeFault(inode);
  if (fault)
    inspection.report('error', 'bad-inode', fault, { at: latest?.offset, paths: inspection.pathsOf(ino) });
  if (!latest && ino !== ROOT_INO) {
    const message = 'a directory has no inode node, so its owner, mode and times are defaults';
    inspection.report('error', 'missing-inode', message, { paths: inspection.pathsOf(ino) });
  }
  // The checksum holds, so the NUL is what the writer stored, and nothing has been lost since.
  if (inode.type === 'symlink' && latest && !fault && inspection.volume.readLink(ino).length < latest.dsize) {
    const message = "the symlink's target ends at a NUL before its size";
    inspection.report('warning', 'bad-inode', message, { at: latest.offset, paths: inspection.pathsOf(ino) });
  }
  if (inode.type === 'dir') checkEntries(inspection, inode);
  if (inode.type === 'file' && latest) checkContent(inspection, inode, latest);
  if (inode.xrefs) checkXattrs(inspection, inode);
}

export function checkTree(inspection: Inspection): void {
  const { model, mounted } = inspection;
  for (const inode of model.inodes.values()) if (inode.alive) checkInode(inspection, inode);
  for (const { entry, interrupted } of mounted.secondNames) {
    if (!model.strayEntries.has(entry)) continue;
    const details = {
      at: entry.offset,
      paths: [...inspection.pathsOfEntry(entry), ...inspection.pathsOf(entry.ino)],
    };
    if (interrupted) {
      inspection.report(
        'warning',
        'interrupted-rename',
        'a directory still has its old name; the new one is shown',
        details,
      );
    } else
      inspection.report(
        'error',
        'directory-link',
        'a directory has a second name, which is left out',
        details,
      );
  }
  const { neverLinked, lost } = findUnnamed(model);
  if (neverLinked) {
    const message = `inode ${neverLinked.ino} never got a name, probably because of a power cut, and is ignored`;
    inspection.report('note', 'unlinked-inode', message, { at: neverLinked.latest?.offset });
  }
  for (const { ino, type, latest } of lost) {
    const message = `inode ${ino}, a ${type}, has no name, and Linux would delete it`;
    inspection.report('error', 'orphan', message, { at: latest?.offset });
  }
}
