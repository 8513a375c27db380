import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { readHostTree } from '../../src/node/folder/read.js';
import { walkTree } from '../../src/vfs/tree/tree.js';

export const isRoot = process.geteuid() === 0;
export const hasAttr =
  !spawnSync('getfattr', ['--version']).error && !spawnSync('setfattr', ['--version']).error;
const NOBODY = 65534;

export let work;
beforeEach(() => {
  work = fs.mkdtempSync(`${tmpdir()}/flashfs-folder-`);
  fs.chmodSync(work, 0o755);
});
afterEach(() => {
  vi.unstubAllEnvs();
  fs.rmSync(work, { recursive: true });
});

export const at = (name) => Buffer.from(`${work}/${name}`, 'latin1');
export const read = (path = work, options = {}) =>
  readHostTree(path, { xattrs: false, report: () => expect.unreachable(), ...options });
export const chunksOf = (node) =>
  Array.from(node.content(), ({ offset, bytes }) => [offset, Buffer.from(bytes)]);
export const pathsOf = (root) => Array.from(walkTree(root), ({ path }) => path);
export const xattrsOf = (node) =>
  Object.fromEntries([...node.xattrs].map(([k, v]) => [k, v.toString('hex')]));

export function withoutRoot(action) {
  if (isRoot) process.seteuid(NOBODY);
  try {
    action();
  } finally {
    if (isRoot) process.seteuid(0);
  }
}
