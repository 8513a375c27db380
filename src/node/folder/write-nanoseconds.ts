// Node passes a time as a double, which keeps only microseconds. So Perl makes the system call, once for a whole tree.
import { hasCode } from '../../base/errors.js';
import type { Report } from '../../vfs/contract/finding.js';
import { timesOf } from '../../vfs/contract/times.js';
import { runProgram } from './program.js';
import type { Extracted } from './write-xattrs.js';

/** The number of Linux's utimensat, on the processors where a time is two 64-bit numbers. */
const UTIMENSAT: Readonly<Record<string, number>> = { x64: 280, arm64: 88, riscv64: 88, loong64: 88 };
const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;

/** Each record is four numbers and a path, and ends in a NUL. The script fails if any call did. */
const SCRIPT = String.raw`
  binmode STDIN;
  $/ = "\0";
  while (my $record = <STDIN>) {
    chomp $record;
    my @fields = split / /, $record, 5;
    my $path = pop @fields;
    my $times = pack 'q4', @fields;
    $failed = 1 if syscall($ARGV[0] + 0, ${AT_FDCWD}, $path, $times, ${AT_SYMLINK_NOFOLLOW}) != 0;
  }
  exit $failed;
`;

function recordOf({ node, hostPath }: Extracted): string {
  const { atime, atimeNsec, mtime, mtimeNsec } = timesOf(node);
  return `${atime} ${atimeNsec} ${mtime} ${mtimeNsec} ${hostPath}\0`;
}

function tryToSet(entries: Extracted[]): boolean {
  const call = process.platform === 'linux' ? UTIMENSAT[process.arch] : undefined;
  if (call === undefined) return false;
  const input = Buffer.from(entries.map(recordOf).join(''), 'latin1');
  try {
    return runProgram('perl', ['-e', SCRIPT, `${call}`], { input }).succeeded;
  } catch (error) {
    if (hasCode(error, 'unsupported')) return false;
    throw error;
  }
}

/** Makes exact the times that Node has set to the microsecond. */
export function writeNanoseconds(entries: Extracted[], report: Report): void {
  if (entries.length === 0 || tryToSet(entries)) return;
  const message =
    'times may be exact only to the microsecond; nanoseconds need Perl on 64-bit Linux, or --tar';
  report({ code: 'time-not-restored', severity: 'note', message });
}
