import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { openImage, repairImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { hasProgram } from '../../support/cli.js';
import { flipped, inspect } from '../../support/images.js';
import { noise } from '../../support/trees.js';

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
    ['-t ext3 -g 1024', 'set_bg 0 block_bitmap 3000', /another group/],
  ])('fails, as e2fsck does, %s after %s', async (flags, command, message) => {
    const { debugfs, bytes, e2fsckPasses } = made(flags);
    debugfs(command);
    expect(e2fsckPasses()).toBe(false);
    const opened = await openImage(bytes());
    const errors = opened.check().filter(({ severity }) => severity === 'error');
    opened.close();
    expect(errors.map((error) => error.message).join()).toMatch(message);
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
