import fs from 'node:fs';
import { availableParallelism } from 'node:os';
import { beforeEach, expect, it, vi } from 'vitest';
import { FlashfsError } from '../../src/base/errors.js';
import { MIB } from '../../src/base/numbers.js';
import { sleep } from '../../src/node/descriptors.js';
import { FileQueue } from '../../src/node/folder/file-queue.js';
import { COUNTER } from '../../src/node/folder/file-ring.js';
import { THREAD } from '../../src/node/threads/state.js';
import {
  at,
  dest,
  dir,
  extract,
  file,
  isRoot,
  link,
  modeOf,
  node,
  outside,
  reported,
  stat,
  text,
  withoutRoot,
  xattrs,
} from './extract-rig.js';

/** The paths that the queue has taken. */
let taken;

beforeEach(() => {
  taken = [];
  const { add } = FileQueue.prototype;
  vi.spyOn(FileQueue.prototype, 'add').mockImplementation(function (entry, ...rest) {
    while (this.ring?.counters[COUNTER.state] === THREAD.starting) sleep(5);
    const isTaken = add.call(this, entry, ...rest);
    if (isTaken) taken.push(entry.hostPath.slice(dest.length + 1));
    return isTaken;
  });
});

const many = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, make(n)]));
/** The first folder has enough files to start the thread. */
const afterStart = (children) => dir({ a: dir(many(200, () => file(''))), b: dir(children) });

function expectTaken(...names) {
  const expected = availableParallelism() > 1 ? names : [];
  expect(taken.filter((path) => path.startsWith('b/'))).toEqual(expected.map((name) => `b/${name}`));
}

it('restores contents, holes, links, modes and times', () => {
  const shared = file('data', { mode: 0o4750, atime: 7, mtime: 9, mtimeNsec: 5000 });
  const content = () => [{ offset: 70_000, bytes: Buffer.from('middle') }];
  const sparse = node('file', { size: MIB, content });
  const labelled = file('x', { xattrs: xattrs({ 'user.a': '01' }) });
  extract(afterStart({ 'f\xff': shared, hard: shared, labelled, sparse }));
  expectTaken('f\xff', 'labelled', 'sparse');
  expect(reported()).toEqual(['warning xattrs-left-out /b/labelled']);
  expect(stat('b/hard')).toMatchObject({ mode: 0o104750, nlink: 2, atimeMs: 7000, mtimeMs: 9000.005 });
  expect(text('b/f\xff')).toBe('data');
  expect(text('b/sparse')).toBe(`${'\0'.repeat(70_000)}middle`.padEnd(MIB, '\0'));
  expect(stat('b/sparse').blocks * 512).toBeLessThan(MIB / 8);
  expect(stat('b').mtimeMs).toBe(1000_000);
});

it('gives each file its own bytes, while the ring goes round', () => {
  const contentOf = (n) => `${n} `.repeat((n * 7919) % 30_000);
  extract(afterStart(many(300, (n) => file(contentOf(n)))));
  expect(reported()).toEqual([]);
  for (let n = 0; n < 300; n++) expect(text(`b/f${n}`) === contentOf(n)).toBe(true);
});

it('takes large files, while their data goes round its ring', () => {
  const contentOf = (n) => `${n} `.repeat(700_000 + n * 250_000);
  extract(afterStart(many(9, (n) => file(contentOf(n)))));
  for (let n = 0; n < 9; n++) expect(text(`b/f${n}`) === contentOf(n)).toBe(true);
});

it('gives each file and symlink its own mode and owner, whatever a new one would get', () => {
  const modes = [0o644, 0o644, 0o666, 0o666, 0o000, 0o755, 0o2755, 0o755, 0o1644];
  const ownerOf = (n) =>
    isRoot && n % 2 ? { uid: n, gid: 9 } : { uid: process.geteuid(), gid: process.getegid() };
  const files = many(modes.length, (n) => file('x', { mode: modes[n], ...ownerOf(n) }));
  const symlink = link(`${outside}/victim`, { mtime: 5, ...ownerOf(1) });
  extract(afterStart({ ...files, link: symlink, same: symlink }));
  expectTaken(...Object.keys(files), 'link');
  for (const [n, mode] of modes.entries())
    expect(stat(`b/f${n}`)).toMatchObject({ mode: 0o100000 | mode, ...ownerOf(n) });
  expect(stat('b/link')).toMatchObject({ mtimeMs: 5000, nlink: 2, ...ownerOf(1) });
  expect(fs.readlinkSync(at('b/same'))).toBe(`${outside}/victim`);
});

it("drops setuid from another's file", () => {
  withoutRoot(() => extract(afterStart({ f: file('x', { uid: 12345, mode: 0o6755 }) })));
  expect(modeOf('b/f')).toBe(0o755);
  expect(reported().join()).toContain('/b/f');
});

it('reports what the host refuses, and writes the files after it', () => {
  const long = 'n'.repeat(300);
  const unreadable = node('file', {
    size: 1,
    content() {
      throw new FlashfsError('corrupt', 'damaged');
    },
  });
  extract(
    afterStart({ '../up': file('x'), first: file('1'), lost: unreadable, [long]: file('x'), z: file('2') }),
  );
  expectTaken('first', long, 'z');
  expect(reported()).toEqual([
    'error unsafe-name /b/../up',
    'error content-unreadable /b/lost',
    `error name-too-long /b/${long}`,
  ]);
  expect(fs.readdirSync(at('b'))).toEqual(['first', 'z']);
  expect(text('b/z')).toBe('2');
});

it('keeps names that a host may confuse in their order', () => {
  extract(afterStart({ Name: file('x'), name: link(`${outside}/victim`) }));
  expectTaken();
});

it('leaves nothing behind when the extraction fails', () => {
  const fatal = node('file', {
    size: 1,
    content() {
      throw new FlashfsError('io', 'the image is gone');
    },
  });
  expect(() => extract(afterStart({ ...many(300, () => file('x')), z: fatal }))).toThrow('the image is gone');
  expect(fs.existsSync(dest)).toBe(false);
});
