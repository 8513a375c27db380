import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, editImage, openImage } from '../../src/node/index.js';
import { BIN, flashfs, run, scratch } from '../support/cli.js';

/** A folder `s` with the files `a` and `b`, and a shell beside it in which `flashfs` is the command. */
function workplace() {
  const at = scratch();
  mkdirSync(at('s'));
  for (const name of ['a', 'b']) writeFileSync(at('s', name), name);
  const env = { NODE: process.execPath, BIN };
  const sh = (script) =>
    run('sh', ['-ec', `flashfs() { "$NODE" "$BIN" "$@"; }\n${script}`], { cwd: at(), env });
  const entries = (image = 'i') => {
    const listed = flashfs(['ls', '-R', '--json', at(image)]).json();
    return Object.fromEntries(listed.map((entry) => [entry.pathHex ?? entry.path, entry]));
  };
  return { at, sh, entries };
}

const QUIET = { status: 0, stderr: '' };
const hexOf = (text) => Buffer.from(text, 'latin1').toString('hex');

describe('an option that is given twice', () => {
  it.each(['mkfs -t jffs2 --devtable 1 --devtable 2 s i', 'mkfs.jffs2 -D 1 -D 2 -r s -o i'])(
    'adds up device tables: %s',
    (line) => {
      const { sh, entries } = workplace();
      const tables = "echo '/a f 600 0 0' >1; echo '/null c 666 0 0 1 3' >2";
      expect(sh(`${tables}; flashfs ${line}`)).toMatchObject(QUIET);
      expect(entries()).toMatchObject({ '/a': { mode: '0600' }, '/null': { major: 1, minor: 3 } });
    },
  );

  it('joins fs_config and file_contexts files', () => {
    const { sh, entries } = workplace();
    const result = sh(`
      printf '/ 0 0 755\\na 1 1 600\\nb 1 1 600' >c1; echo 'b 2 2 640' >c2
      echo '/a u:r:a:s0' >f1; echo '/.* u:r:rest:s0' >f2
      flashfs mkfs -t jffs2 --fs-config c1 --fs-config c2 --file-contexts f1 --file-contexts f2 s i`);
    expect(result).toMatchObject(QUIET);
    expect(entries()).toMatchObject({
      '/a': { uid: 1, xattrs: { 'security.selinux': hexOf('u:r:a:s0\0') } },
      '/b': { uid: 2, xattrs: { 'security.selinux': hexOf('u:r:rest:s0\0') } },
    });
  });

  it('is an array or one path in the library', async () => {
    const { at, sh, entries } = workplace();
    sh("echo '/p p 600 0 0' >1; echo '/q p 600 0 0' >2");
    await buildImage(at('i'), { type: 'jffs2', devtable: [at('1'), at('2')], fsConfig: [] });
    await buildImage(at('j'), { type: 'jffs2', devtable: at('1') });
    expect(Object.keys(entries('i'))).toEqual(['/p', '/q']);
    expect(Object.keys(entries('j'))).toEqual(['/p']);
  });

  it('adds up lists', () => {
    const { sh } = workplace();
    const result = sh(`
      flashfs mkfs -t yaffs2 --size 2M --erase-size 128K --bad-blocks 3 --bad-blocks 5,3 --owner 5:5 s i
      touch -t 200001010000 s/a; flashfs diff --ignore owner --ignore mtime s i
      flashfs info --json i`);
    expect(result).toMatchObject(QUIET);
    expect(result.json().badBlocks).toEqual([3, 5]);
  });

  it('otherwise takes the last value, and warns if another is dropped', () => {
    const { sh, entries } = workplace();
    const { stderr } = sh(`
      flashfs mkfs -t yaffs2 --erase-size 128k --erase-size 0x20000 --size 2M --owner 1:1 --owner 2:2 s i
      echo 'set /a -m 600 -m 640 --xattr user.a=1 --xattr user.b=2 --xattr user.a=3' | flashfs edit i -
      flashfs mkfs.jffs2 -r s -o j -e 64 -e 64KiB -b -l`);
    expect(stderr.trim().split('\n')).toEqual([
      "flashfs: warning: '--owner 2:2' overrides '--owner 1:1', which has no effect",
      "flashfs: warning: standard input:1: '--mode 640' overrides '--mode 600', which has no effect",
      'flashfs: warning: the xattr user.a is given two values; the last one is used',
      "flashfs: warning: '--little-endian' overrides '--big-endian', which has no effect",
    ]);
    expect(entries()['/a']).toMatchObject({
      uid: 2,
      mode: '0640',
      xattrs: { 'user.a': '33', 'user.b': '32' },
    });
  });
});

describe('input that would have no effect', () => {
  it.each([
    ["echo 'put - /c' | flashfs edit i -", 'only one input can be -'],
    ['flashfs mkfs -t jffs2 --devtable s/a --devtable i s i', 'the device table'],
    ['flashfs mkfs -t jffs2 --devtable - - j <i', 'only one input can be -'],
    ["echo 'mknod /p p 4' | flashfs edit i -", 'needs a major and a minor number'],
    ['flashfs replay --list i -o j', '--list writes nothing'],
    ['flashfs set i /a --xattr user.a=0sA', 'write base64'],
  ])('is refused: %s', async (line, message) => {
    const { at, sh } = workplace();
    await buildImage(at('i'), { type: 'jffs2', source: at('s') });
    const { status, stderr } = sh(line);
    expect(stderr).toContain(message);
    expect(status).not.toBe(0);
  });
});

describe.runIf(process.platform === 'linux')('an argument that is not UTF-8', () => {
  const LATIN = String.raw`e=$(printf '\351')`;

  it('keeps its bytes in names, link targets and xattrs', () => {
    const { sh, entries } = workplace();
    const result = sh(`${LATIN}
      flashfs mkfs -t f2fs s i; flashfs put i s/a /n$e; flashfs put i s/b /n\ufffd
      flashfs ln -s i "é$e" /l; flashfs set i /n$e --xattr=user.$e=$e
      flashfs cat i /n$e /n\ufffd`);
    expect(result).toMatchObject({ ...QUIET, stdout: 'ab' });
    const found = entries();
    expect(found['/l'].targetHex).toBe('c3a9e9');
    expect(found['2f6ee9'].xattrs).toEqual({ 'user.\\xe9': 'e9' });
  });

  it('keeps its bytes in host paths and an ext label', () => {
    const { at, sh } = workplace();
    const result = sh(`${LATIN}
      mv s s$e; mkdir d$e; cd d$e; echo '/a f 600 0 0' >t$e; ln -s i$e link
      flashfs mkfs -t ext3 --label L$e --devtable t$e ../s$e link
      flashfs put i$e t$e /; flashfs extract i$e x$e
      cmp t$e x$e/t$e; cp i$e ../i; ls`);
    expect(result.status, result.stderr).toBe(0);
    expect(result.bytes.toString('latin1')).toBe('i\xe9\nlink\nt\xe9\nx\xe9\n');
    const LABEL_AT = 1024 + 120;
    expect(readFileSync(at('i')).toString('hex', LABEL_AT, LABEL_AT + 3)).toBe('4ce900');
  });

  it.each([
    ['flashfs mkfs -t f2fs --label $e i', 'is not UTF-8'],
    ['flashfs ls no$e', String.raw`cannot read no\xe9`],
    [
      'export npm_lifecycle_event=npx npm_lifecycle_script=flashfs; flashfs ls $e',
      'its original bytes are lost',
    ],
  ])('is named in a refusal: %s', (line, message) => {
    expect(workplace().sh(`${LATIN}; ${line}`).stderr).toContain(message);
  });
});

describe('an xattr that Linux interprets', () => {
  const NET_RAW = `0100000200200000${'00'.repeat(12)}`;
  const ACL = '0200000001000600ffffffff020004002100000004000000ffffffff10000400ffffffff20000000ffffffff';

  async function stored(name, value) {
    const { at } = workplace();
    await buildImage(at('i'), { type: 'yaffs2', source: at('s') });
    await editImage(at('i'), (image) => image.set('/a', { xattrs: { [name]: value } }));
    const image = await openImage(at('i'));
    const { xattrs } = image.stat('/a');
    image.close();
    return xattrs[name];
  }

  // The binary values are what setcap and setfacl store.
  it.each([
    ['security.capability', 'cap_net_raw+ep', NET_RAW],
    ['security.capability', '= CAP_NET_RAW+ep\n', NET_RAW],
    ['security.capability', 'cap_chown,cap_kill=p cap_bpf+i', '0000000221000000000000000000000080000000'],
    ['security.capability', Buffer.from(NET_RAW, 'hex'), NET_RAW],
    ['system.posix_acl_access', 'u::rw-,u:33:r--,g::---,m::r--,o::---', ACL],
    ['security.selinux', 'u:r:a:s0', hexOf('u:r:a:s0\0')],
    ['security.selinux', Buffer.from('u:r:a:s0'), hexOf('u:r:a:s0')],
    ['user.capability', 'cap_net_raw+ep', hexOf('cap_net_raw+ep')],
  ])('is stored as Linux reads it: %s=%s', async (name, value, expected) => {
    expect(await stored(name, value)).toBe(expected);
  });

  it.each([
    ['security.capability', 'cap_nonsense+ep'],
    ['security.capability', ''],
    ['security.capability', Buffer.from(NET_RAW.slice(0, -2), 'hex')],
    ['system.posix_acl_access', 'u:33:rwx'],
    ['system.posix_acl_access', Buffer.from(ACL.slice(0, -16), 'hex')],
  ])('is refused if Linux would refuse it: %s=%s', async (name, value) => {
    await expect(stored(name, value)).rejects.toMatchObject({ code: 'invalid' });
  });
});
