// Edits of what mke2fs makes with each feature, judged by e2fsck. MODEL_STEPS makes the random part longer.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ext2, ext4 } from '../../../src/formats/ext/format.js';
import { editImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { ALL_KEYS, addAllKeys, editEveryFolder, unpacked } from '../../formats/fscrypt/samples.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { exercise, SEED } from '../../support/exercise.js';
import { inspect } from '../../support/images.js';
import { hasKernel, kernelSeesEach } from '../../support/judges.js';
import { expectEntries, noise } from '../../support/trees.js';
import { Workload } from '../../support/workload.js';

const STEPS = Number(process.env.MODEL_STEPS ?? 150);
const SECRET = 'a secret that must not outlive its file';

const VARIANTS = [
  '-t ext4 -g 1024 -O orphan_file,metadata_csum_seed',
  '-t ext4 -g 512 -O ^metadata_csum,uninit_bg,^64bit,^flex_bg,meta_bg,^resize_inode,^huge_file',
  '-t ext4 -O inline_data,ea_inode,quota,project,casefold,large_dir -E quotatype=usrquota:grpquota:prjquota',
  '-t ext4 -O bigalloc,quota -C 4096 -N 800',
  '-t ext4 -O ^has_journal,^extent,^64bit -I 128',
  '-t ext2 -r 0',
];

function expectSound(image) {
  const { status, stdout } = run('e2fsck', ['-fn', image]);
  expect(status, stdout).toBe(0);
  // Like Linux, we leave an extent tree as deep as it has grown.
  expect(stdout).not.toMatch(/(?<!Optimize)\? no/);
}

/** debugfs does not keep quotas, so e2fsck corrects them. */
function madeWithQuotas(flags, ...commands) {
  const result = made(flags);
  result.debugfs(...commands);
  run('e2fsck', ['-fy', result.image]);
  return result;
}

const statOf = (image, path) => run('debugfs', ['-R', `stat ${path}`, image]).stdout;
const contentOf = (at, image, path) => {
  run('debugfs', ['-R', `dump ${path} ${at('dumped')}`, image]);
  return readFileSync(at('dumped'));
};

describe.skipIf(!hasProgram('e2fsck'))('an edit of ext2 or ext4', () => {
  it.each(VARIANTS)('matches the model with %s', (flags) => {
    const image = scratch()('image');
    // Tables that mke2fs leaves uninitialised keep these bytes.
    writeFileSync(image, Buffer.alloc(4 << 20, 0xa5));
    const lazily = flags.includes('-E') ? [] : ['-E', 'nodiscard,lazy_itable_init=1'];
    run('mke2fs', ['-q', '-b', '1024', ...flags.split(' '), ...lazily, image]);
    const device = new Device(flags.includes('ext2') ? ext2 : ext4, readFileSync(image));
    exercise(device, new Workload(device.mount().limits, SEED, 400_000), STEPS);
    writeFileSync(image, device.bytes);
    expectSound(image);
  });

  it.each(VARIANTS)('grows, shrinks and scrubs maps and directories with %s', async (flags) => {
    const { at, image } = madeWithQuotas(flags);
    const long = (index) => `/many/${'N'.repeat(200)}${index}`;
    const expected = Buffer.alloc(400 * 2048 - 1024);
    await editImage(image, (edited) => {
      edited.mkdir('/many', { owner: { uid: 70_000, gid: 5 } });
      edited.writeFile('/striped', '');
      for (let index = 0; index < 400; index++) {
        edited.link('/big', long(index));
        // Out of order, so that extents go before, between and after the others.
        const offset = (((index + 200) * 77) % 400) * 2048;
        expected.set(noise(1024, index + 1), offset);
        edited.write('/striped', offset, noise(1024, index + 1));
      }
      edited.writeFile('/secret', SECRET.repeat(100));
      edited.writeFile('/cut', `kept ${SECRET}`);
      edited.writeFile(`/many/${SECRET}`, SECRET);
    });
    expectSound(image);
    expect(contentOf(at, image, '/striped').equals(expected)).toBe(true);

    await editImage(image, (edited) => {
      edited.mkdir('/moved');
      edited.move('/many', '/moved/many');
      edited.set('/striped', { length: 300_001, owner: { uid: 9, gid: 9 } });
      edited.set('/cut', { length: 4 });
      edited.remove('/secret');
      edited.remove(`/moved/many/${SECRET}`);
      edited.gc({ scrub: true });
    });
    expectSound(image);
    expect(contentOf(at, image, '/striped').equals(expected.subarray(0, 300_001))).toBe(true);
    expect(readFileSync(image).includes(SECRET)).toBe(false);
  });

  it('writes into an unwritten extent, whose other blocks still read as zeros', async () => {
    const { at, image, debugfs } = made('-t ext4');
    debugfs('rm big', 'write /dev/null reserved', 'fallocate reserved 0 29', 'sif reserved size 30720');
    await editImage(image, (edited) => edited.write('/reserved', 5000, Buffer.from('middle')));
    expectSound(image);
    const expected = Buffer.alloc(30_720);
    expected.write('middle', 5000);
    expect(contentOf(at, image, '/reserved').equals(expected)).toBe(true);
    expect(statOf(image, '/reserved').match(/\[u\]/g)).toHaveLength(2);
  });

  it('keeps small files inline, and moves files and directories out as they grow', async () => {
    const { at, image, debugfs } = made('-t ext4 -O inline_data');
    debugfs('mkdir a', 'mkdir b', 'mkdir a/c');
    await editImage(image, (edited) => {
      edited.writeFile('/a/small', 'x'.repeat(100));
      edited.set('/a/small', { xattrs: { 'user.a': noise(80) } });
      edited.writeFile('/a/grown', 'start');
      edited.write('/a/grown', 3000, Buffer.from('end'));
      edited.move('/a/c', '/b/c');
      for (let index = 0; index < 9; index++) edited.symlink('target', `/b/link-${index}`);
    });
    expectSound(image);
    expect(statOf(image, '/a/small')).toContain('Size of inline data: 100');
    expect(statOf(image, '/a')).toContain('inline data');
    expect(contentOf(at, image, '/a/grown').toString()).toBe(`start${'\0'.repeat(2995)}end`);
  });

  it('gives a large xattr an inode, which quotas count and removal frees', async () => {
    const { image } = madeWithQuotas('-t ext4 -O ea_inode,quota');
    const value = noise(40_000);
    await editImage(image, (edited) => {
      edited.set('/big', { xattrs: { 'user.large': value, 'user.zeros': new Uint8Array(3000) } });
      edited.writeFile('/gone', '');
      edited.set('/gone', { xattrs: { 'user.large': value } });
      edited.set('/big', {
        owner: { uid: 7, gid: 7 },
        xattrs: { 'user.zeros': null, 'user.small': noise(900) },
      });
      edited.remove('/gone');
    });
    expectSound(image);
    const listed = run('debugfs', ['-R', 'ea_list /big', image]).stdout;
    expect(listed.match(/user\.\w+ \(\d+\)/g).sort()).toEqual(['user.large (40000)', 'user.small (900)']);
  });

  it('passes on flags and projects, and hashes folded names', async () => {
    const { image } = madeWithQuotas(
      '-t ext4 -O casefold,project,quota -E encoding_flags=strict',
      'mkdir folded',
      'sif folded flags 0x600800c0',
      'sif folded projid 7',
    );
    await editImage(image, (edited) => {
      edited.mkdir('/folded/Sub');
      // Folding makes each name longer than a name can be.
      for (let index = 0; index < 20; index++) edited.writeFile(`/folded/sub/${'É'.repeat(100)}${index}`, '');
      edited.remove(`/folded/SUB/${'é'.repeat(100)}3`);
      expect(() => edited.link('/big', '/folded/link')).toThrow(/another quota project/);
      expect(() => edited.mkdir(Buffer.from('/folded/\xff', 'latin1'))).toThrow(/valid UTF-8/);
      edited.move('/big', '/folded/big');
    });
    expectSound(image);
    expect(statOf(image, '/folded/Sub')).toMatch(/Flags: 0x600810c0.*Project: +7/s);
    expect(statOf(image, '/folded/big')).toMatch(/Project: +7/);
  });

  it('unshares a block before writing it, and frees only what no other file has', async () => {
    const { at, image, debugfs, blockOf } = made('-t ext4 -O ^has_journal,^metadata_csum,^flex_bg');
    const first = blockOf('/big', 0);
    const share = (name) => [
      `write /dev/null ${name}`,
      ...[`block[0] ${0x1f30a}`, 'block[4] 30', `block[5] ${first}`, 'size 30000', 'blocks 60'].map(
        (field) => `sif ${name} ${field}`,
      ),
    ];
    debugfs(...share('written'), ...share('cut'), ...share('kept'), 'feature shared_blocks');
    expectSound(image);
    await editImage(image, (edited) => {
      edited.write('/written', 2000, Buffer.alloc(100, 1));
      edited.set('/cut', { length: 1500 });
      edited.remove('/big');
      edited.writeFile('/new', noise(100_000, 2));
      edited.gc({ scrub: true });
    });
    expectSound(image);
    const original = Buffer.from(noise(30_000));
    expect(contentOf(at, image, '/kept').equals(original)).toBe(true);
    expect(contentOf(at, image, '/cut').equals(original.subarray(0, 1500))).toBe(true);
    expect(contentOf(at, image, '/written').equals(original.fill(1, 2000, 2100))).toBe(true);
    await editImage(image, (edited) =>
      ['/written', '/cut', '/kept'].forEach((path) => void edited.remove(path)),
    );
    expectSound(image);
  });

  it('refuses by name to change a verity file or a read-only image', async () => {
    const { image, debugfs } = made('-t ext4 -O verity');
    debugfs('sif big flags 0x180000');
    const write = (edited) => edited.write('/big', 0, noise(1));
    await expect(editImage(image, write)).rejects.toThrow(/fs-verity/);
    await editImage(image, (edited) => edited.remove('/big'));
    expectSound(image);
    debugfs('feature read-only');
    await expect(editImage(image, (edited) => edited.mkdir('/new'))).rejects.toThrow(/feature read-only/);
  });
});

it.skipIf(!hasKernel)('has Linux read and go on writing what we added to encrypted directories', async () => {
  const at = scratch();
  const disks = [];
  for (const [name, blockSize] of Object.entries({ ext4: 1024, 'ext4-unindexed': 2048 })) {
    const path = at(name);
    writeFileSync(path, unpacked(`${name}.img`));
    await editEveryFolder(path, name, 't'.repeat(blockSize - 3));
    await editImage(path, (locked) => {
      const { path: first } = locked.list('/v2-lblk64-folded').find(({ type }) => type === 'file');
      expect(() => locked.write(first, 0, noise(1))).toThrow(/needs --key/);
      expect(() => locked.mkdir('/v2-lblk64-folded/plain')).toThrow(/needs --key/);
      locked.remove(first);
      locked.gc({ scrub: true });
    });
    expectSound(path);
    expect(readFileSync(path).includes('nothing to report')).toBe(false);
    const { entries } = await inspect(path, { key: ALL_KEYS });
    const churn =
      'mkdir v2-lblk64-folded/churn; churn v2-lblk64-folded/churn 1 50; rm -r v2-lblk64-folded/churn';
    disks.push({
      path,
      entries,
      script: [...addAllKeys(), 'test -f v2-lblk64-folded/NEW/äDDED', churn].join('; '),
    });
  }
  for (const [index, tree] of kernelSeesEach(at, disks).entries()) {
    expectEntries(disks[index].entries, tree, ['mtime']);
    expectSound(disks[index].path);
  }
});
