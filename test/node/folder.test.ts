import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, it, vi } from 'vitest';
import { FlashfsError } from '../../src/base/errors.js';
import { MIB } from '../../src/base/numbers.js';
import { errnoOf, systemError } from '../../src/node/system-error.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { at, chunksOf, isRoot, pathsOf, read, withoutRoot, work } from './folder-rig.js';

describe('systemError', () => {
  it('makes one line of a system error', () => {
    const missing = Object.assign(new Error('ENOENT: ...'), { code: 'ENOENT' });
    expect(systemError(missing, 'read a\nb')).toMatchObject({
      code: 'not-found',
      message: 'cannot read a\\x0ab: no such file or directory',
    });
    expect(systemError({ code: 'ENOSPC' }, 'write x').code).toBe('io');
  });

  it('passes our own errors through, and finds no errno in them', () => {
    const ours = new FlashfsError('corrupt', 'bad');
    expect(systemError(ours, 'read x')).toBe(ours);
    for (const error of [ours, null, 'text', { code: 'ERR_OUT_OF_RANGE' }])
      expect(errnoOf(error)).toBeUndefined();
  });
});

describe('readHostTree', () => {
  it('lists each type, keeps names as bytes and follows no symlink', async () => {
    fs.mkdirSync(at('d\xff'));
    fs.writeFileSync(at('d\xff/f\xfe'), 'hello');
    fs.chmodSync(at('d\xff/f\xfe'), 0o4751);
    fs.linkSync(at('d\xff/f\xfe'), at('hard'));
    fs.symlinkSync(Buffer.from('d\xff', 'latin1'), at('link'));
    execFileSync('mkfifo', [`${work}/fifo`]);
    const server = createServer();
    await new Promise((resolve) => server.listen(`${work}/socket`, resolve));
    const root = read();
    await new Promise((resolve) => server.close(resolve));

    const types = Array.from(walkTree(root), ({ path, node }) => `${node.type} ${path}`);
    expect(types.join()).toBe(
      'dir /,dir /d\xff,file /d\xff/f\xfe,fifo /fifo,file /hard,symlink /link,socket /socket',
    );
    const file = root.children.get('hard');
    expect(root.children.get('d\xff').children.get('f\xfe')).toBe(file);
    expect(file).toMatchObject({ mode: 0o4751, size: 5, uid: process.geteuid() });
    expect(chunksOf(file)).toEqual([[0, Buffer.from('hello')]]);
    expect(root.children.get('link')).toMatchObject({ target: 'd\xff', size: 0 });
  });

  it.skipIf(!isRoot)('decodes the largest device numbers', () => {
    execFileSync('mknod', [`${work}/big`, 'b', '4095', '1048574']);
    expect(read().children.get('big')).toMatchObject({
      type: 'block',
      device: { major: 4095, minor: 1048574 },
    });
  });

  it.each([
    ['1000.75', 1000],
    ['-5', -5],
    ['-5.25', -6],
  ])('floors the mtime %s and uses it for all three times', (stamp, time) => {
    fs.writeFileSync(at('f'), '');
    execFileSync('touch', ['-m', '-d', new Date(Number(stamp) * 1000).toISOString(), `${work}/f`]);
    expect(read(`${work}/f`)).toMatchObject({ atime: time, mtime: time, ctime: time });
  });

  it('follows the given path', () => {
    fs.mkdirSync(at('d'));
    fs.writeFileSync(at('d/in'), '');
    fs.symlinkSync('d', at('link'));
    expect(pathsOf(read(`${work}/link`))).toEqual(['/', '/in']);
  });

  it('streams in aligned chunks, afresh each time', () => {
    const data = Buffer.alloc(2 * MIB + 3, 'seven..');
    fs.writeFileSync(at('f'), data);
    const file = read(`${work}/f`);
    expect(chunksOf(file).map(([offset]) => offset)).toEqual([0, MIB, 2 * MIB]);
    expect(Buffer.concat(chunksOf(file).map(([, bytes]) => bytes)).equals(data)).toBe(true);
  });

  it.each([
    ['grows', () => fs.appendFileSync(at('f'), 'x')],
    ['shrinks', () => fs.truncateSync(at('f'), MIB)],
    ['is touched', () => fs.utimesSync(at('f'), 1, 1)],
  ])('fails if a file %s while it is read', (_how, change) => {
    fs.writeFileSync(at('f'), Buffer.alloc(MIB + 1));
    const chunks = read(`${work}/f`).content()[Symbol.iterator]();
    chunks.next();
    change();
    expect(() => chunks.next()).toThrow(`${work}/f changed`);
  });

  it('refuses to read through a terabyte of holes', () => {
    fs.writeFileSync(at('f'), 'x');
    fs.truncateSync(at('f'), 2 ** 40);
    expect(() => chunksOf(read(`${work}/f`))).toThrow('over 64 GiB of holes');
  });

  it('names what it cannot read', () => {
    expect(() => read(`${work}/none`)).toThrow(`cannot read ${work}/none: no such file`);
    fs.writeFileSync(at('f'), 'x', { mode: 0 });
    withoutRoot(() => expect(() => chunksOf(read(`${work}/f`))).toThrow(`${work}/f: permission denied`));
    fs.mkdirSync(at('d'), 0);
    withoutRoot(() => expect(() => read()).toThrow(`cannot read ${work}/d: permission denied`));
    fs.rmdirSync(at('d'));
  });

  it('says so when getfattr is missing', () => {
    vi.stubEnv('PATH', work);
    expect(() => read(work, { xattrs: true })).toThrow('getfattr is not installed');
  });
});
