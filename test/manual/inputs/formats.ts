// What the pages on chips and formats start from.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { uImage } from '../../support/boot.js';
import { PROJECT } from '../../support/cli.js';
import { buildBytes } from '../../support/images.js';
import { dir, prose, symlink } from '../../support/trees.js';

const sample = (name) => gunzipSync(readFileSync(`${PROJECT}/samples/images/${name}.img.gz`));

/** Builds `rootfs` with the given options of `mkfs`. */
function built({ at, sh, need }, options) {
  sh(`flashfs mkfs --owner 0:0 ${options} ${need('rootfs')} built.tmp`);
  const image = readFileSync(at('built.tmp'));
  sh('rm built.tmp');
  return image;
}

/** Overwrites the start of /etc/passwd, which must be stored uncompressed. No ECC or CRC can correct that much. */
function withDamagedPasswd(image) {
  const start = image.indexOf('root:x:');
  return image.fill('?', start, start + 4);
}

/** In ext and F2FS, the first superblock is the second KiB. */
const withoutSuperblock = (image) => image.fill(0, 1024, 2048);

const NOR_BLOCK = 1 << 16;
const NAND_PAGE = 2048 + 64;

/** A kernel and a SquashFS, padded to an erase block. */
function openwrtFirmware() {
  const firmware = Buffer.concat([uImage(prose(4032), 2), sample('squashfs/mksquashfs-xz')]);
  return Buffer.concat([firmware, Buffer.alloc(-firmware.length & (NOR_BLOCK - 1), 0xff)]);
}

export default {
  'mtd3.bin': () => sample('jffs2/linux-nor'),
  'mtd4.bin': () => sample('yaffs2/direct-checkpoint'),
  'mtd1.bin': () => sample('jffs/linux-wrapped'),
  'ubi0_0.bin': () => sample('ubifs/linux-power-cut'),
  'mmcblk0p9.bin': () => sample('f2fs/linux'),
  'mmcblk0p2.bin': () => sample('ext4/linux-power-cut'),

  'damaged.jffs2': (folder) => withDamagedPasswd(built(folder, '-t jffs2 --size 512k --compression none')),
  'damaged.ubifs': (folder) => withDamagedPasswd(built(folder, '-t ubifs --size 4M --compression none')),
  'damaged.yaffs2': (folder) => withDamagedPasswd(built(folder, '-t yaffs2 --tags-offset 2 --ecc hamming')),
  'damaged.f2fs': () => withoutSuperblock(sample('f2fs/linux')),
  'damaged.ext4': (folder) => withoutSuperblock(built(folder, '-t ext4 --size 16M')),

  'imx6.bin': (folder) => {
    const image = built(folder, '-t jffs2 --ecc gpmi --erase-size 128k --size 1M --compression none');
    for (let flip = 0; flip < 16; flip++) image[(flip % 4) * NAND_PAGE + 100 * (flip + 1)] ^= 1 << (flip % 8);
    return image;
  },

  'ramdisk.uimg': (folder) => uImage(built(folder, '-t ext2 --size 1M'), 3),

  'router-flash.bin': () => {
    const booted = dir({ '.fs_state': symlink('2'), upper: dir({ etc: dir() }), work: dir() });
    const overlay = buildBytes('jffs2', booted, { size: 8 * NOR_BLOCK, eraseSize: NOR_BLOCK });
    return Buffer.concat([openwrtFirmware(), overlay]);
  },
  'fresh-sysupgrade.bin': () => Buffer.concat([openwrtFirmware(), Buffer.from('deadc0de', 'hex')]),

  'router.ubi': () => sample('ubi/ubinize'),
  'router-nand.bin': (folder) => built(folder, '-t ubi --page-size 512 --size 4M'),
};
