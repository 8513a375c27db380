import { spawnSync } from 'node:child_process';
import { FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { errnoOf, systemError } from '../system-error.js';

export interface Outcome {
  succeeded: boolean;
  output: ByteString;
  /** The lines of standard error, without the program's name in front. */
  complaints: ByteString[];
}

/** Runs a program without a shell. Throws 'unsupported' if it is not installed. */
export function runProgram(
  program: string,
  args: string[],
  options: { cwd?: string; input?: Uint8Array } = {},
): Outcome {
  // Complaints are parsed, so they must not be translated; POSIXLY_CORRECT would disable options.
  const env = { ...process.env, LC_ALL: 'C', POSIXLY_CORRECT: undefined };
  const result = spawnSync(program, args, { ...options, env, maxBuffer: Number.POSITIVE_INFINITY });
  const errno = errnoOf(result.error);
  if (errno === 'ENOENT') throw new FlashfsError('unsupported', `the program ${program} is not installed`);
  // A program that gives up before it has read its input says why on standard error.
  if (result.error && errno !== 'EPIPE') throw systemError(result.error, `run ${program}`);
  const prefix = `${program}: `;
  const complaints = result.stderr
    .toString('latin1')
    .split('\n')
    .filter((line) => line !== '')
    .map((line) => (line.startsWith(prefix) ? line.slice(prefix.length) : line) as ByteString);
  return {
    succeeded: result.status === 0 && !result.error,
    output: result.stdout.toString('latin1') as ByteString,
    complaints,
  };
}

/**
 * Runs a fixed shell command with the paths as its arguments, in several goes if they are many.
 * They travel through xargs, since Node can only pass arguments that are UTF-8.
 */
export function runOnPaths(script: string, paths: readonly ByteString[]): Outcome {
  const input = Buffer.from(paths.map((path) => `${path}\0`).join(''), 'latin1');
  return runProgram('xargs', ['-0', 'sh', '-c', script, 'sh'], { input });
}
