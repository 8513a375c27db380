// What `stat` and `diff -u` print, judged by the programs whose forms they are.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../../src/base/random.js';
import { aclToLines } from '../../../src/engine/metadata/acl-text.js';
import { capabilitiesToText, withCapabilities } from '../../../src/engine/metadata/capabilities.js';
import { buildImage, openImage } from '../../../src/node/index.js';
import { BIN, flashfs, hasProgram, run, scratch } from '../../support/cli.js';
import { buildBytes, saved } from '../../support/images.js';
import { dir, file, prose } from '../../support/trees.js';

const hasTools = ['fakeroot', 'getcap', 'getfacl', 'patch', 'script', 'setfattr'].every(hasProgram);

describe.skipIf(!hasTools)('text forms', () => {
  it('prints capabilities as getcap does', () => {
    const at = scratch();
    const texts = [
      '=',
      '=ep',
      'cap_net_raw,cap_chown+ep',
      '=eip cap_kill-i cap_bpf-eip',
      '41,63+p cap_kill+i',
      '50+ep',
    ];
    const values = texts.map((text) => Buffer.from(withCapabilities(undefined, text.split(' '))));
    const random = new Random(1);
    for (let count = 0; count < 20; count++)
      values.push(Buffer.concat([Buffer.from([count % 2, 0, 0, 2]), random.bytes(16)]));
    values.push(Buffer.from(`0100000300200000${'0'.repeat(24)}e8030000`, 'hex'));
    const script = values.map(
      (value) => `setfattr -n security.capability -v 0x${value.toString('hex')} f; getcap -n f`,
    );
    writeFileSync(at('f'), '');
    const { stdout } = run('fakeroot', ['sh', '-c', script.join('\n')], { cwd: at() });
    expect(values.map((value) => `f ${capabilitiesToText(value)}\n`).join('')).toBe(stdout);
  });

  it('prints ACLs as getfacl -n does', () => {
    const script = `touch f; setfacl -m u:1000:rwx,g:20:r,g::rw,m::r f
      getfattr --only-values -n system.posix_acl_access f >value; getfacl -nc f`;
    const at = scratch();
    const { stdout } = run('sh', ['-c', script], { cwd: at() });
    expect(`${aclToLines(readFileSync(at('value'))).join('\n')}\n\n`).toBe(stdout);
  });

  it('writes a patch that turns one tree into the other', async () => {
    const long = prose(20_000).toString();
    const numbered = (word) => Array.from({ length: 1500 }, (_, line) => `${word} ${line}\n`).join('');
    const versions = {
      edited: [long, `first\n${long.slice(0, 9000)}middle${long.slice(9100)}`],
      rewritten: [numbered('old'), numbered('new')],
      'no newline': ['a\nb', 'a\nb\n'],
      'crlf "\\\té\n': ['a\r\nb\r\n', 'a\r\nc\rd\r\n'],
      latin1: [Buffer.from('\xe9\n', 'latin1'), Buffer.from('\xe8\n', 'latin1')],
      headers: ['-- a\n\n', '++ b\n\n\\ c'],
      filled: ['', '\n'],
      emptied: ['x', ''],
      added: [undefined, 'new'],
      removed: ['old\n', undefined],
    };
    const [before, after] = [0, 1].map((side) => {
      const present = Object.entries(versions).filter(([, contents]) => contents[side] !== undefined);
      const files = present.map(([name, contents]) => [name, file(contents[side])]);
      return saved(buildBytes('jffs2', dir({ etc: dir(Object.fromEntries(files)) })));
    });
    const at = scratch();
    (await openImage(before)).extract(at());
    const script = '"$0" "$1" diff -u "$2" "$3" | patch -p1 --binary --fuzz=0';
    const patched = run('sh', ['-c', script, process.execPath, BIN, before, after], { cwd: at() });
    expect(patched.status, patched.stdout + patched.stderr).toBe(0);
    expect(flashfs(['diff', '--ignore', 'mtime,owner,mode', at(), after])).toMatchObject({
      stdout: '',
      status: 0,
    });
  });

  it('escapes a patch on a terminal', () => {
    const [before, after] = ['a\n', '\x1b[2J\tb\n'].map((text) =>
      saved(buildBytes('jffs2', dir({ f: file(text) }))),
    );
    const command = `NO_COLOR=1 '${process.execPath}' '${BIN}' diff -u '${before}' '${after}'`;
    expect(run('script', ['-qc', command, '/dev/null']).stdout).toContain('+\\x1b[2J\tb');
  });

  it("reads a folder's xattrs around what is excluded", async () => {
    const at = scratch();
    run('sh', ['-c', 'mkdir -p root/a root/b; setfattr -n user.x -v 1 root root/a root/b'], { cwd: at() });
    await buildImage(at('image'), { type: 'jffs2', source: at('root'), xattrs: true, exclude: 'b' });
    const image = await openImage(at('image'));
    expect(image.list().map(({ path, xattrs }) => [path, xattrs])).toEqual([['/a', { 'user.x': '31' }]]);
    expect(image.details('/').xattrsText).toEqual({ 'user.x': '1' });
  });
});
