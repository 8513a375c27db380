import fs from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { FlashfsError } from '../../src/base/errors.js';
import { KIB, MIB } from '../../src/base/numbers.js';
import { readHostTree } from '../../src/node/folder/read.js';
import { isSafeName } from '../../src/node/folder/safe-name.js';
import {
  at,
  dest,
  dir,
  extract,
  file,
  findings,
  host,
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

describe('what is restored', () => {
  it('contents, links, FIFOs, modes and times, under names of any bytes', () => {
    const shared = file('data', { mode: 0o4750, atime: 7, mtime: -86400 });
    const children = { 'f\xff': shared, '-p\xfe': node('fifo', { mode: 0o662 }), l: link('/a/../\xfd') };
    const root = dir({ 'd\xfc': dir(children, { mode: 0o1770, mtime: 5 }), hard: shared }, { mode: 0o751 });
    extract(root);
    expect(findings).toEqual([]);
    expect(stat('hard')).toMatchObject({ mode: 0o104750, nlink: 2, atimeMs: 7000, mtimeMs: -86400_000 });
    expect(text('d\xfc/f\xff')).toBe('data');
    expect(stat('d\xfc/-p\xfe')).toMatchObject({ mode: 0o10662, nlink: 1, mtimeMs: 1000_000 });
    expect(stat('d\xfc/l').mtimeMs).toBe(1000_000);
    expect(fs.readlinkSync(at('d\xfc/l'), 'latin1')).toBe('/a/../\xfd');
    expect(stat('d\xfc')).toMatchObject({ mode: 0o41770, mtimeMs: 5000 });
    expect(stat('.')).toMatchObject({ mode: 0o40751, mtimeMs: 1000_000 });
    expect(fs.readdirSync(dest)).toHaveLength(2);
  });

  it('holes, from gaps and from zeros', () => {
    const expected = Buffer.alloc(4 * MIB);
    expected
      .fill('abc', 5, 300 * KIB)
      .fill('z', 2 * MIB - 1, 2 * MIB + 1)
      .fill('q', 3 * MIB, 3 * MIB + 9);
    const spans = [
      [5, 100],
      [100, 5000],
      [5000, 2 * MIB + 1],
      [3 * MIB, 3 * MIB + 9],
    ];
    const content = () => spans.map(([offset, end]) => ({ offset, bytes: expected.subarray(offset, end) }));
    extract(dir({ f: node('file', { size: expected.length, content }) }));
    expect(fs.readFileSync(at('f')).equals(expected)).toBe(true);
    expect(stat('f').blocks * 512).toBeLessThan(400 * KIB);
  });

  it.skipIf(!isRoot)('owners and devices', () => {
    const owner = { uid: 4_000_000_000, gid: 7 };
    const device = { major: 300, minor: 70000 };
    const children = { f: file('x', { ...owner, mode: 0o6755 }), l: link(`${outside}/victim`, owner) };
    extract(dir({ ...children, 'c\xff': node('char', { ...owner, device }), d: dir({}, owner) }));
    expect(findings).toEqual([]);
    for (const name of ['f', 'l', 'c\xff', 'd']) expect(stat(name)).toMatchObject(owner);
    expect(modeOf('f')).toBe(0o6755);
    expect(readHostTree(dest, { xattrs: false }).children.get('c\xff')).toMatchObject({
      type: 'char',
      device,
    });
  });

  it('read-only and closed folders, twice over and without root', () => {
    withoutRoot(() => {
      for (const version of ['old', 'new']) {
        const shared = file(version, { mode: 0o400 });
        const closed = dir({ inner: dir({ f: shared }, { mode: 0o500 }) }, { mode: 0 });
        extract(dir({ closed, z: shared }, { mode: 0o555 }));
        expect(findings).toEqual([]);
        expect([modeOf('.'), modeOf('closed'), text('z'), stat('z').nlink]).toEqual([0o555, 0, version, 2]);
      }
    });
  });
});

describe('confinement', () => {
  it('refuses names that are not one component', () => {
    const names = ['', '.', '..', '../outside/victim', `${outside}/victim`, 'a\0b', 'l/victim'];
    const children = Object.fromEntries(names.map((name) => [name, file('bad')]));
    const root = dir({ ...children, '..': dir({ outside: dir({ victim: file('bad') }) }), l: link(outside) });
    extract(root);
    expect(findings.map(({ severity, code }) => `${severity} ${code}`)).toEqual(
      names.map(() => 'error unsafe-name'),
    );
  });

  it('knows what Windows would misread', () => {
    for (const name of ['..\\x', 'c:x', 'NUL', 'com1.txt', '.. ', 'a.']) {
      expect([isSafeName(name, 'win32'), isSafeName(name, 'linux')]).toEqual([false, true]);
    }
    expect(isSafeName('console.log', 'win32')).toBe(true);
  });

  it('replaces symlinks and hard links that lead outside', () => {
    extract(
      dir({ d: link(outside), f: link(`${outside}/victim`), n: link(`${outside}/new`), p: link(outside) }),
    );
    fs.linkSync(`${outside}/victim`, at('h'));
    extract(
      dir({ d: dir({ victim: file('1') }), f: file('2'), n: file('3'), h: file('4'), p: node('fifo') }),
    );
    expect(findings).toEqual([]);
    expect(['d/victim', 'f', 'n', 'h'].map(text)).toEqual(['1', '2', '3', '4']);
    expect(stat('p').isFIFO()).toBe(true);
  });

  it('links to a symlink, not to its target', () => {
    const shared = link(`${outside}/victim`);
    extract(dir({ a: shared, b: shared }));
    expect(stat('b').isSymbolicLink()).toBe(true);
    expect(fs.statSync(`${outside}/victim`).nlink).toBe(1);
  });

  it('stays put when the tree replaces the symlink that led to the destination', () => {
    fs.mkdirSync(dest, 0o700);
    fs.symlinkSync('.', at('self'));
    extract(dir({ self: link(outside), victim: file('in'), z: node('fifo') }), { into: `${dest}/self` });
    expect([text('victim'), modeOf('.')]).toEqual(['in', 0o700]);
  });

  it('merges folders and never removes a full one', () => {
    extract(dir({ empty: dir({}), full: dir({ f: file('kept') }), merged: dir({ a: file('a') }) }));
    extract(dir({ empty: file('now'), full: link(outside), merged: dir({ b: file('b') }) }));
    expect(reported()).toEqual(['error folder-in-the-way /full']);
    expect(['empty', 'full/f', 'merged/a', 'merged/b'].map(text)).toEqual(['now', 'kept', 'a', 'b']);
  });

  it('keeps the first of two names on a host that ignores case', () => {
    host.foldBelow = dest;
    const first = { D: dir({}), F: file('first'), L: link(outside) };
    const root = dir({ ...first, d: link(outside), f: file('second'), l: dir({ victim: file('bad') }) });
    for (const _pass of ['fresh', 'over the first']) {
      extract(root);
      expect(reported()).toEqual(['d', 'f', 'l'].map((name) => `error name-collision /${name}`));
      expect(text('f')).toBe('first');
    }
  });

  it('refuses a destination that is a file or has no name', () => {
    expect(() => extract(dir({}), { into: `${outside}/victim` })).toThrow('not a folder');
    expect(() => extract(dir({}), { into: '' })).toThrow('cannot extract into');
  });
});

describe('what cannot be restored', () => {
  it('owners and devices without root', () => {
    const foreign = { uid: 1, gid: 1, mode: 0o6755 };
    const c = node('char', { device: { major: 1, minor: 3 } });
    withoutRoot(() => extract(dir({ a: file('a', foreign), b: file('b', foreign), c, s: node('socket') })));
    expect(reported()).toEqual([
      'warning device-skipped /c',
      'warning socket-skipped /s',
      'warning owner-not-restored /a /b',
    ]);
    expect(modeOf('a')).toBe(0o755);
  });

  it('the owner that chown takes for "no change"', () => {
    extract(dir({ f: file('x', { uid: 0xffffffff, mode: 0o4755 }) }));
    expect([reported(), modeOf('f')]).toEqual([['warning owner-not-restored /f'], 0o755]);
  });

  it('long names, long paths and impossible targets', () => {
    let deep = dir({});
    for (let depth = 0; depth < 20_000; depth++) deep = dir({ ['d'.repeat(100)]: deep });
    extract(dir({ deep, l: link('a\0b'), ['n'.repeat(300)]: file('x'), z: file('z') }));
    expect(findings.map(({ code }) => code)).toEqual(['name-too-long', 'symlink-skipped', 'name-too-long']);
    expect(text('z')).toBe('z');
  });

  it('FIFOs and xattrs without their programs', () => {
    vi.stubEnv('PATH', outside);
    extract(dir({ f: file('x', { xattrs: xattrs({ 'user.a': '01' }) }), p: node('fifo') }), { xattrs: true });
    expect(reported()).toEqual(['error program-missing /p', 'error program-missing /f']);
    expect([fs.readdirSync(dest), modeOf('f')]).toEqual([['f'], 0o755]);
  });

  it('hard links on a host without them', () => {
    host.failing.linkSync = 'EPERM';
    const shared = file('x');
    extract(dir({ a: shared, b: shared }));
    expect([reported(), text('b')]).toEqual([['warning link-copied /b'], 'x']);
  });

  it('damaged content, under any of its names', () => {
    const broken = file('12345', {
      *content() {
        yield { offset: 0, bytes: Buffer.from('12') };
        throw new FlashfsError('corrupt', 'bad checksum');
      },
    });
    extract(dir({ a: broken, b: broken, c: file('too long', { size: 1 }), z: file('z') }));
    expect(reported()).toEqual(['a', 'b', 'c'].map((name) => `error content-unreadable /${name}`));
    expect(findings[0].message).toContain('bad checksum');
    expect(fs.readdirSync(dest)).toEqual(['z']);
  });

  it('anything, once the disk is full', () => {
    host.failing.writeSync = 'ENOSPC';
    expect(() => extract(dir({ f: file('x') }))).toThrow(`cannot write ${dest}/f: no space left on device`);
    expect(fs.existsSync(dest)).toBe(false);
  });

  it('a file that cannot be written whole, and keeps the one that was there', () => {
    extract(dir({ f: file('old') }));
    extract(dir({ f: file('too long', { size: 1 }) }));
    host.failing.writeSync = 'ENOSPC';
    expect(() => extract(dir({ f: file('new') }))).toThrow('no space left');
    expect([fs.readdirSync(dest), text('f')]).toEqual([['f'], 'old']);
  });
});
