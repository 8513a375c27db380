import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const BIN = fileURLToPath(new URL('../bin/flashfs.js', import.meta.url));
// Extra certificates double Node's start-up, and Debian keeps most peers in /usr/sbin.
const { NODE_EXTRA_CA_CERTS: _, ...inherited } = process.env;
const ENV = { ...inherited, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

export const flashfs = (...args) => [process.execPath, BIN, ...args];

/** Runs the commands one after another in `cwd`, once `fresh` is removed. Needs GNU time, for CPU time and memory. */
export function measure({ commands, fresh, env, prepare }, cwd) {
  if (fresh) rmSync(`${cwd}/${fresh}`, { recursive: true, force: true });
  prepare?.();
  const result = { seconds: 0, cpuSeconds: 0, megabytes: 0 };
  for (const command of commands) {
    const start = process.hrtime.bigint();
    const options = { cwd, env: { ...ENV, ...env }, stdio: ['ignore', 'ignore', 'pipe'], maxBuffer: 1 << 28 };
    const { status, stderr, error } = spawnSync(
      'time',
      ['-f', '%M %U %S', '-o', 'usage', ...command],
      options,
    );
    result.seconds += Number(process.hrtime.bigint() - start) / 1e9;
    if (status !== 0) throw new Error(`${command.join(' ')} failed: ${error?.message ?? stderr}`);
    const [kibibytes, user, system] = readFileSync(`${cwd}/usage`, 'utf8').split(' ').map(Number);
    result.cpuSeconds += user + system;
    result.megabytes = Math.max(result.megabytes, (kibibytes * 1024) / 1e6);
  }
  return result;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The median times and the peak memory of each job. They take turns, so that a busy moment hits them alike. */
export function race(jobs, cwd, rounds) {
  const runs = Array.from({ length: rounds }, () => jobs.map((job) => measure(job, cwd)));
  return jobs.map((_, index) => ({
    seconds: median(runs.map((round) => round[index].seconds)),
    cpuSeconds: median(runs.map((round) => round[index].cpuSeconds)),
    megabytes: Math.round(Math.max(...runs.map((round) => round[index].megabytes))),
  }));
}

export const printRow = (...cells) => console.log(`| ${cells.join(' | ')} |`);

export function printHead(...cells) {
  printRow(...cells);
  printRow(...cells.map(() => '---'));
}
