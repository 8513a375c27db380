// The sample chip of the browser page: a NOR flash with a boot loader's environment, a UBI, and a JFFS2 that has been used.
import CRC32 from 'crc-32';
import { assembleChip, buildImage, editImage } from '../../dist/bundle/index.js';

const KIB = 1024;
const ERASE_SIZE = 64 * KIB;
const TABLE = 'mtdparts=spi0.0:256k(boot),64k(env),2m(system),1m(config),-(spare)';

async function bytesOf(write) {
  let bytes;
  await write((image) => {
    bytes = new Uint8Array(image);
  });
  return bytes;
}

function environment() {
  const bytes = Buffer.alloc(ERASE_SIZE);
  bytes.write(`bootargs=console=ttyS0 ${TABLE}\0bootdelay=3\0`, 4);
  bytes.writeUInt32LE(CRC32.buf(bytes.subarray(4)) >>> 0);
  return bytes;
}

const network = (address, dns) =>
  `# The wired interface\ninterface=eth0\naddress=${address}\nnetmask=255.255.255.0\ngateway=192.0.2.1\ndns=${dns}\nmtu=1500\n`;

function readings(day) {
  const line = (_, minute) =>
    `day ${day}, minute ${minute}: ${(20 + 4 * Math.sin((day + minute) / 97)).toFixed(2)} C\n`;
  return Array.from({ length: 1440 }, line).join('');
}

function use(image) {
  image.mkdir('/log');
  image.mkdir('/etc');
  image.writeFile('/etc/network.conf', network('192.0.2.10', '192.0.2.1'));
  image.writeFile('/etc/factory-test.conf', '# Removed before shipping\nconsole=on\nwatchdog=off\n');
  image.writeFile('/etc/hostname', 'gateway-1\n');
  image.symlink('/log', '/etc/log');
  for (let day = 1; day <= 12; day++) image.writeFile(`/log/day-${day}.txt`, readings(day));
  image.sync();
  image.writeFile('/etc/network.conf', network('192.0.2.44', '198.51.100.53'));
  for (const path of ['/etc/factory-test.conf', '/log/day-1.txt', '/log/day-2.txt', '/log/day-3.txt'])
    image.remove(path);
}

export async function sampleChip() {
  process.env.SOURCE_DATE_EPOCH = '1700000000';
  const flash = { eraseSize: ERASE_SIZE, owner: { uid: 0, gid: 0 } };
  const system = await bytesOf((output) =>
    buildImage(output, { ...flash, type: 'ubi', pageSize: 1, size: 2048 * KIB, source: 'samples/rootfs' }),
  );
  const empty = await bytesOf((output) => buildImage(output, { ...flash, type: 'jffs2', size: 1024 * KIB }));
  const config = await bytesOf((output) => editImage(empty, use, { output }));
  const boot = Buffer.alloc(180 * KIB, 'A boot loader would be here. ');
  const parts = { boot, env: environment(), system, config };
  return bytesOf((output) => assembleChip(output, { mtdparts: TABLE, size: 4096 * KIB, parts }));
}
