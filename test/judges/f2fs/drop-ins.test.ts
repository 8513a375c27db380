// Runs the recipes of build systems twice under fakeroot: with f2fs-tools, and with symlinks to flashfs in their place.
import { mkdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { BIN, hasProgram, run, scratch } from '../../support/cli.js';
import { hasKernel, kernelSeesEach } from '../../support/judges.js';

const STAGE = `
  mkdir -p root/bin root/etc more/etc; seq 20000 >root/bin/busybox; chown 7:8 root/bin/busybox root/etc
  chmod 4755 root/bin/busybox; ln root/bin/busybox root/bin/sh; ln -s bin/sh root/init; : >root/etc/empty
  seq 9000 >root/lib.so; echo old >root/etc/motd; echo new | tee more/etc/motd >more/etc/added; chmod 700 more/etc root
  find root more -exec touch -h -d @1600000000.5 {} +
  printf '%s\\n' '/vendor(/.*)? u:object_r:vendor_file:s0' '/vendor/bin/.* u:object_r:vendor_exec:s0' >file_contexts`;

/** The last steps of AOSP's mkf2fsuserimg.sh. Debian's sload.f2fs reads no fs_config, and compresses nothing. */
const android = (mkfsFlags, sloadFlags) => `
  build() {
    truncate -s $SIZE $IMAGE; make_f2fs -g android -l vendor ${mkfsFlags} $IMAGE
    LOG=$(sload_f2fs -f root -s file_contexts -t /vendor -T 1230768000 ${sloadFlags} $IMAGE || [ $? = 1 ])
    SIZE=$((($(echo "$LOG" | grep "Max image size" | awk '{print $5}') + 6) * 1024 * 1024))
  }
  SIZE=134217728; build`;

const COMPRESSION = { ours: '-c -a lz4 -L 3 -x so', theirs: '' };

const RECIPES = {
  buildroot: `truncate -s 100M $IMAGE; mkfs.f2fs -f -l "" -t 1 -o 0 $IMAGE; sload.f2fs -f root $IMAGE`,
  'buildroot-options': `truncate -s 100M $IMAGE
    mkfs.f2fs -f -l "my root" -t 0 -o 20 -e "log,bin" -E "sqlite" -O "extra_attr,inode_checksum" $IMAGE
    sload.f2fs -f root $IMAGE`,
  yocto: 'dd if=/dev/zero of=$IMAGE seek=524288 count=0 bs=1024; mkfs.f2fs $IMAGE; sload.f2fs -f root $IMAGE',
  genimage: `truncate -s 64M $IMAGE; mkfs.f2fs -l 'f2fstest' $IMAGE; sload.f2fs -f root $IMAGE`,
  openwrt: 'truncate -s 600M $IMAGE; mkfs.f2fs -q -f -l rootfs_data $IMAGE',
  android: android('-O project_quota,extra_attr -O casefold -C utf8', ''),
  'android-ro': `${android('-O compression,extra_attr -O ro', '$COMPRESSION')}; build`,
  // At this size the two tools would lay out the volume differently.
  mixed: `truncate -s 1040M $IMAGE; $ORIGINALS/mkfs.f2fs -R 5:6 -l kept $IMAGE
    $ORIGINALS/sload.f2fs -P -f root $IMAGE; sload.f2fs -f more $IMAGE`,
};

const SETTINGS =
  /^(volum_name|log_\w+|segs_per_sec|secs_per_zone|feature|extension_count|hot_ext_count|s_encoding\w*)\s.*/gm;
const LAYOUT =
  /^(block_count|segment_count\w*|\w+_blkaddr|user_block_count|rsvd_segment_count|overprov_segment_count)\s.*/gm;
const EXTENSION_LIST = { start: 2176, end: 2688 };

function describeImage(path, isLayoutEqual) {
  const { stdout } = run('dump.f2fs', ['-d', 1, path], { input: '' });
  const head = run('head', ['-c', EXTENSION_LIST.end, path]).bytes;
  return {
    settings: stdout.match(SETTINGS),
    features: stdout.match(/superblock features.*/)[0],
    extensions: head.toString('latin1', EXTENSION_LIST.start),
    ...(isLayoutEqual && { layout: stdout.match(LAYOUT), length: statSync(path).size }),
  };
}

/** The root is as old as the image. */
const comparable = (entries) =>
  entries.map((entry) => (entry.path === '/' ? { ...entry, mtime: 0, atime: 0, ctime: 0 } : entry));

describe.skipIf(!hasKernel || !hasProgram('sload.f2fs') || !hasProgram('fakeroot'))(
  'against f2fs-tools',
  () => {
    it('makes the same volumes and trees from the recipes of build systems', () => {
      const at = scratch();
      const originals = run('sh', ['-c', 'dirname "$(command -v sload.f2fs)"']).stdout.trim();
      for (const side of ['ours', 'theirs']) mkdirSync(at(side));
      for (const name of ['mkfs.f2fs', 'sload.f2fs', 'make_f2fs', 'sload_f2fs'])
        symlinkSync(BIN, at('ours', name));
      // Only Android's build of f2fs-tools knows these names.
      writeFileSync(at('theirs', 'make_f2fs'), 'exec mkfs.f2fs "$@"', { mode: 0o755 });
      writeFileSync(at('theirs', 'sload_f2fs'), 'exec sload.f2fs "$@"', { mode: 0o755 });
      const builds = Object.entries(RECIPES).flatMap(([name, recipe]) =>
        ['ours', 'theirs'].map(
          (side) =>
            `(PATH=$PWD/${side}:$PATH; IMAGE=${side}/${name}.img; COMPRESSION='${COMPRESSION[side]}'; ${recipe})`,
        ),
      );
      const built = run('fakeroot', ['sh', '-ec', [STAGE, ...builds].join('\n')], {
        cwd: at(),
        env: { ORIGINALS: originals },
      });
      expect(built.status, built.stdout + built.stderr).toBe(0);

      const pairs = Object.keys(RECIPES).map((name) => ({
        name,
        ours: at('ours', `${name}.img`),
        theirs: at('theirs', `${name}.img`),
      }));
      for (const { name, ours, theirs } of pairs) {
        const { status, stdout } = run('fsck.f2fs', ['-f', '--dry-run', ours], { input: '' });
        expect(stdout, name).not.toMatch(/\[Fail\]|\[ASSERT\]|\[FIX\]|Mismatch|Wrong/);
        expect(status, name).toBe(0);
        // A read-only image is cut down to what its builder needs.
        const isLayoutEqual = name !== 'android-ro';
        expect(describeImage(ours, isLayoutEqual), name).toEqual(describeImage(theirs, isLayoutEqual));
      }
      const disks = pairs.flatMap(({ name, ours, theirs }) =>
        [ours, theirs].map((path) => ({ type: 'f2fs', path, options: name === 'android-ro' ? 'ro' : 'rw' })),
      );
      const trees = kernelSeesEach(at, disks);
      for (const [index, { name }] of pairs.entries())
        expect(comparable(trees[2 * index]), name).toEqual(comparable(trees[2 * index + 1]));
    }, 180_000);
  },
);
