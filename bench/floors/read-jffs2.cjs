// node read-jffs2.cjs IMAGE [FOLDER]
// The floor of checking a fresh JFFS2 image with 128 KiB blocks, or with FOLDER of extracting it. Two threads each walk
// the nodes, and for every other file verify the data's CRC and inflate it, with flashfs's kernel. It builds no index,
// verifies no header, and restores no attribute, symlink or hard link.
const fs = require('node:fs');
const { isMainThread, Worker } = require('node:worker_threads');
const { crc32 } = require('node:zlib');

const BLOCK = 128 * 1024;
const HEADER = { size: 12, magic: 0x1985, type: 2, length: 4 };
const DIRENT = { type: 0xe001, parent: 12, ino: 20, dtype: 29, name: 40 };
const INODE = { type: 0xe002, ino: 12, start: 44, size: 52, compression: 56, dataCrc: 60, data: 68 };
const DTYPE = { directory: 4, file: 8 };
const COMPRESSION = { zero: 1, zlib: 6 };
const ZLIB_HEADER = 2;

const [image, folder] = process.argv.slice(2);
if (isMainThread) new Worker(__filename, { argv: process.argv.slice(2) });
const isOwn = (ino) => ino % 2 === (isMainThread ? 0 : 1);

const block = Buffer.alloc(BLOCK);
const directories = new Map([[1, folder]]);
const files = new Map();
/** The file that is being written, and its data that is still to be written at `start`. */
const open = { ino: 0, fd: 0, start: 0, length: 0, data: Buffer.alloc(2 * BLOCK) };

function flush(nextStart) {
  if (open.length > 0) fs.writeSync(open.fd, open.data, 0, open.length, open.start);
  open.start = nextStart;
  open.length = 0;
}

function write(ino, start, bytes) {
  const follows = ino === open.ino && start === open.start + open.length;
  if (!follows || open.length + bytes.length > open.data.length) flush(start);
  if (ino !== open.ino) {
    if (open.ino !== 0) fs.closeSync(open.fd);
    open.ino = ino;
    open.fd = fs.openSync(files.get(ino), 'w');
  }
  open.data.set(bytes, open.length);
  open.length += bytes.length;
}

function readEntry(at, end) {
  const parent = directories.get(block.readUInt32LE(at + DIRENT.parent));
  const path = `${parent}/${block.toString('utf8', at + DIRENT.name, end)}`;
  const ino = block.readUInt32LE(at + DIRENT.ino);
  if (block[at + DIRENT.dtype] === DTYPE.file) files.set(ino, path);
  if (block[at + DIRENT.dtype] !== DTYPE.directory) return;
  directories.set(ino, path);
  fs.mkdirSync(path, { recursive: true });
}

function readData(at, end, inflate) {
  const ino = block.readUInt32LE(at + INODE.ino);
  const compression = block[at + INODE.compression];
  if (!isOwn(ino) || compression === COMPRESSION.zero) return;
  const stored = new Uint8Array(block.buffer, at + INODE.data, end - at - INODE.data);
  if (~crc32(stored, 0xffffffff) !== block.readInt32LE(at + INODE.dataCrc)) throw new Error('wrong CRC');
  const size = block.readUInt32LE(at + INODE.size);
  const bytes = compression === COMPRESSION.zlib ? inflate(stored.subarray(ZLIB_HEADER), size) : stored;
  if (files.has(ino)) write(ino, block.readUInt32LE(at + INODE.start), bytes);
}

import('../../dist/codecs/compression/zlib/kernel.js').then(({ inflateByKernel }) => {
  const fd = fs.openSync(image, 'r');
  for (let count = fs.readSync(fd, block); count > 0; count = fs.readSync(fd, block)) {
    for (let at = 0; at + HEADER.size <= count && block.readUInt16LE(at) === HEADER.magic; ) {
      const type = block.readUInt16LE(at + HEADER.type);
      const end = at + block.readUInt32LE(at + HEADER.length);
      if (type === INODE.type) readData(at, end, inflateByKernel);
      else if (type === DIRENT.type && folder) readEntry(at, end);
      at = (end + 3) & ~3;
    }
  }
  flush(0);
});
