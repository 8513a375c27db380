// Writers of the containers that flashfs only reads, so that tests can make their own inputs.
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { writeAndroidSparse } from '../../src/mtd/wrappers/sparse/write.js';
import { bytesOf } from './images.js';

export const swapped = (bytes, wordSize) => Buffer.from(bytes)[`swap${wordSize * 8}`]();

/** A sparse file of 4 KiB blocks that holds only the bytes from `start` to `end`. */
export function sparsePart(image, start = 0, end = image.length) {
  const store = new Overlay();
  const skipped = [
    { start: 0, end: start },
    { start: end, end: image.length },
  ];
  writeAndroidSparse(memorySource(image), 4096, skipped, store);
  return bytesOf(store);
}

/** A command and what U-Boot's `md` prints for it. */
export function mdLines(
  bytes,
  { address = 0x2100_0000n, wordSize = 1, endian = 'little', column = true } = {},
) {
  const start = BigInt(address);
  const count = (bytes.length / wordSize).toString(16);
  const lines = [`=> md.${{ 1: 'b', 2: 'w', 4: 'l', 8: 'q' }[wordSize]} 0x${start.toString(16)} ${count}`];
  for (let at = 0; at < bytes.length; at += 16) {
    const row = bytes.subarray(at, at + 16);
    const printed = endian === 'little' && wordSize > 1 ? swapped(row, wordSize) : row;
    const words = printed.toString('hex').replace(new RegExp(`.{${2 * wordSize}}`, 'g'), ' $&');
    const text = column ? `    ${row.toString('latin1').replace(/[^ -~]/g, '.')}` : '';
    lines.push(`${(start + BigInt(at)).toString(16).padStart(8, '0')}:${words}${text}`);
  }
  return lines;
}

/** Each member has a `name`, and may have `data`, `mode`, `ino`, `nlink`, `uid` and `rdev`. */
export function cpio(members, format = 'newc') {
  const pad = (bytes) => Buffer.concat([bytes, Buffer.alloc(format === 'odc' ? 0 : -bytes.length & 3)]);
  const digits = (radix, width, ...numbers) =>
    numbers.map((n) => n.toString(radix).padStart(width, '0')).join('');
  const encode = ({ name, mode = 0o100644, ino = 1, nlink = 1, uid = 0, rdev = [0, 0], ...rest }) => {
    const data = Buffer.from(rest.data ?? '');
    const check = format === 'crc' ? data.reduce((total, byte) => total + byte, 0) : 0;
    const nameSize = name.length + 1;
    const header =
      format === 'odc'
        ? `070707${digits(8, 6, 0, ino, mode, uid, 0, nlink, rdev[0] * 256 + rdev[1])}` +
          `${digits(8, 11, 1000)}${digits(8, 6, nameSize)}${digits(8, 11, data.length)}`
        : `${format === 'crc' ? '070702' : '070701'}` +
          digits(16, 8, ino, mode, uid, 0, nlink, 1000, data.length, 0, 0, ...rdev, nameSize, check);
    return [pad(Buffer.from(`${header}${name}\0`, 'latin1')), pad(data)];
  };
  return Buffer.concat([...members, { name: 'TRAILER!!!', mode: 0 }].flatMap(encode));
}
