// node extract-yaffs2.cjs IMAGE FOLDER
// The floor of extracting YAFFS2, for the benchmark's own image only: it trusts every name, and checks no ECC.
// Any later page may replace an earlier one, so one pass reads all the tags before a second writes the files.
const fs = require('node:fs');

const PAGE = 2048;
const STRIDE = PAGE + 64;
const RUN_PAGES = 256;
const TAGS = { id: PAGE + 4, index: PAGE + 8 };
const HEADER = {
  type: 0,
  parent: 4,
  name: 10,
  mode: 268,
  uid: 272,
  gid: 276,
  mtime: 284,
  size: 292,
  target: 300,
};
const TYPE = { file: 1, symlink: 2, dir: 3 };
const ROOT_ID = 1;
const image = fs.openSync(process.argv[2], 'r');
const pages = Buffer.alloc(RUN_PAGES * STRIDE);
const isRoot = process.geteuid() === 0;
/** By id. */
const objects = new Map();

function noteHeader(at, page) {
  const word = (offset) => pages.readUInt32LE(at + offset);
  const text = (offset) => pages.toString('utf8', at + offset, pages.indexOf(0, at + offset));
  const id = word(TAGS.id);
  const type = word(HEADER.type);
  objects.set(id, {
    type,
    page,
    path: id === ROOT_ID ? process.argv[3] : `${objects.get(word(HEADER.parent)).path}/${text(HEADER.name)}`,
    mode: word(HEADER.mode) & 0o7777,
    uid: word(HEADER.uid),
    gid: word(HEADER.gid),
    mtime: word(HEADER.mtime),
    size: word(HEADER.size),
    target: type === TYPE.symlink ? text(HEADER.target) : '',
  });
}

function scan() {
  for (let first = 0; ; first += RUN_PAGES) {
    const count = fs.readSync(image, pages) / STRIDE;
    if (count === 0) return;
    for (let index = 0; index < count; index++)
      if (pages.readUInt32LE(index * STRIDE + TAGS.index) === 0) noteHeader(index * STRIDE, first + index);
  }
}

/** In a fresh image, a file's pages follow its header. */
function writeFile({ path, page, size, mode, uid, gid, mtime }) {
  const output = fs.openSync(path, 'wx', 0o600);
  for (let done = 0; done < size; done += RUN_PAGES * PAGE) {
    const length = Math.min(size - done, RUN_PAGES * PAGE);
    const count = Math.ceil(length / PAGE);
    fs.readSync(image, pages, 0, count * STRIDE, (page + 1 + done / PAGE) * STRIDE);
    for (let index = 1; index < count; index++)
      pages.copyWithin(index * PAGE, index * STRIDE, index * STRIDE + PAGE);
    fs.writeSync(output, pages, 0, length);
  }
  if (isRoot) fs.fchownSync(output, uid, gid);
  fs.futimesSync(output, mtime, mtime);
  fs.fchmodSync(output, mode);
  fs.closeSync(output);
}

scan();
for (const object of objects.values()) {
  if (object.type === TYPE.dir) fs.mkdirSync(object.path, object.mode);
  if (object.type === TYPE.symlink) fs.symlinkSync(object.target, object.path);
  if (object.type === TYPE.file) writeFile(object);
}
