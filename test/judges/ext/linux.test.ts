import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ext3 } from '../../../src/formats/ext/format.js';
import { editImage, openImage, repairImage, replayImage } from '../../../src/node/index.js';
import { flashfs, hasProgram, PROJECT, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { Device, errorsOf } from '../../support/device.js';
import { editWithEveryCommand } from '../../support/every-command.js';
import { buildBytes, inspect } from '../../support/images.js';
import { corpus, corpusImage, hasCorpus, hasKernel, imagesIn, kernelSeesEach } from '../../support/judges.js';
import { dir, expectEntries, file, manifestOf, noise, prose, variedTree } from '../../support/trees.js';

const MIB = 1 << 20;

function tool(name, ...args) {
  const { status, stdout, stderr } = run(name, args);
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

function expectFsckPasses(path, ...flags) {
  const lines = tool('e2fsck', '-fn', ...flags, path)
    .trim()
    .split('\n');
  expect(lines.slice(0, -1).filter((line) => !line.startsWith('Pass '))).toEqual([]);
}

const debugfs = (path, ...commands) =>
  run('debugfs', ['-w', '-f', '-', path], { input: commands.join('\n') });

function largeTree(limits) {
  const tree = variedTree(limits);
  const names = Array.from({ length: 2500 }, (_, n) => [`größe-${n}-${'x'.repeat(n % 90)}`, file('')]);
  tree.children.set('wide', dir(Object.fromEntries(names)));
  tree.children.set(
    'far',
    file('', { size: 70 * MIB, content: () => [{ offset: 69 * MIB, bytes: noise(9000) }] }),
  );
  tree.children.set(
    'late',
    file('x', { mtime: 2 ** 32 + 5, uid: 100_000, xattrs: { 'user.long': prose(700) } }),
  );
  return tree;
}

describe.skipIf(!hasKernel || !hasProgram('e2fsck'))('Linux and e2fsck', () => {
  it.skipIf(!hasCorpus)('see all of each corpus image without its journal after our replay', async () => {
    const at = scratch();
    const images = [...corpus('ext3'), ...corpus('ext4')];
    expect(images).not.toEqual([]);
    for (const { name, bytes } of images) {
      writeFileSync(at(name), bytes());
      expect(await replayImage(at(name))).not.toEqual([]);
      const once = readFileSync(at(name));
      expect(await replayImage(at(name))).toEqual([]);
      expect(readFileSync(at(name)).equals(once)).toBe(true);
      expectFsckPasses(at(name));
    }
    const trees = kernelSeesEach(
      at,
      images.map(({ name }) => ({ path: at(name), options: 'ro,noload' })),
    );
    for (const [index, { manifest }] of images.entries()) expectEntries(trees[index], manifest.entries);
  });

  it('accept our fresh images; Linux writes to them, and we recover the result', async () => {
    const at = scratch();
    const builds = [
      [{}, variedTree(ext3.limits)],
      [
        { blockSize: 1024, size: 40 * MIB, features: ['resize_inode'], journalMode: 'journal' },
        largeTree(ext3.limits),
      ],
      [{ blockSize: 2048, inodeSize: 128, size: 16 * MIB + 2048, label: 'data' }, variedTree(ext3.limits)],
    ];
    for (const [index, [options, tree]] of builds.entries()) {
      writeFileSync(at(`${index}`), buildBytes('ext3', tree, options));
      expectFsckPasses(at(`${index}`));
    }
    const script = 'mkdir used; churn used 1 100';
    const trees = kernelSeesEach(
      at,
      builds.map((_, index) => ({ path: at(`${index}`), script, cut: true })),
    );
    for (const [index, [, tree]] of builds.entries()) {
      expectEntries(
        trees[index].filter(({ path }) => !path.startsWith('/used')),
        manifestOf(tree),
      );
      const { entries, problems, info } = await inspect(at(`${index}`));
      expectEntries(entries, trees[index]);
      expect([problems, info.needsReplay]).toEqual([[], true]);
    }
  });

  it.skipIf(!hasCorpus)('accept a corpus image that was edited with every command', () => {
    const at = scratch();
    const { bytes, manifest } = corpusImage('ext3', 'ext3-ordered');
    writeFileSync(at('image'), bytes());
    const expected = editWithEveryCommand(at, at('image'), manifest.entries, 4 * MIB, ext3.limits);
    expectFsckPasses(at('image'));
    expectEntries(kernelSeesEach(at, [{ path: at('image') }])[0], expected);
  });

  it('recover a journal that we cut off, with revokes and an escaped block, as we do', async () => {
    const at = scratch();
    const options = { size: 8 * MIB, blockSize: 1024, journalMode: 'journal' };
    const device = Device.build({ format: ext3, options }, dir({ old: file(prose(9000)) }));
    const fs = device.edit();
    const attributes = { type: 'file', mode: 0o600, uid: 1, gid: 2, atime: 9, mtime: 9, ctime: 9 };
    for (let round = 0; round < 12; round++) {
      fs.create(`/file${round}`, attributes);
      fs.write(`/file${round}`, 0, Buffer.concat([Buffer.from('c03b3998', 'hex'), noise(100_000, round)]));
      fs.editor.sync();
      if (round % 3 === 1) fs.remove(`/file${round}`);
    }
    fs.create('/uncommitted', attributes);
    for (const name of ['ours', 'e2fsck', 'linux']) writeFileSync(at(name), device.bytes);
    const steps = await replayImage(at('ours'));
    expect(steps.flatMap(({ revokes }) => revokes)).not.toEqual([]);
    expect(steps.flatMap(({ blocks }) => blocks)).toContainEqual(
      expect.objectContaining({ escaped: true, path: '/file11' }),
    );
    tool('e2fsck', '-y', '-E', 'journal_only', at('e2fsck'));
    const { entries } = await inspect(device.bytes);
    expect(entries.filter(({ type }) => type === 'file')).toHaveLength(9);
    const disks = [
      { path: at('linux') },
      ...['ours', 'e2fsck'].map((name) => ({ path: at(name), options: 'ro,noload' })),
    ];
    for (const tree of kernelSeesEach(at, disks)) expectEntries(entries, tree);
    for (const name of ['linux', 'ours']) expectFsckPasses(at(name));
  });
});

describe.skipIf(!hasProgram('e2fsck'))('e2fsprogs', () => {
  const made = (...flags) => {
    const at = scratch();
    writeFileSync(at('big'), noise(700_000));
    tool('mke2fs', '-q', '-F', ...flags, '-d', SAMPLE_TREE, at('image'), '40M');
    const names = Array.from({ length: 300 }, (_, n) => `write /dev/null größe-${n}`);
    debugfs(at('image'), `write ${at('big')} big`, 'punch big 3 9', 'mkdir wide', 'cd wide', ...names);
    run('e2fsck', ['-fyD', at('image')]);
    return { at, image: at('image') };
  };

  it.each(['ext3', 'ext4'])("finds nothing wrong after we finish the orphans of Linux's %s", async (type) => {
    const at = scratch();
    writeFileSync(at('image'), imagesIn(join(PROJECT, 'samples/images', type))[0].bytes());
    expect(await replayImage(at('image'))).toContainEqual(
      expect.objectContaining({ kind: 'unlinked-inode' }),
    );
    expectFsckPasses(at('image'));
  });

  it.each([
    '-t ext2 -r 0 -b 1024',
    '-t ext3 -O meta_bg,^resize_inode -b 1024 -g 512',
    '-t ext4 -O ^metadata_csum,uninit_bg,^64bit,^flex_bg -b 1024',
    '-t ext4 -O bigalloc -b 1024 -C 16384',
    '-t ext4 -O inline_data,metadata_csum_seed,sparse_super2,mmp -b 2048',
    '-t ext4 -O casefold,large_dir,quota -b 4096',
    '-t ext4 -O ^has_journal,^metadata_csum -b 65536',
  ])('makes an image with %s that we read, and whose truncated orphan we finish', async (flags) => {
    const { image } = made(...flags.split(' '));
    const { entries, problems } = await inspect(image);
    expect(problems).toEqual([]);
    const { ino } = entries.find(({ path }) => path === '/big');
    const opened = await openImage(image);
    const before = Buffer.from(opened.readFile('/big'));
    expect(before.subarray(-999)).toEqual(noise(700_000).subarray(-999));
    expect(String(opened.readFile('/etc/passwd'))).toBe(
      readFileSync(join(SAMPLE_TREE, 'etc/passwd'), 'utf8'),
    );
    expect(opened.stat('/wide/größe-299').size).toBe(0);
    opened.close();
    if (flags.includes('mmp')) return;
    debugfs(image, 'sif big size 20000', `ssv last_orphan ${ino}`);
    expect(await replayImage(image)).toMatchObject([{ kind: 'truncation', paths: ['/big'] }]);
    expectFsckPasses(image);
    expect(run('debugfs', ['-R', 'cat big', image]).bytes).toEqual(before.subarray(0, 20_000));
  });

  it.each(['legacy', 'tea', 'half_md4'])(
    'accepts what we add to directories hashed with %s',
    async (hash) => {
      for (const flags of [1, 2]) {
        const at = scratch();
        tool('mke2fs', '-q', '-t', 'ext3', '-b', '1024', at('image'), '8M');
        debugfs(at('image'), `ssv def_hash_version ${hash}`, `ssv flags ${flags}`);
        await editImage(at('image'), (image) => {
          for (let n = 0; n < 900; n++) image.writeFile(`/é${n}${'x'.repeat(n % 200)}`, '');
          for (let n = 0; n < 900; n += 3) image.remove(`/é${n}${'x'.repeat(n % 200)}`);
        });
        expectFsckPasses(at('image'));
      }
    },
  );

  it.each(['ext3', 'ext4'])('accepts our repair of the bitmaps and counts of %s', async (type) => {
    const { image } = made('-t', type, '-b', '1024');
    const block = tool('debugfs', '-R', 'bmap big 0', image).trim();
    debugfs(
      image,
      `freeb ${block}`,
      'setb 30000',
      'freei big',
      'sif big links_count 5',
      'sif big blocks 2',
      'set_bg 1 used_dirs_count 9',
    );
    const { findings } = await repairImage(image);
    expect([...new Set(findings.filter(({ repaired }) => repaired).map(({ code }) => code))]).toEqual(
      expect.arrayContaining(['block-bitmap', 'inode-bitmap', 'link-count', 'block-count', 'group-count']),
    );
    expect(findings.filter(({ repaired }) => !repaired)).toEqual([]);
    expectFsckPasses(image);
  });

  it('finishes, as we do, a deletion that took several transactions and was cut off', () => {
    const at = scratch();
    // Small groups give a file more bitmaps than one step may change.
    tool(
      'mke2fs',
      '-q',
      '-t',
      'ext3',
      '-b',
      '1024',
      '-g',
      '256',
      '-N',
      '64',
      '-J',
      'size=1',
      '-O',
      '^resize_inode',
      at('image'),
      '120M',
    );
    writeFileSync(at('big'), Buffer.alloc(110 * MIB, 1));
    debugfs(at('image'), `write ${at('big')} big`);
    const device = new Device(ext3, readFileSync(at('image')));
    device.edit().remove('/big');
    expect(device.mount().pending()).toContainEqual(expect.objectContaining({ kind: 'unlinked-inode' }));
    expect(errorsOf(device.mount())).toEqual([]);
    writeFileSync(at('image'), device.bytes);
    expect(tool('e2fsck', '-p', at('image'))).toContain('Clearing orphaned inode');
    expectFsckPasses(at('image'));
    device.edit().editor.close();
    writeFileSync(at('image'), device.bytes);
    expectFsckPasses(at('image'));
  });

  it('is pointed to for an inode without a name, whose blocks we keep', async () => {
    const { image } = made('-t', 'ext4');
    debugfs(image, 'unlink big');
    const before = readFileSync(image);
    const { status, stdout } = flashfs(['fsck', '--repair', image]);
    expect([status, stdout]).toEqual([4, expect.stringMatching(/e2fsck.*unattached-inode/)]);
    expect(readFileSync(image).equals(before)).toBe(true);
  });

  it('writes an external journal that we replay when it is given', async () => {
    const at = scratch();
    const [image, journal] = [at('image'), at('journal')];
    const uuid = '01234567-89ab-cdef-0123-456789abcdef';
    tool('mke2fs', '-q', '-O', 'journal_dev', '-b', '1024', '-U', uuid, journal, '2M');
    tool('mke2fs', '-q', '-t', 'ext2', '-b', '1024', '-d', SAMPLE_TREE, image, '4M');
    const block = tool('debugfs', '-R', 'bmap /etc/hostname 0', image).trim();
    writeFileSync(at('block'), Buffer.alloc(1024, 'n'));
    debugfs(image, 'feature has_journal', 'ssv journal_dev 0x9999', `ssv journal_uuid ${uuid}`);
    debugfs(image, `jo -f ${journal}`, `jw -b ${block} ${at('block')}`, 'jc');
    expect(flashfs(['cat', image, '/etc/hostname'])).toMatchObject({
      status: 3,
      stderr: expect.stringContaining('--journal'),
    });
    expect(flashfs(['ls', journal]).stderr).toContain('external ext journal');
    expect(flashfs(['fsck', '--repair', image]).status).toBe(8);
    expect(flashfs(['cat', '--journal', journal, image, '/etc/hostname']).stdout).toMatch(/^n+$/);
    copyFileSync(journal, at('before'));
    expect(flashfs(['mkdir', '--journal', journal, image, '/new']).status).toBe(0);
    expect(readFileSync(journal).equals(readFileSync(at('before')))).toBe(false);
    expect(flashfs(['cat', image, '/etc/hostname'])).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^n+$/),
    });
    expectFsckPasses(image, '-j', journal);
  });
});
