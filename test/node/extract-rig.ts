import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { extractTree } from '../../src/node/folder/extract.js';
import { readHostTree } from '../../src/node/folder/read.js';
import { emptyDirectory } from '../../src/vfs/tree/tree.js';

/** Lets a test play a host that ignores case, or one on which a call fails. */
export const host = { foldBelow: undefined, failing: {} };

function fold(argument) {
  const path = Buffer.isBuffer(argument) || typeof argument === 'string' ? argument.toString() : '';
  if (!host.foldBelow || !path.startsWith(host.foldBelow)) return argument;
  return host.foldBelow + path.slice(host.foldBelow.length).toLowerCase();
}

for (const [name, call] of Object.entries(fs).filter(([name]) => name.endsWith('Sync'))) {
  fs[name] = Object.assign((...args) => {
    if (host.failing[name]) throw Object.assign(new Error(name), { code: host.failing[name] });
    return call(...args.map(fold));
  }, call);
}
syncBuiltinESMExports();

export const isRoot = process.geteuid() === 0;
export const hasAttr =
  !spawnSync('getfattr', ['--version']).error && !spawnSync('setfattr', ['--version']).error;
const NOBODY = 65534;

let work;
export let dest;
export let outside;
export let findings;
let outsideBefore;

const describeOutside = () =>
  ['', '/victim'].map((name) => {
    const { mode, uid, gid, size, mtimeMs } = fs.lstatSync(outside + name);
    const content = name ? fs.readFileSync(outside + name, 'utf8') : fs.readdirSync(outside);
    return { mode, uid, gid, size, mtimeMs, content };
  });

beforeEach(() => {
  work = fs.realpathSync(fs.mkdtempSync(`${tmpdir()}/flashfs-extract-`));
  fs.chmodSync(work, 0o777);
  dest = `${work}/dest`;
  outside = `${work}/outside`;
  fs.mkdirSync(outside);
  fs.writeFileSync(`${outside}/victim`, 'untouched');
  outsideBefore = describeOutside();
});

afterEach(() => {
  Object.assign(host, { foldBelow: undefined, failing: {} });
  vi.unstubAllEnvs();
  const outsideAfter = describeOutside();
  const strays = fs.readdirSync(work).filter((name) => name !== 'dest' && name !== 'outside');
  execFileSync('chmod', ['-R', 'u+rwx', work]);
  execFileSync('rm', ['-r', work]);
  expect(outsideAfter).toEqual(outsideBefore);
  expect(strays).toEqual([]);
});

export const node = (type, more) => ({
  ...emptyDirectory(1000),
  children: undefined,
  uid: process.geteuid(),
  gid: process.getegid(),
  type,
  ...more,
});
export const dir = (children, more) => node('dir', { children: new Map(Object.entries(children)), ...more });
export const link = (target, more) => node('symlink', { target, ...more });
export const file = (text, more) =>
  node('file', { size: text.length, content: () => [{ offset: 0, bytes: Buffer.from(text) }], ...more });
export const xattrs = (values) => new Map(Object.entries(values).map(([k, v]) => [k, Buffer.from(v, 'hex')]));

export const at = (name) => Buffer.from(`${dest}/${name}`, 'latin1');
export const text = (name) => fs.readFileSync(at(name), 'utf8');
export const stat = (name) => fs.lstatSync(at(name));
export const modeOf = (name) => stat(name).mode & 0o7777;
export const reported = () =>
  findings.map(({ severity, code, paths }) => `${severity} ${code} ${paths.join(' ')}`);
export const readBack = () => readHostTree(dest, { xattrs: true, report: () => {} });

export function extract(root, { into = dest, xattrs = false } = {}) {
  findings = [];
  return extractTree(root, into, { xattrs, report: (finding) => findings.push(finding) });
}

export function withoutRoot(action) {
  if (isRoot) process.seteuid(NOBODY);
  try {
    action();
  } finally {
    if (isRoot) process.seteuid(0);
  }
}
