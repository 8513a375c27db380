// What is wrong with the inodes and the tree that they form.
import { printable } from '../../../base/names.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { isDevice, typeOfMode } from '../../../vfs/contract/inode.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { addTo } from '../../shared/groups.js';
import { DEVICE_DATA, LIMITS, ROOT_INO } from '../layout.js';
import { lostToCutErase } from '../read/diagnose.js';
import type { Model } from '../read/model.js';
import type { Mounted } from '../read/mounted.js';
import { readSpan } from '../read/read.js';
import type { Inode } from '../structures/inode.js';
import { isAccurate, trustedHeader } from '../structures/items.js';
import type { PathsOf } from './log.js';

const CONFLICT_ADVICE = 'it may be two file systems; extract it and build a new one';

/** Why Linux could not use the inode as what its mode says. */
export function inodeFault({ ino, state, type, size }: Inode): string | undefined {
  if (ino === ROOT_INO && (type !== 'dir' || state.pino !== 0))
    return 'the root is not a directory, or has a parent';
  if (!typeOfMode(state.mode)) return `its mode 0${state.mode.toString(8)} is of no known type`;
  if (type === 'symlink' && (size === 0 || size > LIMITS.targetLength)) return `its target has ${size} bytes`;
  if (isDevice(type) && size < DEVICE_DATA.size) return 'it has no device number';
  return size > LIMITS.fileSize ? `its size of ${size} bytes overflows` : undefined;
}

/** The top of each subtree that the root does not lead to. For a loop of directories, one of its members. */
export function findUnreachable(model: Model): Inode[] {
  const reached = new Set<Inode>();
  const reach = (top: Inode): void => {
    const pending = [top];
    for (let inode = pending.pop(); inode; inode = pending.pop()) {
      if (reached.has(inode)) continue;
      reached.add(inode);
      if (inode.hasChildren) for (const child of inode.children.values()) pending.push(child);
    }
  };
  const living = model.living().filter((inode) => inode !== model.root);
  const tops = living.filter((inode) => !model.isAttached(inode));
  for (const top of [model.root, ...tops]) reach(top);
  for (let inode of living) {
    if (reached.has(inode)) continue;
    // What is left hangs from a loop. Climbing until an inode comes again finds a member of that loop.
    const climbed = new Set<Inode>();
    while (!climbed.has(inode)) {
      climbed.add(inode);
      inode = model.parentOf(inode) as Inode;
    }
    tops.push(inode);
    reach(inode);
  }
  return tops;
}

function describeUnreachable(model: Model, inode: Inode, pathsOf: PathsOf): Finding {
  const parent = model.parentOf(inode);
  const rival = parent?.children.get(inode.name);
  const subject = `inode ${inode.ino}, named '${printable(inode.name)}',`;
  const place = { severity: 'error', offset: inode.nodes.at(-1)?.at } as const;
  if (parent && !isValidName(inode.name))
    return {
      code: 'bad-name',
      ...place,
      message: `${subject} has no usable name`,
      paths: pathsOf(parent.ino),
    };
  if (rival && rival !== inode) {
    const message = `${subject} is hidden by inode ${rival.ino} of the same name`;
    return { code: 'duplicate-name', ...place, message, paths: pathsOf(rival.ino) };
  }
  const fault = parent
    ? 'is its own ancestor'
    : `is in inode ${inode.state.pino}, which is missing or not a directory`;
  return { code: 'orphan', ...place, message: `${subject} ${fault}` };
}

/** By inode, the versions that lie in nodes that are void or have a finding of their own. */
function ignoredVersions({ ring }: Mounted): Map<number, number[]> {
  const versions = new Map<number, number[]>();
  for (const item of ring.items) {
    const header = isAccurate(item) ? undefined : trustedHeader(item);
    if (header) addTo(versions, header.ino, header.version);
  }
  return versions;
}

/** Only the oldest nodes are ever erased, so an inode's versions on flash have no gaps. */
function checkVersions(
  inode: Inode,
  ignored: Set<number>,
  mayBeErased: (at: number) => boolean,
  pathsOf: PathsOf,
): Finding[] {
  const findings = new Map<string, Finding>();
  for (let index = 1; index < inode.nodes.length; index++) {
    const before = inode.nodes[index - 1];
    const node = inode.nodes[index];
    const { version } = node.header;
    const add = (code: string, message: string, advice?: string): void => {
      if (!findings.has(code))
        findings.set(code, {
          code,
          severity: 'error',
          message,
          offset: node.at,
          paths: pathsOf(inode.ino),
          advice,
        });
    };
    let expected = before.header.version + 1;
    while (expected < version && ignored.has(expected)) expected++;
    if (version < expected)
      add(
        'version-conflict',
        `inode ${inode.ino} has version ${version} twice, or out of order`,
        CONFLICT_ADVICE,
      );
    else if (version > expected && !mayBeErased(before.at))
      add('missing-data', `version ${expected} of inode ${inode.ino} is gone, with whatever it changed`);
  }
  return [...findings.values()];
}

export function checkTree(mounted: Mounted, pathsOf: PathsOf): Finding[] {
  const { model, ring } = mounted;
  const ignored = ignoredVersions(mounted);
  const mayBeErased = lostToCutErase(mounted);
  const findings = model.living().flatMap((inode) => {
    const found = checkVersions(inode, new Set(ignored.get(inode.ino)), mayBeErased, pathsOf);
    const fault = inodeFault(inode);
    if (fault) {
      const message = `inode ${inode.ino} is unusable: ${fault}`;
      const offset = inode.nodes.at(-1)?.at;
      found.push({ code: 'bad-inode', severity: 'error', message, offset, paths: pathsOf(inode.ino) });
    } else if (inode.type === 'symlink' && readSpan(mounted.flash, inode, 0, inode.size).includes(0)) {
      const message = "the symlink's target ends at a NUL before its size";
      const offset = inode.nodes.at(-1)?.at;
      found.push({ code: 'bad-inode', severity: 'warning', message, offset, paths: pathsOf(inode.ino) });
    }
    return found;
  });
  for (const { at, header, deletes, victim } of ring.items.filter(isAccurate)) {
    if (victim === ROOT_INO || (deletes && header.ino === ROOT_INO))
      findings.push({ code: 'bad-inode', severity: 'error', message: 'a node deletes the root', offset: at });
  }
  return [...findings, ...findUnreachable(model).map((inode) => describeUnreachable(model, inode, pathsOf))];
}
