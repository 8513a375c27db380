// node mkfs-f2fs.cjs FOLDER IMAGE
// The floor of building F2FS: reads the tree, and writes a block for each inode and for each 4 KiB of data. It makes no
// tables and no directories, so the result is no file system.
const fs = require('node:fs');

const BLOCK = 4096;
/** A file of up to this size lies in its inode. */
const INLINE = 3488;
const [folder, image] = process.argv.slice(2);
const output = fs.openSync(image, 'w');
const buffer = Buffer.alloc(256 * BLOCK);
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
  if (!stats.isFile() || stats.size === 0 || stats.size > INLINE) advance(buffer.latin1Write(path, used));
  if (stats.isDirectory()) for (const name of fs.readdirSync(path).sort()) add(`${path}/${name}`);
}

add(folder);
fs.writeSync(output, buffer, 0, used);
