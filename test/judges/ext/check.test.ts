import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { openImage, repairImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { hasProgram, run } from '../../support/cli.js';
import { flipped, inspect } from '../../support/images.js';
import { noise } from '../../support/trees.js';

const SEED = '01234567-89ab-cdef-0123-456789abcdef';

describe.skipIf(!hasProgram('e2fsck'))('fsck', () => {
  it.each([
    ['-t ext3', 'sif big flags 0x10000000', /feature inline_data/],
    ['-t ext3', 'sif /etc flags 0x40000000', /feature casefold/],
    ['-t ext3', 'sif big size 0x10000000000', /impossible size/],
    ['-t ext4', 'sif /etc size_hi 1', /impossible size/],
    ['-t ext3', 'sif /etc size 2048', /lacks some of its blocks/],
    ['-t ext3', 'sif lost+found block[3] 0', /lacks some of its blocks/],
    ['-t ext3', 'sif <7> block[2] 2900', /resize inode/],
    ['-t ext3 -g 1024', 'zap_block -o 0 -l 4 -p 1 3', /resize inode/],
    ['-t ext4 -O inline_data', 'ea_rm /etc/hostname system.data', /inline data/],
    ['-t ext3 -g 1024', 'set_bg 0 block_bitmap 3000', /damaged group descriptor/],
    ['-t ext3', 'sif big size 1000', /past its size/],
    ['-t ext3', 'sif big dtime 5', /deletion time/],
    ['-t ext3', 'symlink link target\nsif link size 3', /goes on past its size/],
    ['-t ext3', 'sif <9> mode 0100644', /reserved inode 9/],
    ['-t ext3', 'feature -filetype', /entries have types/],
    ['-t ext3', 'set_bg 0 flags 1', /marked as uninitialised/],
    ['-t ext4', 'ssv journal_inum 0', /no location for its journal/],
    ['-t ext3', 'sif big faddr 1', /fragment address/],
    ['-t ext3', 'sif big file_acl_hi 2', /high bits in its xattr block/],
    ['-t ext3', 'sif big flags 0x1000', /flag for an index/],
    ['-t ext3', 'sif <1> block[0] 5000', /outside the file system/],
    ['-t ext2 -O ^resize_inode', 'sif <1> block[0] 3', /listed as bad/],
    ['-t ext4', 'symlink link big\nsif link flags 0x80000', /flag for extents/],
    ['-t ext4', 'mknod pipe p\nsif pipe size 5', /special file/],
  ])('fails, as e2fsck does, %s after %j', async (flags, command, message) => {
    const { debugfs, bytes, e2fsckPasses } = made(flags);
    debugfs(command);
    expect(e2fsckPasses()).toBe(false);
    const opened = await openImage(bytes());
    const errors = opened.check().filter(({ severity }) => severity === 'error');
    opened.close();
    expect(errors.map((error) => error.message).join()).toMatch(message);
  });

  it.each([
    ['-t ext4 -O quota,project', 'sif big uid 7', 'quota-mismatch'],
    ['-t ext4', 'rm big\nsif <$big> checksum 1', 'bad-checksum'],
    ['-t ext3 -I 128', 'ea_set big user.a b\nfeature -ext_attr', 'bad-superblock'],
  ])('repairs, in %s after %j, %s', async (flags, command, code) => {
    const { image, debugfs, e2fsckPasses } = made(flags);
    const { entries } = await inspect(image);
    debugfs(command.replace('$big', entries.find(({ path }) => path === '/big').ino));
    expect(e2fsckPasses()).toBe(false);
    expect((await repairImage(image)).findings).toContainEqual(
      expect.objectContaining({ code, repaired: true }),
    );
    expect(e2fsckPasses()).toBe(true);
  });

  it('checks the index and the names of a directory that folds case', async () => {
    const { image, debugfs, bytes } = made(`-t ext4 -O casefold,^metadata_csum -E hash_seed=${SEED}`);
    const names = Array.from({ length: 100 }, (_, n) => `mknod Größe-${n}-${'X'.repeat(20)} p`);
    debugfs('mkdir folded', 'sif folded flags 0x40080000', 'cd folded', ...names);
    run('e2fsck', ['-fyD', image]);
    expect((await inspect(bytes())).problems).toEqual([]);
    const renamed = async (name) => {
      const copy = bytes();
      copy.write(name, copy.lastIndexOf('Größe-17-'));
      return (await inspect(copy)).errors.map(({ message }) => message).join();
    };
    expect(await renamed('gRöße-17-')).toBe('');
    expect(await renamed('Grüße-17-')).toMatch(/index does not lead/);
    expect(await renamed('gRöße-18-')).toMatch(/differs only in case/);
  });

  it.each([
    ['-t ext4', 'the superblock', 1024, 2048],
    ['-t ext4', 'a field of the superblock', 1024 + 0x36, 1024 + 0x38],
    ['-t ext4', 'the descriptors', 2048, 3072],
    ['-t ext4 -O meta_bg,^resize_inode', 'both', 0, 3072],
    ['-t ext2 -g 2048', 'both', 0, 3072],
    ['-t ext3 -g 1024', 'both and the room for more descriptors', 0, 258 * 1024],
    ['-t ext4', 'both and the room for more descriptors', 0, 64 * 1024],
  ])('reads %s without %s, and restores that from a backup', async (flags, _, start, end) => {
    const { image, bytes, e2fsckPasses } = made(flags, '9M');
    const sound = await inspect(image);
    writeFileSync(image, bytes().fill(0, start, end));
    const damaged = await inspect(image);
    expect(damaged.entries).toEqual(sound.entries);
    expect(damaged.errors[0].code).toBe('backup-used');
    expect(damaged.info.needsReplay).toBe(false);
    expect(damaged.codes).not.toContain('needs-replay');
    expect((await repairImage(image)).findings.filter(({ repaired }) => !repaired)).toEqual([]);
    expect(await inspect(image)).toMatchObject({ entries: sound.entries, problems: [] });
    expect(e2fsckPasses()).toBe(true);
  });

  it('writes no backup while there is other damage', async () => {
    const { image, debugfs, bytes } = made('-t ext4', '9M');
    debugfs('clri big');
    const damaged = bytes().fill(0, 1024, 2048);
    writeFileSync(image, damaged);
    await expect(repairImage(image)).rejects.toThrow('other damage');
    expect(bytes().equals(damaged)).toBe(true);
  });

  it.each([
    ['pending', ['jo -c -v 3', 'jw -b 3000 /dev/zero', 'jc'], /with 1 transaction, was replayed/],
    ['empty', ['jo -c -v 3', 'jc', 'jr'], /wrong checksum/],
  ])('mends the checksum of a journal that is %s, and reports no loss', async (_, commands, message) => {
    const { image, debugfs, bytes, blockOf, e2fsckPasses } = made('-t ext4');
    debugfs(...commands);
    writeFileSync(image, flipped(bytes(), blockOf('<8>', 0) * 1024 + 900));
    const { findings } = await repairImage(image);
    expect(findings.filter(({ code, repaired }) => code === 'data-lost' || !repaired)).toEqual([]);
    expect(findings.at(-1).message).toMatch(message);
    expect(e2fsckPasses()).toBe(true);
  });

  it('finds a changed xattr by its hash', async () => {
    const { debugfs, bytes } = made('-t ext3');
    debugfs(`ea_set big user.é ${'value'.repeat(61)}`);
    expect((await inspect(bytes())).problems).toEqual([]);
    const { errors } = await inspect(flipped(bytes(), bytes().indexOf('valuevalue')));
    expect(errors).toMatchObject([{ code: 'bad-xattr', paths: ['/big'] }]);
  });

  it('verifies a value in an inode of its own, and corrects its count of users', async () => {
    const { at, image, debugfs, bytes, e2fsckPasses } = made('-t ext4 -O ea_inode');
    const value = noise(1024, 5);
    writeFileSync(at('value'), value);
    debugfs(`ea_set -f ${at('value')} big user.large`);
    await repairImage(image);
    const { entries, problems } = await inspect(bytes());
    expect([problems, e2fsckPasses()]).toEqual([[], true]);

    const opened = await openImage(flipped(bytes(), bytes().indexOf(value)));
    opened.stat('/big');
    expect(opened.findings()).toMatchObject([{ code: 'bad-checksum', paths: ['/big'] }]);
    opened.close();

    debugfs(`sif <${entries.find(({ path }) => path === '/big').ino + 1}> version 2`);
    expect(e2fsckPasses()).toBe(false);
    expect((await repairImage(image)).findings).toMatchObject([{ code: 'link-count', repaired: true }]);
    expect(e2fsckPasses()).toBe(true);
  });
});
