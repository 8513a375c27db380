// A file's metadata in words, for `ls`, `stat` and the page.
import { fromHex } from '../../base/bytes.js';
import { escapeControls, safeName } from '../../base/names.js';
import { NANOSECONDS_FIELD, type TimeName } from '../../vfs/contract/times.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../../vfs/posix/acl.js';
import type { Entry, EntryDetails } from '../exports.js';
import { CAPABILITY, SELINUX } from '../metadata/security-xattrs.js';
import { xattrText } from '../metadata/xattr-text.js';
import { timeText } from './time.js';

const TYPE_NAMES = {
  file: 'regular file',
  dir: 'directory',
  symlink: 'symbolic link',
  char: 'character device',
  block: 'block device',
  fifo: 'FIFO',
  socket: 'socket',
};
const NANOSECOND_DIGITS = 9;
const TYPE_LETTERS = { file: '-', dir: 'd', symlink: 'l', char: 'c', block: 'b', fifo: 'p', socket: 's' };

/** As ls(1) shows it. The mode's four octal digits are setuid, setgid and sticky, then owner, group and others. */
export function modeText({ type, mode }: Entry): string {
  const [special, ...classes] = [...mode].map(Number);
  const triples = classes.map((bits, index) => {
    const letter = special & (4 >> index) ? 'sst'[index] : undefined;
    const execute = bits & 1 ? (letter ?? 'x') : (letter?.toUpperCase() ?? '-');
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${execute}`;
  });
  return TYPE_LETTERS[type] + triples.join('');
}

/** Its SELinux label, in hex if that is not text. */
export function labelText({ xattrs }: Entry): string | undefined {
  const hex = xattrs?.[SELINUX];
  return hex ? escapeControls(xattrText(SELINUX, fromHex(hex)) ?? `0x${hex}`) : undefined;
}

function exactTime(entry: EntryDetails, name: TimeName): string {
  const nanoseconds = entry[NANOSECONDS_FIELD[name]];
  const fraction = nanoseconds ? `.${`${nanoseconds}`.padStart(NANOSECOND_DIGITS, '0')}` : '';
  return `${timeText(entry[name])}${fraction} UTC`;
}

/** The xattrs that have no row of their own, as getfattr shows them. */
function otherXattrs({
  xattrs = {},
  xattrsText = {},
  label,
  capabilities,
  acl,
  defaultAcl,
}: EntryDetails): string[] {
  const shown = new Map<string, unknown>([
    [SELINUX, label],
    [CAPABILITY, capabilities],
    [ACL_ACCESS, acl],
    [ACL_DEFAULT, defaultAcl],
  ]);
  return Object.entries(xattrs)
    .filter(([name]) => !shown.get(name))
    .map(
      ([name, hex]) => `${name}=${Object.hasOwn(xattrsText, name) ? `"${xattrsText[name]}"` : `0x${hex}`}`,
    );
}

/** Pairs of a heading and a value. A value with several parts has a line for each. */
export function entryFacts(entry: EntryDetails): string[][] {
  const aclLines = (lines?: string[]): string[] | undefined => lines?.map((line) => line.replace('\t', '  '));
  const rows = {
    File: safeName(entry.path, entry.pathHex),
    Type: TYPE_NAMES[entry.type],
    Target: entry.target && safeName(entry.target, entry.targetHex),
    Device: entry.major === undefined ? undefined : `${entry.major}:${entry.minor}`,
    Size: entry.size,
    Inode: entry.ino,
    Links: entry.nlink,
    Mode: `${entry.mode} (${modeText(entry)})`,
    Owner: `${entry.uid}:${entry.gid}`,
    Accessed: exactTime(entry, 'atime'),
    Modified: exactTime(entry, 'mtime'),
    Changed: exactTime(entry, 'ctime'),
    Encrypted: entry.encrypted ? 'yes, and its key was not given' : undefined,
    Flags: entry.flags?.join(', '),
    Project: entry.project,
    Label: entry.label,
    Capabilities: entry.capabilities,
    ACL: aclLines(entry.acl),
    'Default ACL': aclLines(entry.defaultAcl),
    Xattrs: otherXattrs(entry),
  };
  return Object.entries(rows).flatMap(([heading, values]) => {
    const lines = [values ?? []].flat().map((value) => escapeControls(`${value}`));
    return lines.length === 0 ? [] : [[heading, lines.join('\n')]];
  });
}
