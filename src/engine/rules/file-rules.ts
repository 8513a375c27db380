// The rules about names, modes, owners and labels.
import { hasCode } from '../../base/errors.js';
import { type ByteString, fromCString, printable } from '../../base/names.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Stat } from '../../vfs/contract/inode.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { isGlob, pathMatcher } from '../../vfs/posix/glob.js';
import { ROOT_PATH, splitPath } from '../../vfs/posix/path.js';
import { resolve } from '../../vfs/posix/resolve.js';
import { SELINUX } from '../../vfs/posix/selinux.js';
import { walkVolume } from '../../vfs/tree/walk.js';
import { notJudged } from './not-judged.js';
import type { FileRule } from './rules.js';

const SETUID = 0o4000;
const SETGID = 0o2000;
const WRITABLE_BY_OTHERS = 0o002;
/** The type that SELinux gives to a file without a label, in Android's policy and in the reference policy. */
const UNLABELLED = /:unlabeled(_t)?(:|$)/;

interface File {
  path: ByteString;
  stat: Stat;
}

/** Every name in a file system, the root included. */
export class Files {
  readonly volume: Volume;
  readonly all: File[];

  constructor(volume: Volume) {
    this.volume = volume;
    this.all = [{ path: ROOT_PATH, stat: volume.stat(volume.root) }, ...walkVolume(volume)];
  }

  matching(pattern: ByteString): File[] {
    const { folder, rest } = this.anchor(pattern);
    const below = folder === ROOT_PATH ? folder : `${folder}/`;
    const matches = pathMatcher(rest);
    return this.all.filter(
      ({ path }) => path.startsWith(below) && matches(path.slice(below.length) as ByteString),
    );
  }

  /** The encrypted directories without a key that may hide a match. */
  hiding(pattern: ByteString): ByteString[] {
    const { folder, rest } = this.anchor(pattern);
    const mayGoDeeper = rest.includes('/') || rest === '**';
    const isWithin = (path: string, top: string): boolean =>
      top === ROOT_PATH || `${path}/`.startsWith(`${top}/`);
    return this.all
      .filter(({ stat }) => stat.type === 'dir' && stat.encrypted)
      .map(({ path }) => path)
      .filter((path) => isWithin(folder, path) || (mayGoDeeper && isWithin(path, folder)));
  }

  /**
   * Splits off the folders that a pattern starts with, and follows the symlinks among them, so that `/bin/su` finds
   * `/usr/bin/su` where `/bin` is a link. A pattern with no slash is a name in any folder.
   */
  private anchor(pattern: ByteString): { folder: ByteString; rest: ByteString } {
    if (!pattern.includes('/')) return { folder: ROOT_PATH, rest: `**/${pattern}` as ByteString };
    const names = splitPath(pattern);
    const count = names.findIndex((name, index) => isGlob(name) || index === names.length - 1);
    const written = `/${names.slice(0, count).join('/')}` as ByteString;
    const rest = names.slice(count).join('/') as ByteString;
    try {
      return { folder: resolve(this.volume, written, true).path, rest };
    } catch (error) {
      if (!hasCode(error, 'not-found', 'not-directory', 'loop')) throw error;
      return { folder: written, rest };
    }
  }
}

function hidden(files: Files, pattern: ByteString): Finding | undefined {
  const paths = files.hiding(pattern);
  if (paths.length === 0) return undefined;
  return { ...notJudged(`'${printable(pattern)}' may be in an encrypted folder; give its --key`), paths };
}

export function judgeRequire(files: Files, pattern: ByteString): Finding[] {
  if (files.matching(pattern).length > 0) return [];
  const message = `'${printable(pattern)}' is required, but missing`;
  return [hidden(files, pattern) ?? { code: 'rule-require', severity: 'error', message }];
}

export function judgeForbid(files: Files, pattern: ByteString): Finding[] {
  const paths = files.matching(pattern).map(({ path }) => path);
  const message = `'${printable(pattern)}' is forbidden`;
  if (paths.length > 0) return [{ code: 'rule-forbid', severity: 'error', message, paths }];
  const doubt = hidden(files, pattern);
  return doubt ? [doubt] : [];
}

/** How a file breaks a rule, if it does. */
function offenceOf(rule: FileRule, volume: Volume, { ino, type, mode, uid, gid }: Stat): string | undefined {
  switch (rule.kind) {
    case 'no-setuid':
      // On a directory, setgid only hands its group down.
      if (type !== 'file') return undefined;
      if (mode & SETUID) return 'setuid is not allowed';
      return mode & SETGID ? 'setgid is not allowed' : undefined;
    case 'no-world-writable':
      // Linux ignores the mode of a symlink.
      return type !== 'symlink' && mode & WRITABLE_BY_OTHERS ? 'writable by everyone' : undefined;
    case 'owners': {
      const isAllowed = rule.owners.some((owner) => (owner.uid ?? uid) === uid && (owner.gid ?? gid) === gid);
      return isAllowed ? undefined : `the owner ${uid}:${gid} is not allowed`;
    }
    case 'labelled': {
      const value = volume.xattrs(ino).get(SELINUX);
      const label = value ? fromCString(value) : '';
      return label === '' || UNLABELLED.test(label) ? 'no SELinux label' : undefined;
    }
  }
}

/** One finding for each way in which the rule is broken. `onUse` is told of each exception that matches a file. */
export function judgeFiles(files: Files, rule: FileRule, onUse: (exception: ByteString) => void): Finding[] {
  const excepted = new Set<File>();
  for (const pattern of rule.except) {
    const matches = files.matching(pattern);
    if (matches.length > 0) onUse(pattern);
    for (const file of matches) excepted.add(file);
  }
  const offenders = new Map<string, ByteString[]>();
  for (const file of files.all) {
    const offence = excepted.has(file) ? undefined : offenceOf(rule, files.volume, file.stat);
    if (offence === undefined) continue;
    if (!offenders.has(offence)) offenders.set(offence, []);
    offenders.get(offence)?.push(file.path);
  }
  return Array.from(offenders, ([message, paths]) => ({
    code: `rule-${rule.kind}`,
    severity: 'error',
    message,
    paths,
  }));
}
