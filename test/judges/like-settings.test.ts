import { truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, diff } from '../../src/node/index.js';
import { MIB, messages, mkfsLine, withImage } from '../engine/like-settings-rig.js';
import { made } from '../formats/ext/rig.js';
import { hasProgram, run, scratch } from '../support/cli.js';

describe('F2FS', () => {
  it.skipIf(!hasProgram('mkfs.f2fs'))('keeps the settings of mkfs.f2fs', async () => {
    const at = scratch();
    const like = at('original');
    writeFileSync(like, '');
    truncateSync(like, 512 * MIB);
    expect(
      run('mkfs.f2fs', [...'-q -o 20 -s 2 -z 2 -e raw -E wal -O casefold -C utf8:strict'.split(' '), like])
        .status,
    ).toBe(0);
    await buildImage(at('copy'), { like });
    const line = await mkfsLine(like);
    expect(line).toMatch(
      /--overprovision-segments .* --sections-per-zone 2 .*,raw .*,wal --casefold-flags strict/,
    );
    expect(await mkfsLine(at('copy'))).toBe(line);
    expect(run('fsck.f2fs', ['--dry-run', at('copy')]).status).toBe(0);

    await buildImage(at('plain'), { type: 'f2fs', size: 512 * MIB });
    expect(messages(await diff(like, at('plain')))).toMatch(/settings differ: --overprovision-segments/);
    expect(messages(await buildImage(at('small'), { like, size: 128 * MIB }))).toMatch(
      /--reserved-segments \d+ is not copied/,
    );
  });
});

describe.skipIf(!hasProgram('e2fsck'))('ext', () => {
  it('keeps flags and the settings of tune2fs', async () => {
    const { at, image, debugfs } = made('-t ext3 -m 10 -e panic -E stride=4,stripe_width=16');
    const tune = '-u 5 -g 6 -c 20 -i 3d -o discard,^acl -E mount_opts=commit=30,hash_alg=tea';
    expect(run('tune2fs', [...tune.split(' '), image]).status).toBe(0);
    debugfs('sif big flags 0xd0');
    expect((await buildImage(at('copy'), { like: image, source: image })).findings).toEqual([]);
    const settings = (path) =>
      run('dumpe2fs', ['-h', path]).stdout.match(
        /^(Reserved|Errors|Default|Mount opt|Maximum|Check int|RAID|Inode (count|size)).*/gm,
      );
    expect(settings(at('copy'))).toEqual(settings(image));
    expect(run('debugfs', ['-R', 'stat big', at('copy')]).stdout).toContain('Flags: 0xd0');
    expect(run('e2fsck', ['-fn', at('copy')]).status).toBe(0);
  });

  it('names the features and projects of an ext4, and F2FS keeps the projects', async () => {
    const { at, image, debugfs } = made('-t ext4 -I 256 -O project');
    debugfs('sif big projid 42');
    const told = messages(await buildImage(at('copy'), { type: 'ext3', like: image, source: image }));
    expect(told).toMatch(/the features .*extent.*\nthe project ID is dropped/);
    await buildImage(at('f2fs'), { type: 'f2fs', source: image });
    expect(await withImage(at('f2fs'), (copy) => copy.stat('/big').project)).toBe(42);
  });
});
