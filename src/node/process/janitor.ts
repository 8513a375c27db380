// Removes a temporary file when the process is ended from outside.
//
// Node runs a signal's handler only between tasks, and can break into a task for SIGINT alone. A handler for SIGTERM or
// SIGHUP would thus let a long build, or a read from an idle pipe, run on. So those signals end the process at once,
// and a shell that waits for our end of its pipe to close removes the file. That also covers SIGKILL and a crash.
import { spawn } from 'node:child_process';

/** The signals are ignored because a service manager sends them to every process of a job. */
const SCRIPT = `trap '' HUP INT TERM; read -r _; exec rm -f -- "$1"`;

/** Has `path` removed if this process ends before the returned function is called. The name must never be used again. */
export function startJanitor(path: string): () => void {
  try {
    const shell = spawn('/bin/sh', ['-c', SCRIPT, 'flashfs-janitor', path], {
      // Out of reach of a signal to our process group.
      detached: true,
      // Whoever reads our messages to their end also waits for the removal.
      stdio: ['pipe', 'ignore', 'inherit'],
    });
    shell.on('error', () => undefined);
    return () => {
      if (shell.pid !== undefined) shell.kill('SIGKILL');
    };
  } catch {
    // The host has no shell, or no room for one. The next writer removes a file that is left.
    return () => undefined;
  }
}
