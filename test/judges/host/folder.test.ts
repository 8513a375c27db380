import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { at, hasAttr, read, withoutRoot, work, xattrsOf } from '../../node/folder-rig.js';

describe('readHostTree', () => {
  it.skipIf(!hasAttr)('reads xattrs with odd names, on request only', () => {
    fs.writeFileSync(at('f'), '');
    const set = (name, value, file) => execFileSync('setfattr', ['-n', name, '-v', value, `${work}/${file}`]);
    set('user.a=b\nc', '0x00ff0a', 'f');
    set('user.empty', '""', 'f');
    set('user.root', '0x01', '.');
    const odd = ' \\101\n\r\xff: x';
    fs.renameSync(at('f'), at(odd));
    fs.symlinkSync(Buffer.from(odd, 'latin1'), at('link'));

    const expected = { 'user.a=b\nc': '00ff0a', 'user.empty': '' };
    const root = read(work, { xattrs: true });
    expect(xattrsOf(root)).toMatchObject({ 'user.root': '01' });
    expect(xattrsOf(root.children.get(odd))).toMatchObject(expected);
    expect(root.children.get('link').xattrs.has('user.empty')).toBe(false);
    expect(xattrsOf(read(`${work}/link`, { xattrs: true }))).toMatchObject(expected);
    expect(read().xattrs.size).toBe(0);
  });

  it.skipIf(!hasAttr)('fails on xattrs that it may not read', () => {
    fs.writeFileSync(at('secret'), '');
    execFileSync('setfattr', ['-n', 'user.a', '-v', '1', `${work}/secret`]);
    fs.chmodSync(at('secret'), 0);
    withoutRoot(() => {
      expect(() => read(work, { xattrs: true })).toThrow(/secret.*Permission denied/);
    });
  });
});
