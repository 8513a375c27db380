import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { fromBytes, fromText, isText, toBytes, toText } from '../../src/base/names.js';
import { Random } from '../../src/base/random.js';
import { walkTree } from '../../src/vfs/tree/tree.js';

const TIME = 1_700_000_000;

function node(type, mode, extra) {
  const mtime = extra.mtime ?? TIME;
  const xattrs = Object.entries(extra.xattrs ?? {}).map(([name, value]) => [
    fromText(name),
    Buffer.from(value),
  ]);
  return {
    type,
    mode,
    uid: 0,
    gid: 0,
    atime: mtime,
    mtime,
    ctime: mtime,
    size: 0,
    ...extra,
    xattrs: new Map(xattrs),
  };
}

export function file(content, extra = {}) {
  const bytes = Buffer.from(content);
  const chunks = () => (bytes.length > 0 ? [{ offset: 0, bytes }] : []);
  return node('file', 0o644, { size: bytes.length, content: chunks, ...extra });
}

export function dir(children = {}, extra = {}) {
  const entries = Object.entries(children).map(([name, child]) => [fromText(name), child]);
  return node('dir', 0o755, { children: new Map(entries), ...extra });
}

export const symlink = (target, extra = {}) => node('symlink', 0o777, { target: fromText(target), ...extra });
export const special = (type, extra = {}) => node(type, 0o600, extra);

export const noise = (length, seed = 1) => Buffer.from(new Random(seed).bytes(length));

/** Compressible, yet different at every offset. */
export function prose(length, seed = 1) {
  let text = '';
  for (let line = 0; text.length < length; line++)
    text += `line ${line} of text ${seed}: nothing to report\n`;
  return Buffer.from(text.slice(0, length));
}

/** user::rwx user:33:r-x group::r-x mask::r-x other::r-x */
export const ACL = Buffer.from(
  '0200000001000700ffffffff020005002100000004000500ffffffff10000500ffffffff20000500ffffffff',
  'hex',
);

/** A tree with everything that a format with these limits can hold. */
export function variedTree(limits) {
  const xattrs = (values) => (limits.xattrs ? { xattrs: values } : {});
  const label = { 'security.selinux': 'u:object_r:system_file:s0\0' };
  const acls = { 'system.posix_acl_access': ACL, 'system.posix_acl_default': ACL };
  const busybox = file(Buffer.concat([noise(9000), prose(30_000), noise(5000, 2)]), {
    mode: 0o4755,
    ...xattrs(label),
  });
  const zeros = (length) => Buffer.alloc(length);
  const many = Array.from({ length: 120 }, (_, n) => [
    `entry-${n}`,
    file(prose(n * 7, n), { mtime: TIME + n }),
  ]);
  const tree = dir({
    bin: dir(
      { busybox, ...(limits.hardLinks && { sh: busybox }), ls: symlink('busybox') },
      { mtime: TIME - 500 },
    ),
    dev: dir({
      console: special('char', { device: { major: 5, minor: 1 } }),
      disk: special('block', {
        device: { major: Math.min(259, limits.major), minor: Math.min(70_000, limits.minor) },
      }),
      pipe: special('fifo'),
      socket: special('socket'),
    }),
    etc: dir(
      {
        empty: file(''),
        'größe ü.conf': file('x', { uid: 1000, gid: 65_535, ...xattrs({ 'user.note': 'hi', ...label }) }),
      },
      { mtime: TIME + 9000, ...xattrs(limits.acls === false ? {} : acls) },
    ),
    sizes: dir(
      Object.fromEntries(
        [1, 511, 2048, 4095, 4096, 4097, 70_001].map((n) => [`noise-${n}`, file(noise(n, n))]),
      ),
    ),
    holes: dir({
      middle: file(Buffer.concat([prose(5000), zeros(100_000), prose(300)])),
      tail: file(Buffer.concat([prose(10), zeros(50_000)])),
      only: file(zeros(20_000)),
      erased: file(Buffer.alloc(9000, 0xff)),
    }),
    many: dir(Object.fromEntries(many)),
    tmp: dir({ deep: dir({ er: dir() }) }, { mode: 0o1777, mtime: 86_400 }),
    ['n'.repeat(limits.nameLength)]: symlink('t'.repeat(Math.min(limits.targetLength, 1000))),
  });
  tree.children.set(fromBytes(Buffer.from('caf\xe9', 'latin1')), file('not UTF-8'));
  return tree;
}

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

export function contentOf(treeNode) {
  const whole = Buffer.alloc(treeNode.size);
  for (const { offset, bytes } of treeNode.content()) whole.set(bytes, offset);
  return whole;
}

/** The tree as manifest entries, worked out without the code under test. */
export function manifestOf(tree) {
  const entries = [...walkTree(tree)].slice(1);
  const links = new Map();
  for (const entry of entries) links.set(entry.node, (links.get(entry.node) ?? 0) + 1);
  return entries.map(({ path, node: each }) => ({
    path: toText(path),
    ...(!isText(path) && { pathHex: toBytes(path).toString('hex') }),
    type: each.type,
    mode: each.mode.toString(8).padStart(4, '0'),
    uid: each.uid,
    gid: each.gid,
    mtime: each.mtime,
    ...(each.type === 'file' && { size: each.size, nlink: links.get(each), sha256: sha256(contentOf(each)) }),
    ...(each.target !== undefined && { target: toText(each.target) }),
    ...each.device,
    xattrs: each.xattrs.size
      ? Object.fromEntries(
          [...each.xattrs].map(([name, value]) => [toText(name), Buffer.from(value).toString('hex')]),
        )
      : undefined,
  }));
}

/** The same names, and every field that `expected` states. The root and /lost+found themselves do not count. */
export function expectEntries(actual, expected, ignore = []) {
  const byPath = (entries) =>
    new Map(
      entries
        .filter(({ path }) => path !== '/' && path !== '/lost+found')
        .map((e) => [e.pathHex ?? e.path, e]),
    );
  const [found, wanted] = [byPath(actual), byPath(expected)];
  expect([...found.keys()].sort()).toEqual([...wanted.keys()].sort());
  // The kernel's manifest and several formats have only whole seconds.
  const fields = (entry) =>
    Object.keys(entry).filter((key) => !['path', 'ino', 'mtimeNsec', ...ignore].includes(key));
  const stated = (entry, like) => ({
    path: like.path,
    ...Object.fromEntries(fields(like).map((key) => [key, entry[key]])),
  });
  expect([...wanted].map(([key, like]) => stated(found.get(key), like))).toEqual(
    [...wanted.values()].map((e) => stated(e, e)),
  );
}
