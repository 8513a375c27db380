// What the pages on building, changing, checking, wrappers and encryption start from.
import { readFileSync } from 'node:fs';
import { PROJECT } from '../../support/cli.js';
import { cpio, mdLines, sparsePart } from '../../support/containers.js';
import { buildBytes } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';

const ENCRYPTED = `${PROJECT}/samples/encrypted`;
const smallTree = () => dir({ etc: dir({ hostname: file('router\n') }) });

export default {
  'sensor-app': () => noise(20_000),
  'intro.mp4': () => noise(600_000),

  'worn.bin': ({ at, sh, need }) => {
    sh(`flashfs mkfs -t jffs2 --owner 0:0 --compression none --size 1M ${need('rootfs')} worn.bin`);
    const image = readFileSync(at('worn.bin'));
    image[image.indexOf('sensor-gateway')] ^= 1;
    return image;
  },

  'unplugged.img': ({ sh }) => {
    sh(`gunzip <${PROJECT}/samples/images/ext4/linux-power-cut.img.gz >unplugged.img`);
  },

  'used.bin': ({ sh, need }) => {
    sh(`flashfs mkfs -t jffs2 --owner 0:0 --size 1M ${need('rootfs')} used.bin
      echo camera-7 | flashfs put used.bin - /etc/hostname
      echo psk=hunter2 | flashfs put used.bin - /etc/wifi.key
      flashfs rm used.bin /etc/wifi.key`);
  },

  'ce.key': () => readFileSync(`${ENCRYPTED}/c.key`),
  'de.key': () => readFileSync(`${ENCRYPTED}/d.key`),
  'settings.xml': () => '<volume>7</volume>\n',
  // Only Linux can set a policy, so this keeps two of the sample's encrypted directories, with new content.
  'phone.img': ({ sh, need }) => {
    const script = [
      'rm -r /v1-xts /v1-any-descriptor /v1-essiv /v1-adiantum /v2-adiantum-folded /v2-lblk32 /v2-lblk64-folded',
      'mv /v2-xts /data',
      'mv /v2-essiv /user_de',
    ];
    const key = `--key ${need('ce.key')}`;
    sh(`gunzip <${ENCRYPTED}/ext4.img.gz >phone.img
      echo '${script.join('\n')}' | flashfs edit phone.img -
      flashfs rm -r ${key} phone.img $(flashfs ls ${key} phone.img /data | sed 's|^|/data/|')
      echo 'Buy milk' | flashfs put ${key} phone.img - /data/notes.txt`);
  },

  'update.cpio': ({ need }) => cpio([{ name: 'rootfs.jffs2', data: readFileSync(need('dump.bin')) }]),
  'product.img_sparsechunk.0': ({ need }) => sparsePart(readFileSync(need('product.raw')), 0, 8192),
  'product.img_sparsechunk.1': ({ need }) => sparsePart(readFileSync(need('product.raw')), 8192),
  'product.raw': () => buildBytes('ext4', smallTree(), { size: 4 << 20 }),
  'uboot-console.log': () => {
    const image = Buffer.from(buildBytes('jffs2', smallTree(), { size: 1 << 16, eraseSize: 4096 }));
    return `${['=> sf read 0x21000000 0x50000 0x10000', ...mdLines(image)].join('\n')}\n`;
  },
};
