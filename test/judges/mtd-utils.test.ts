// The drop-ins against Debian's mtd-utils, on the command lines of Buildroot, Yocto, OpenWrt and genimage.
import { chmodSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { SUPERBLOCK } from '../../src/formats/ubifs/layout.js';
import { decodeSuperblock } from '../../src/formats/ubifs/structures/superblock.js';
import { BIN, hasProgram, PROJECT, run, scratch } from '../support/cli.js';
import { inspect } from '../support/images.js';
import { hasKernel } from '../support/judges.js';
import { noise, prose } from '../support/trees.js';

const TOOLS = ['mkfs.jffs2', 'sumtool', 'mkfs.ubifs', 'ubinize'];
const NOBODY = 65534;

const STAGE = `
  mkdir -p root/dev root/bin; cp noise root/bin/busybox; cp prose root/prose; echo secret >root/shadow
  chown 7:8 root/bin/busybox; chmod 4755 root/bin/busybox; ln root/bin/busybox root/bin/sh; chmod 600 root/shadow
  ln -s busybox root/bin/ls; chown -h 3:4 root/bin/ls
  mknod -m 600 root/dev/null c 1 3; mknod -m 660 root/dev/sda b 8 0; mkfifo root/dev/fifo
  chown 9:9 root root/dev; chmod 1750 root; find root -exec touch -h -d @1600000000 {} +`;

/** Runs `script` in the folders `theirs` and `ours`, the second time with symlinks to flashfs first in PATH. */
function runBoth(script, files = {}) {
  const at = scratch();
  chmodSync(at(), 0o777);
  mkdirSync(at('links'));
  for (const name of TOOLS) symlinkSync(BIN, at('links', name));
  for (const [name, content] of Object.entries({ noise: noise(300_000), prose: prose(200_000), ...files }))
    writeFileSync(at(name), content);
  const both = `${STAGE}; mkdir theirs ours; (cd theirs; ${script}); cd ours; PATH=${at('links')}:$PATH; ${script}`;
  // Root's chown would be real.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const { status, stderr } = run('fakeroot', ['sh', '-ec', both], {
    cwd: at(),
    env: { SOURCE_DATE_EPOCH: '' },
    ...user,
  });
  expect(status, stderr).toBe(0);
  const pair = (name) => ['ours', 'theirs'].map((side) => readFileSync(at(side, name)));
  return { at, pair, stderr };
}

function expectSameBytes(lines, files) {
  const { pair } = runBoth(lines.map((line, index) => `${line} -o ${index}`).join('\n'), files);
  for (const [index, line] of lines.entries()) {
    const [ours, theirs] = pair(`${index}`);
    expect(ours.equals(theirs), line).toBe(true);
  }
}

const volume = (name, keys) => `[${name}]\nmode=ubi\nvol_name=${name}\n${keys.replaceAll(' ', '\n')}\n`;
const rootfs = (image) =>
  volume('rootfs', `vol_id=0 vol_type=dynamic vol_alignment=1 vol_flags=autoresize image=${image}`);

const GENIMAGE = `
  flash nand { pebsize = 131072 lebsize = 126976 numpebs = 256 minimum-io-unit-size = 2048
    vid-header-offset = 2048 sub-page-size = 512 }
  image genimage.ubifs { ubifs { max-size = 16M extraargs = "-F" } size = 8M flashtype = nand }
  image empty.ubifs { ubifs {} empty = true size = 4M flashtype = nand }
  image genimage.jffs2 { jffs2 { extraargs = "-n" } flashtype = nand }
  image genimage.ubi { ubi {} flashtype = nand
    partition rootfs { image = genimage.ubifs autoresize = true }
    partition data { size = 1M } }`;

const TABLE = `/run/tty c 666 0 5 4 64 1 2 3\n/run/pipe p 600 1 2 0 0 0 1 2\n/run d 755 0 0 - - - - -
/shadow f 640 0 42 - - - - -\n/ d 755 1 1 - - - - -\n`;

const withoutNumbers = (entries) => entries.map(({ ino, ...entry }) => entry);

describe.skipIf(![...TOOLS, 'fakeroot', 'genimage'].every(hasProgram))('beside mtd-utils', () => {
  it('ubinize writes the same bytes', () => {
    const openwrt = [
      volume('ubootenv', 'vol_id=0 vol_type=dynamic vol_size=1MiB'),
      volume('kernel', 'vol_id=1 vol_type=static image=../noise vol_flags=skip-check'),
      volume('rootfs', 'vol_id=5 vol_type=dynamic image=../prose vol_size=0x100000'),
      volume('rootfs_data', 'vol_id=3 vol_type=dynamic vol_size=1MiB vol_flags=autoresize'),
    ].join('');
    const odd = `; comment\r\n[ Odd ]\nMODE = ubi # comment\nvol_id=010\nvol_name = " a;b" c\nvol_size = 1 MiB
      ; hidden \\\nvol_type=static\nimage=../no\\\nise\n[other]\nmode='ubi'\nvol_id=0\nvol_name=a \\\n  b\nvol_size=1
      [odd]\nvol_id=011`;
    const lines = [
      'ubinize -Q 1 -m 0x800 -p 0x20000 -s 512 ../buildroot.cfg',
      'ubinize -Q 1669635946 -p 256KiB -m 4096 ../openwrt.cfg',
      'ubinize -Q 0xffffffff -p 128KiB -m 2048 -s 2048 -O 512 -e 7 -x 1 ../odd.cfg',
      'ubinize -Q 0 -s 1 -O 0 -p 65536 -m 1 ../openwrt.cfg',
      'ubinize -Q 2 -p 128KiB -m 16 ../openwrt.cfg',
    ];
    expectSameBytes(lines, { 'buildroot.cfg': rootfs('../noise'), 'openwrt.cfg': openwrt, 'odd.cfg': odd });
  });

  it('sumtool writes the same bytes', () => {
    const at = scratch();
    mkdirSync(at('root'));
    const jffs2 = (flags) => run('mkfs.jffs2', ['-d', at('root'), ...flags.split(' ')]).bytes;
    const empty = jffs2('-p');
    writeFileSync(at('root/noise'), noise(200_000));
    for (let index = 0; index < 400; index++) writeFileSync(at(`root/${index}`), prose(index * 3));
    run('setfattr', ['-n', 'user.a', '-v', 'b', at('root/noise')]);
    const lines = [
      'sumtool -e 0x20000 -p -l -n -i ../nand',
      'sumtool -e 0x4000 -b -i ../big',
      'sumtool -i ../plain',
      'sumtool -e 64 -c 16 -p -i ../plain',
      'sumtool -p -i ../empty',
    ];
    const nand = jffs2('-e 0x20000 --with-xattr -p -l -n');
    expectSameBytes(lines, {
      empty,
      nand,
      big: jffs2('-e 0x4000 --pad=0x100000 -b -c 20'),
      plain: jffs2('-f'),
    });
  });

  it.skipIf(!hasKernel)('the recipes give the same files and settings', async () => {
    const script = `
      mkfs.ubifs -d ../root -e 0x1f800 -c 2048 -m 0x800 -x lzo -o buildroot.ubifs
      ubinize -o buildroot.ubi -m 0x800 -p 0x20000 -s 512 ../buildroot.cfg
      mkfs.ubifs -r ../root -o yocto.ubifs -m 4096 -e 253952 -c 4096
      mkfs.ubifs -m 2048 -e 126KiB -c 4096 --space-fixup --compr=zlib --jrn-size=512KiB --squash-uids -o openwrt.ubifs -d ../root
      mkfs.ubifs -m 512 -e 15872 -c 200 -x favor_lzo -X 10 -R 100KiB -f 5 -k test -l 6 -p 2 -D ../table -r ../root flags.ubifs
      genimage --config ../genimage.cfg --rootpath ../root --outputpath . --loglevel 0
      mkfs.jffs2 -e 0x20000 --with-xattr -p -l -n -d ../root -o buildroot.nosummary
      sumtool -e 0x20000 -p -l -n -i buildroot.nosummary -o buildroot.jffs2
      mkfs.jffs2 --root=../root --faketime --output=yocto.jffs2 --pad -l --eraseblock=0x40000 --no-cleanmarkers`;
    const files = { 'buildroot.cfg': rootfs('buildroot.ubifs'), 'genimage.cfg': GENIMAGE, table: TABLE };
    const { at, pair, stderr } = runBoth(script, files);
    expect(stderr).toBe('');

    for (const name of ['buildroot', 'yocto', 'openwrt', 'flags', 'genimage', 'empty']) {
      const [ours, theirs] = pair(`${name}.ubifs`).map((bytes) =>
        decodeSuperblock(bytes.subarray(0, SUPERBLOCK.size)),
      );
      const { uuid, lebCnt, mainLebs, ...settings } = theirs;
      expect(ours, name).toMatchObject(settings);
    }
    for (const name of ['buildroot.jffs2', 'yocto.jffs2', 'genimage.jffs2', 'yocto.ubifs', 'genimage.ubi']) {
      const [ours, theirs] = await Promise.all(pair(name).map((bytes) => inspect(bytes)));
      expect(withoutNumbers(ours.entries), name).toEqual(withoutNumbers(theirs.entries));
    }

    const names = ['buildroot.ubi', 'openwrt.ubifs', 'flags.ubifs'];
    const jobs = names.flatMap((name) =>
      ['ours', 'theirs'].map((side) => `${name.split('.')[1]}:1:${at(side, name)}`),
    );
    const result = run(join(PROJECT, 'test/judges/tools/kernel-mount-each'), jobs);
    expect(result.status, result.stderr).toBe(0);
    const trees = result.json().map(({ before }) => withoutNumbers(before));
    for (const [index, name] of names.entries()) expect(trees[2 * index], name).toEqual(trees[2 * index + 1]);
    expect(trees[0]).toContainEqual(expect.objectContaining({ path: '/dev/sda', type: 'block', major: 8 }));
    expect(trees[0]).toContainEqual(expect.objectContaining({ path: '/bin/sh', uid: 7, nlink: 2 }));
  });
});
