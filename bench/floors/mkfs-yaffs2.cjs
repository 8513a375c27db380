// node mkfs-yaffs2.cjs FOLDER IMAGE
// The floor of building YAFFS2: reads the tree, and writes a page with tags for each entry and for each 2 KiB of data.
// It computes no ECC and puts only a name in each header, so the result is no file system.
const fs = require('node:fs');

const PAGE = 2048;
const STRIDE = PAGE + 64;
const RUN_PAGES = 256;
const TAGS = { id: PAGE + 4, index: PAGE + 8, bytes: PAGE + 12 };
const [folder, image] = process.argv.slice(2);
const output = fs.openSync(image, 'w');
const pages = Buffer.alloc(RUN_PAGES * STRIDE, 0xff);
const content = Buffer.alloc(RUN_PAGES * PAGE);
let used = 0;
let id = 256;

function endPage(index, length) {
  if (length < PAGE) pages.fill(0, used + length, used + PAGE);
  pages.writeUInt32LE(id, used + TAGS.id);
  pages.writeUInt32LE(index, used + TAGS.index);
  pages.writeUInt32LE(length, used + TAGS.bytes);
  used += STRIDE;
  if (used < pages.length) return;
  fs.writeSync(output, pages);
  used = 0;
}

function copy(path, size) {
  const input = fs.openSync(path, 'r');
  for (let done = 0; done < size; done += content.length) {
    const count = fs.readSync(input, content);
    for (let at = 0; at < count; at += PAGE)
      endPage((done + at) / PAGE + 1, content.copy(pages, used, at, Math.min(count, at + PAGE)));
  }
  fs.closeSync(input);
}

function add(path, name) {
  const stats = fs.lstatSync(path);
  id++;
  endPage(0, pages.write(name, used));
  if (stats.isFile()) copy(path, stats.size);
  if (stats.isDirectory()) for (const child of fs.readdirSync(path).sort()) add(`${path}/${child}`, child);
}

add(folder, '');
fs.writeSync(output, pages, 0, used);
