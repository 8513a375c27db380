// node mkfs-disk.cjs f2fs|ext4 FOLDER IMAGE
// The floor of building F2FS or ext4: reads the tree, and writes its data in whole blocks, and for F2FS a block for each
// inode. It makes no tables and no directories, so the result is no file system.
const fs = require('node:fs');

const [type, folder, image] = process.argv.slice(2);
/** ext4 has blocks of 1 KiB in an image of the benchmark's size. */
const BLOCK = type === 'f2fs' ? 4096 : 1024;
/** In F2FS, a file of up to this size lies in its inode. */
const INLINE = 3488;
const output = fs.openSync(image, 'w');
const buffer = Buffer.alloc(1024 * 1024);
let used = 0;

function advance(length) {
  const padded = Math.ceil(length / BLOCK) * BLOCK;
  buffer.fill(0, used + length, used + padded);
  used += padded;
  if (used < buffer.length) return;
  fs.writeSync(output, buffer);
  used = 0;
}

function copy(path, size) {
  const input = fs.openSync(path, 'r');
  for (let left = size; left > 0; ) {
    const count = fs.readSync(input, buffer, used, buffer.length - used, null);
    left -= count;
    advance(count);
  }
  fs.closeSync(input);
}

function add(path) {
  const stats = fs.lstatSync(path);
  if (stats.isFile() && stats.size > 0) copy(path, stats.size);
  const isInline = stats.isFile() && stats.size > 0 && stats.size <= INLINE;
  if (type === 'f2fs' && !isInline) advance(buffer.latin1Write(path, used));
  if (stats.isDirectory()) for (const name of fs.readdirSync(path).sort()) add(`${path}/${name}`);
}

add(folder);
fs.writeSync(output, buffer, 0, used);
