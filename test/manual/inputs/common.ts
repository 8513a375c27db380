// What many pages start from.
import { cpSync, writeFileSync } from 'node:fs';
import { environment, uImage } from '../../support/boot.js';
import { PROJECT, SAMPLE_TREE } from '../../support/cli.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise, prose } from '../../support/trees.js';

/** A checkout's modes and times depend on who made it, and when. */
const copyOfSample =
  (path) =>
  ({ at, sh }) => {
    cpSync(SAMPLE_TREE, at(path), { recursive: true, verbatimSymlinks: true });
    sh(`chmod -R u+w,go-w,a+rX ${path}; find ${path} -exec touch -h -d 2023-11-01T00:00:00Z {} +`);
  };

export default {
  rootfs: copyOfSample('rootfs'),
  samples: copyOfSample('samples/rootfs'),
  passwd: () => 'root:x:0:0::/root:/bin/sh\n',
  'wifi.conf': () => 'ssid=office\n',
  'device_table.txt': () => '/dev d 755 0 0 - - - - -\n/dev/console c 600 0 0 5 1 - - -\n',
  'fs_config.txt': () => 'vendor/etc/hostname 0 2000 0640 capabilities=0x0\n',
  file_contexts: () => '/vendor(/.*)? u:object_r:vendor_file:s0\n',

  'camera.bin': ({ at, sh, need }) => {
    const table =
      'mtdparts=spi0.0:128k(boot),64k(env),192k(kernel),128k(rootfs),512k(config),384k(para),256k(spare)';
    writeFileSync(at('boot.part'), prose(90_000));
    writeFileSync(
      at('env.part'),
      environment([`bootargs=console=ttyS0 ${table}`, 'bootdelay=5'], { size: 1 << 16 }),
    );
    writeFileSync(at('kernel.part'), uImage(noise(150_000), 2));
    sh(`gunzip <${PROJECT}/samples/images/squashfs/mksquashfs-xz.img.gz >rootfs.part
      flashfs mkfs -t jffs2 --owner 0:0 --erase-size 64k --size 512k ${need('rootfs')} config.part
      flashfs mkfs -t jffs2 --owner 0:0 --erase-size 64k --size 384k rootfs/www para.part
      flashfs assemble --mtdparts '${table}' --size 1664k -o camera.bin \\
        boot=boot.part env=env.part kernel=kernel.part rootfs=rootfs.part config=config.part para=para.part
      rm ./*.part`);
  },

  'dump.bin': () => {
    const etc = dir({ passwd: file('root\n'), hostname: file('old\n') });
    return buildBytes('jffs2', dir({ etc }), { size: 1 << 20 });
  },

  'openwrt.bin': () => {
    const overlay = dir({ upper: dir({ etc: dir({ config: dir({ network: file('lan\n') }) }) }) });
    return Buffer.concat([prose(1 << 17), buildBytes('jffs2', overlay, { size: 1 << 19, endian: 'big' })]);
  },
};
