// Keeps two flashfs processes from writing one file. A writer's temporary file doubles as its lock: the name says
// which target it is for, and which process on which host owns it.
//
// A writer creates its file first, and then lists the folder. If it sees another live writer's file for the same
// target, it removes its own and steps back. Of two writers, at least the later one sees the other, so they never both
// go on. A file whose process has ended is removed, so a killed writer blocks nobody.
import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { sleep } from '../descriptors.js';
import { closeSync, openSync, readdirSync, readFileSync, rmSync } from '../files.js';
import { guardTemporary } from '../process/interrupt.js';
import { errnoOf } from '../system-error.js';

/** Two writers that start together both step back; after a random pause one of them is first. */
const ATTEMPTS = 4;
const LONGEST_PAUSE_MS = 30;
/** Among the fields of /proc/PID/stat that follow the command's name. */
const STAT_FIELD = { state: 0, startTime: 19 };
const UNKNOWN_START = '0';

const tag = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 12);

/** Tells a process from a later one with the same id. Undefined if it has ended. */
function startTimeOf(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields[STAT_FIELD.state] === 'Z' ? undefined : fields[STAT_FIELD.startTime];
  } catch {
    try {
      process.kill(pid, 0);
    } catch (error) {
      if (errnoOf(error) !== 'EPERM') return undefined;
    }
    return UNKNOWN_START;
  }
}

function isAbandoned(owner: string): boolean {
  const [host, pid, started] = owner.split('-');
  if (host !== tag(hostname())) return false;
  const now = startTimeOf(Number(pid));
  return now === undefined || (now !== started && now !== UNKNOWN_START && started !== UNKNOWN_START);
}

/** Another writer's file for the same target. Those of writers that were killed are removed. */
function findOtherWriter(folder: string, prefix: string, own: string): string | undefined {
  for (const name of readdirSync(folder)) {
    if (name === own || !name.startsWith(prefix)) continue;
    if (!isAbandoned(name.slice(prefix.length))) return join(folder, name);
    try {
      rmSync(join(folder, name), { force: true });
    } catch {
      // Another user's leftover in a sticky folder is in nobody's way.
    }
  }
  return undefined;
}

export interface Claim {
  path: string;
  fd: number;
  /** Removes the file, unless it was renamed. Always call it. */
  release(): void;
}

/** Creates an empty file beside `target`, and holds off other writers until it is renamed or removed. */
export function claim(target: string, mode: number): Claim {
  const folder = dirname(target);
  const prefix = `.flashfs-${tag(basename(target))}-`;
  const unique = Math.random().toString(36).slice(2, 10);
  const own = `${prefix}${tag(hostname())}-${process.pid}-${startTimeOf(process.pid)}-${unique}.tmp`;
  const path = join(folder, own);
  const release = guardTemporary(path);
  try {
    return { path, fd: createAsOnlyWriter(path, prefix, target, mode), release };
  } catch (error) {
    release();
    throw error;
  }
}

function createAsOnlyWriter(path: string, prefix: string, target: string, mode: number): number {
  for (let attempt = 1; ; attempt++) {
    const fd = openSync(path, 'wx+', mode);
    let other: string | undefined = path;
    try {
      other = findOtherWriter(dirname(path), prefix, basename(path));
      if (!other) return fd;
    } finally {
      if (other) {
        closeSync(fd);
        rmSync(path);
      }
    }
    if (attempt === ATTEMPTS) {
      const message = `another flashfs is writing ${target}; try again when it is done, or if none is running, remove ${other}`;
      throw new FlashfsError('busy', escapeControls(message));
    }
    sleep(Math.random() * LONGEST_PAUSE_MS);
  }
}
