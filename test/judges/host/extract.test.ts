import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { readHostTree } from '../../../src/node/folder/read.js';
import {
  at,
  dir,
  extract,
  file,
  findings,
  hasAttr,
  isRoot,
  link,
  modeOf,
  outside,
  readBack,
  reported,
  withoutRoot,
  xattrs,
} from '../../node/extract-rig.js';

describe('what is restored', () => {
  it.skipIf(!hasAttr)('xattrs and ACLs, on read-only entries without root', () => {
    const user = { 'user.a=b\n\\101\xff': '000aff', 'user.empty': '' };
    // Version 2; then the owner, user 5, the group, the mask and others, each with read permission.
    const acl = '0200000001000400ffffffff020004000500000004000400ffffffff10000400ffffffff20000400ffffffff';
    const more = { mode: 0o444, xattrs: xattrs({ 'system.posix_acl_access': acl, ...user }) };
    withoutRoot(() => extract(dir({ d: dir({ ' \n\xff\\': file('x', more) }, more) }), { xattrs: true }));
    expect(findings).toEqual([]);
    expect(modeOf('d')).toBe(0o444);
    fs.chmodSync(at('d'), 0o544);
    const restored = readBack().children.get('d').children.get(' \n\xff\\');
    expect(restored.mode).toBe(0o444);
    for (const [name, value] of more.xattrs) expect(restored.xattrs.get(name)).toEqual(value);
  });

  it.skipIf(!isRoot || !hasAttr)('capabilities despite chown, and the xattrs of a symlink itself', () => {
    const capability = xattrs({ 'security.capability': `0100000200200000${'00'.repeat(12)}` });
    const own = xattrs({ 'trusted.x': '01' });
    const l = link(`${outside}/victim`, { xattrs: own });
    extract(dir({ f: file('x', { uid: 5, xattrs: capability }), l }), { xattrs: true });
    expect(readBack().children.get('f').xattrs).toEqual(capability);
    expect(readBack().children.get('l').xattrs).toEqual(own);
    expect(readHostTree(`${outside}/victim`, { xattrs: true }).xattrs.size).toBe(0);
  });
});

describe('what cannot be restored', () => {
  it.skipIf(!hasAttr)('xattrs that the host refuses', () => {
    const mixed = xattrs({ 'bogus.a': '01', 'user.b\0c': '02', 'user.good': '03' });
    const l = link(`${outside}/victim`, { xattrs: xattrs({ 'user.a': '01' }) });
    extract(dir({ 'f: \\\n\xff': file('x', { xattrs: mixed }), l, z: file('z') }), { xattrs: true });
    expect(new Set(reported())).toEqual(
      new Set(['error xattr-refused /f: \\\n\xff', 'warning xattr-refused /l']),
    );
    const restored = readBack().children.get('f: \\\n\xff').xattrs;
    expect([restored.has('user.good'), restored.has('user.b')]).toEqual([true, false]);
    expect(readHostTree(`${outside}/victim`, { xattrs: true }).xattrs.has('user.a')).toBe(false);
  });
});
