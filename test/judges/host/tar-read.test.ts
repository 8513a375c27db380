import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { MIB } from '../../../src/base/numbers.js';
import { readHostTree } from '../../../src/node/folder/read.js';
import { archive, findings, hasGnuTar, read, report } from '../../node/tar-read-rig.js';
import { hasProgram } from '../../support/cli.js';
import { dir, manifestOf, special } from '../../support/trees.js';

describe.skipIf(!hasGnuTar)('readTar, on what other programs write', () => {
  let work;
  const shell = (script) => execFileSync('sh', ['-ec', script], { cwd: work, maxBuffer: 64 * MIB });
  const expectFolder = (bytes, folder) => {
    const expected = readHostTree(`${work}/${folder}`, { xattrs: false, report });
    expect(manifestOf(read(bytes))).toEqual(manifestOf(expected));
    expect(findings).toEqual([]);
  };

  beforeAll(() => {
    work = fs.mkdtempSync(`${tmpdir()}/flashfs-tar-`);
    shell(`mkdir -p t/short; cd t/short; mkdir d; echo hello >d/f; chmod 4751 d/f; ln d/f h; ln -s d/f l
      : >"$(printf 'caf\\351')"; cd ..; long=$(printf '%090d' 0); mkdir -p mid/$long; mkfifo mid/$long/$long
      ln -s $long/$long link; echo x >$long$long; ln $long$long z$long$long; touch -d @-86400 old; truncate -s 70000 hole`);
    const fd = fs.openSync(`${work}/t/sparse`, 'w');
    for (let piece = 1; piece < 60; piece++) fs.writeSync(fd, `piece ${piece}`, piece * 20_001);
    fs.closeSync(fd);
  });
  afterAll(() => fs.rmSync(work, { recursive: true }));

  it.each([
    ['-H v7', 't/short'],
    ['-H ustar', 't/mid'],
    ['-H oldgnu -S', 't'],
    ['-H gnu -S -V label -g snapshot', 't'],
    ['-H posix -S --sparse-version=0.0', 't'],
    ['-H posix -S --sparse-version=0.1', 't'],
    ['-H posix -S --sparse-version=1.0 -V label', 't'],
  ])('reads tar %s', (flags, folder) => expectFolder(shell(`tar -cf - ${flags} -C ${folder} .`), folder));

  it.skipIf(!hasProgram('python3')).each(['GNU', 'PAX'])("reads Python's %s format", (format) => {
    const open = `tarfile.open(fileobj=sys.stdout.buffer, mode='w|', format=tarfile.${format}_FORMAT)`;
    expectFolder(shell(`python3 -c "import sys, tarfile; t = ${open}; t.add('t', '.'); t.close()"`), 't');
  });

  it('reads base-256 numbers', () => {
    const root = read(shell('tar -cf - -H gnu --owner=:4000000000 --mtime=@9000000000 -C t old'));
    expect(root.children.get('old')).toMatchObject({ uid: 4e9, mtime: 9e9 });
  });

  it.skipIf(!hasProgram('setfacl'))('turns the text of --acls into the bytes that Linux holds', () => {
    shell('mkdir -p acl/d; setfacl -m u:54321:r,g:0:rw,d:u:54321:x acl/d');
    const [text, raw] = ['--acls', "--xattrs --xattrs-include='system.*'"].map((flags) =>
      manifestOf(read(shell(`tar -cf - ${flags} -C acl .`))),
    );
    expect(Object.keys(text[0].xattrs)).toHaveLength(2);
    expect(text).toEqual(raw);
  });

  it('stores a socket so that GNU tar has nothing to say', () => {
    const input = archive(dir({ s: special('socket') }));
    const { status, stderr } = spawnSync('tar', ['-xf', '-', '-C', work], { input });
    expect([status, `${stderr}`, fs.statSync(`${work}/s`).size]).toEqual([0, '', 0]);
  });
});
