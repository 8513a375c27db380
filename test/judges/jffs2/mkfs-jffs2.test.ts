import {
  chmodSync,
  cpSync,
  linkSync,
  mkdirSync,
  readFileSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, it } from 'vitest';
import { flashfs, hasProgram, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { inspect, structuresOf } from '../../support/images.js';
import { hasKernel, kernelSees } from '../../support/judges.js';
import { expectEntries, noise, prose } from '../../support/trees.js';

const TABLE = `# path type mode uid gid major minor start inc count
/nodes d 755 0 0 - - - - -
/nodes/console c 620 0 5 5 1 - - -
/nodes/ttyS c 666 0 0 4 64 0 1 4
/nodes/mtd c 640 0 0 90 0 1 2 3
/nodes/one b 640 0 6 7 0 3 1 1
/nodes/stopped c 600 0 0 10 7 - - 4
/nodes/pipe p 600 1 2 0 0 0 1 2
/no/parent c 600 0 0 1 3
/data/tool f 4751 10 20 - - - - -
/data/empty c 600 0 0 1 9
/data/link l 777 3 4
/data d 1777 7 8
`;

function prepare() {
  const at = scratch();
  cpSync(SAMPLE_TREE, at('root'), { recursive: true, verbatimSymlinks: true });
  mkdirSync(at('root/data'));
  const files = { noise: noise(150_000), prose: prose(90_000), tool: 'x', empty: '' };
  Object.entries(files).forEach(([name, content], index) => {
    writeFileSync(at('root/data', name), content);
    utimesSync(at('root/data', name), 1e9 + index, 1e9 + index);
  });
  linkSync(at('root/data/prose'), at('root/twin'));
  symlinkSync('noise', at('root/data/link'));
  chmodSync(at('root/data/tool'), 0o6777);
  chmodSync(at('root'), 0o700);
  run('chown', ['12:34', at('root/data/noise')]);
  run('setfattr', ['-n', 'user.a', '-v', 'b', at('root/data/noise')]);
  run('setfattr', ['-n', 'security.selinux', '-v', 'label', at('root/data/prose')]);
  run('setfacl', ['-m', 'u:5:r', at('root/data/prose')]);
  writeFileSync(at('table'), TABLE);
  return at;
}

function build(at, line, tool) {
  const args = line.split(' ');
  const options = { cwd: at(), env: { SOURCE_DATE_EPOCH: '' } };
  const result =
    tool === 'real' ? run('mkfs.jffs2', args, options) : flashfs(['mkfs.jffs2', ...args], options);
  expect(result.status, result.stderr).toBe(0);
  return /\bout\b/.test(line) ? readFileSync(at('out')) : result.bytes;
}

async function describeImage(bytes) {
  const { entries, errors, info } = await inspect(bytes);
  const records = await structuresOf(bytes);
  const markers = records
    .filter(({ kind }) => kind === 'cleanmarker')
    .map(({ offset, length }) => [offset, length]);
  return {
    entries: entries.map(({ ino, ...entry }) => entry),
    errors,
    endian: info.geometry.endian,
    markers,
  };
}

describe.skipIf(!hasProgram('mkfs.jffs2'))('mkfs.jffs2', () => {
  it.each([
    ['Buildroot, NOR', '-e 0x20000 --with-xattr --pad=0x200000 -l -d root -o out'],
    ['Buildroot, NAND', '-e 0x4000 --with-xattr -p -b -s 0x1000 -n -d root -o out'],
    [
      'Yocto',
      '--root=root --faketime --output=out --pad --little-endian --eraseblock=0x40000 --no-cleanmarkers',
    ],
    [
      'OpenWrt',
      '--pad --big-endian --squash-uids -v -X rtime --compression-mode=size -x zlib -e 64KiB -o out -d root',
    ],
    ['defaults', '-r root'],
    ['clusters', '-qnbfp1000004 -e128 -rroot'],
    ['abbreviations', '--ro root --era=1MiB --big --pad=03000001 --squash-p --with-s'],
    ['a device table', '-r root -D table -f -q -p'],
    ['long markers', '-r root -c 30 -e 4 --pad=500000 -m none --with-posix-acl'],
    ['LZO', '-r root -X lzo -m favourlzo -t -p 0x100000'],
    ['priorities', '-r root -y 90:rtime -s 1056 -e 0x2100 -n --pad=0x84000'],
    ['large pages', '-r root -s 16384 -U -l -b --pad=0'],
  ])('gives the same tree, byte order, markers and padded size: %s', async (_, line) => {
    const at = prepare();
    const [real, ours] = [build(at, line, 'real'), build(at, line, 'ours')];
    expect(await describeImage(ours)).toEqual(await describeImage(real));
    if (/ -p|--pad(?!=0$)|fp/.test(line)) expect(ours.length).toBe(real.length);
    writeFileSync(at('ours'), ours);
    const order = ours[0] === 0x19 ? '-b' : '-l';
    expect(run('jffs2dump', [order, '-c', at('ours')]).stdout).toMatch(/^(?!.*Wrong).*Dirent/s);
  });

  it('writes a tail that adds to an image of the real tool', async () => {
    const at = prepare();
    mkdirSync(at('more/added'), { recursive: true });
    writeFileSync(at('more/added/file'), prose(9000));
    const base = build(at, '-r root -f -p -o out', 'real');
    const [real, ours] = ['real', 'ours'].map((tool) =>
      Buffer.concat([base, build(at, '-r more -f -p -iout', tool)]),
    );
    expect(await describeImage(ours)).toEqual(await describeImage(real));
  });

  it.skipIf(!hasKernel)('gives an image in which Linux sees what we read in the real one', async () => {
    const at = prepare();
    const line = '-r root -D table -f -s 1056 -X lzo -m size --with-xattr --pad=0x100000';
    writeFileSync(at('ours'), build(at, line, 'ours'));
    expectEntries(kernelSees('jffs2', at('ours')), (await inspect(build(at, line, 'real'))).entries);
  });
});
