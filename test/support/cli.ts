import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(PROJECT, 'bin/flashfs.js');
export const SAMPLE_TREE = join(PROJECT, 'samples/rootfs');

/** Runs a program to its end. Debian keeps the judges in /usr/sbin. */
export function run(program, args, options = {}) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, ...options.env };
  const result = spawnSync(program, args.map(String), { maxBuffer: 1 << 28, ...options, env });
  const [stdout, stderr] = [String(result.stdout ?? ''), String(result.stderr ?? '')];
  return { status: result.status, bytes: result.stdout, stdout, stderr, json: () => JSON.parse(stdout) };
}

export const flashfs = (args, options = {}) => run(process.execPath, [BIN, ...args], options);

export const hasProgram = (name) => run('sh', ['-c', `command -v ${name}`]).status === 0;

/** A folder for one test. Call the result with a name to get a path in it. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'flashfs-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return (...names) => join(folder, ...names);
}
