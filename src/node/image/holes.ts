// Finds the holes of a sparse file, so that passes over a large and mostly empty image need not read them.
//
// The kernel tells through lseek, which Node does not offer. Perl does, and nearly every Linux and macOS host has it.
// Without it nothing is lost but time.
import { spawnSync } from 'node:child_process';
import { fstatSync } from 'node:fs';
import { MIB, type Range } from '../../base/numbers.js';

/** Reading fewer zeros than this is about as quick as starting a program. */
const LEAST_HOLE_BYTES = 256 * MIB;
/** The unit of `blocks` in a file's status. */
const STAT_BLOCK = 512;

/** The values of SEEK_DATA and SEEK_HOLE. */
const WHENCE: Partial<Record<NodeJS.Platform, { data: number; hole: number }>> = {
  linux: { data: 3, hole: 4 },
  darwin: { data: 4, hole: 3 },
};

/** Prints the start and end of each hole of its standard input. ENXIO means that no data follows. */
const SCRIPT = `
  my ($seek_data, $seek_hole, $size) = @ARGV;
  my $position = sysseek(STDIN, 0, 1);
  END { sysseek(STDIN, $position, 0) }
  for (my $at = 0; $at < $size; ) {
    my $start = sysseek(STDIN, $at, $seek_hole) // exit 1;
    last if $start >= $size;
    $at = sysseek(STDIN, $start, $seek_data) // ($!{ENXIO} ? $size : exit 1);
    exit 1 if $at <= $start;
    print $start + 0, " $at\\n";
  }`;

/** In order. Empty if the file has few, or the host does not tell. */
export function findHoles(fd: number): Range[] {
  const whence = WHENCE[process.platform];
  const { size, blocks } = fstatSync(fd);
  if (!whence || size - blocks * STAT_BLOCK < LEAST_HOLE_BYTES) return [];
  const result = spawnSync('perl', ['-e', SCRIPT, `${whence.data}`, `${whence.hole}`, `${size}`], {
    stdio: [fd, 'pipe', 'ignore'],
    // Perl's own variables could make it load or print other things.
    env: { PATH: process.env.PATH },
    encoding: 'latin1',
    maxBuffer: 64 * MIB,
  });
  if (result.status !== 0 || result.error) return [];
  return Array.from(result.stdout.matchAll(/^(\d+) (\d+)$/gm), ([, start, end]) => ({
    start: Number(start),
    end: Number(end),
  }));
}
