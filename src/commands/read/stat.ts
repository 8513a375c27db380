import { escapeControls } from '../../base/names.js';
import { CAPABILITY, SELINUX } from '../../engine/metadata/security-xattrs.js';
import type { EntryDetails, Image, OpenOptions } from '../../node/index.js';
import { NANOSECONDS_FIELD, type TimeName } from '../../vfs/contract/times.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../../vfs/posix/acl.js';
import { examples, type Subcommand } from '../support/command.js';
import { withReadOptions } from '../support/options.js';
import { timeText } from '../support/table.js';
import { safeName, stdout } from '../support/terminal.js';
import { modeText } from './entry-text.js';
import { readingMatches } from './matching.js';

interface Options extends OpenOptions {
  dereference?: boolean;
  json?: boolean;
}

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
const HEADING_WIDTH = 'Capabilities:  '.length;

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

function print(entry: EntryDetails): void {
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
  for (const [heading, values] of Object.entries(rows)) {
    for (const [index, value] of [values ?? []].flat().entries())
      stdout.line((index === 0 ? `${heading}:` : '').padEnd(HEADING_WIDTH), escapeControls(`${value}`));
  }
}

export const stat: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('stat')
        .description("show a file's metadata, with its label, capabilities and ACLs")
        .argument('<image>')
        .argument('<path...>', "files, directories or patterns such as '/bin/*'")
        .option('-L, --dereference', 'show what a symlink leads to')
        .option('--json', 'print a JSON array of entries')
        .addHelpText('after', examples('stat dump.bin /bin/ping', "stat --json dump.bin '/etc/*'")),
    ),

  run(file: string, patterns: string[], options: Options): Promise<number> {
    const lookUp = (image: Image, path: string): EntryDetails => image.details(path, options);
    return readingMatches(file, patterns, options, lookUp, (entries) => {
      if (options.json) return stdout.json(entries);
      for (const [index, entry] of entries.entries()) {
        if (index > 0) stdout.line();
        print(entry);
      }
    });
  },
};
