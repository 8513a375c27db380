import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterEach, beforeEach } from 'vitest';
import { writeTar } from '../../src/engine/tar/write.js';
import { readHostTree } from '../../src/node/folder/read.js';
import { emptyDirectory } from '../../src/vfs/tree/tree.js';

export const hasGnuTar = `${spawnSync('tar', ['--version']).stdout}`.includes('GNU tar');
export const hasGetfattr = !spawnSync('getfattr', ['--version']).error;

export let work;
export let findings;
beforeEach(() => {
  work = fs.mkdtempSync(`${tmpdir()}/flashfs-tar-`);
});
afterEach(() => fs.rmSync(work, { recursive: true }));

export const node = (type, more) => ({ ...emptyDirectory(1000), children: undefined, type, ...more });
export const dir = (children) => node('dir', { children: new Map(Object.entries(children)) });
export const pieces = (size, parts, more) => {
  const content = () => parts.map(([offset, data]) => ({ offset, bytes: Buffer.from(data) }));
  return node('file', { size, content, ...more });
};
export const file = (text, more) => pieces(text.length, [[0, text]], more);

export function archive(root) {
  const parts = [];
  findings = [];
  writeTar(
    root,
    (bytes) => parts.push(Buffer.from(bytes)),
    ({ severity, code, paths }) => findings.push(`${severity} ${code} ${paths}`),
  );
  return Buffer.concat(parts);
}

const tarOptions = (input) => ({ input, stdio: 'pipe', env: { ...process.env, TZ: 'UTC', LC_ALL: 'C' } });
const gnuTar = (input, ...args) => execFileSync('tar', ['-f', '-', ...args], tarOptions(input)).toString();
export const list = (input) => gnuTar(input, '-tv', '--full-time').trim().replace(/ +/g, ' ').split('\n');

export function unpack(input, xattrs = false) {
  gnuTar(input, '-xp', '--xattrs', '--xattrs-include=*', '-C', work);
  return readHostTree(work, { xattrs, report: () => {} });
}
