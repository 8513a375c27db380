// What a user meets when the host fails: one line, nothing lost, and nothing left behind.
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { MIB } from '../../src/base/numbers.js';
import { BIN, hasProgram, run, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { dir, file, noise } from '../support/trees.js';

const DATA = noise(60_000);
const IMAGE = buildBytes('jffs2', dir({ f: file(DATA) }));
/** Unpacks to 64 MiB. */
const BOMB = Buffer.concat(Array(64).fill(gzipSync(Buffer.alloc(MIB, 0xff))));
const isRoot = process.geteuid() === 0;
/** Root without its capabilities is held to a file's mode like any owner, and can still reach the checkout. */
const AS_USER = isRoot ? 'setpriv --bounding-set=-all --inh-caps=-all' : '';

function contentsOf(at) {
  const names = fs.readdirSync(at(), { recursive: true }).sort();
  return names.map((name) => [name, fs.statSync(at(name)).isFile() && fs.readFileSync(at(name), 'latin1')]);
}

/** Runs a shell line in a fresh folder, and expects the folder to be the same afterwards. */
function expectFailure(line, message, { as = '', before = 'true', after = 'true' } = {}) {
  const at = scratch();
  for (const name of ['src/sub', 'tmp']) fs.mkdirSync(at(name), { recursive: true });
  for (const [name, bytes] of Object.entries({ image: IMAGE, bomb: BOMB, old: 'old', 'src/f': DATA }))
    fs.writeFileSync(at(name), bytes);
  const old = contentsOf(at);
  const script = `${before}; ${as} "$0" "$1" ${line}; status=$?; ${after}; exit $status`;
  const { status, stderr } = run('sh', ['-c', script, process.execPath, BIN], {
    cwd: at(),
    env: { TMPDIR: 'tmp' },
  });
  expect([status, stderr]).toEqual([1, expect.stringMatching(`^flashfs: ${message}\n$`)]);
  expect(contentsOf(at)).toEqual(old);
}

it.each([
  ['mkfs -t jffs2 none old', 'cannot read none: no such file or directory'],
  ['mkfs -t jffs2 src none/new', 'cannot write none/new: no such file or directory'],

  ['mkfs -t jffs2 src src/sub/new', 'src/sub/new is inside the source folder src; .*'],
  ['put image none /g', 'cannot read none: no such file or directory'],
  ['extract image old', 'cannot extract into old: it is not a folder'],
])('says what is wrong with a path: %s', (line, message) => expectFailure(line, message));

it.skipIf(isRoot && !hasProgram('setpriv')).each([
  ['src/f', 0, 'mkfs -t jffs2 src old', 'read src/f'],
  ['src/sub', 0, 'put image src /', 'read src/sub'],
  ['image', 0, 'ls image', 'read image'],
  ['image', 444, 'rm image /f', 'write image'],
  ['.', 555, 'rm image /f', 'write image'],

  ['tmp', 555, 'ls bomb', 'create a temporary file in tmp .*'],
])('is refused %s with mode %i: %s', (name, mode, line, action) => {
  const how = { as: AS_USER, before: `chmod ${mode} ${name}`, after: `chmod 755 ${name}` };
  expectFailure(line, `cannot ${action}: permission denied`, how);
});

it.each([
  ['mkfs -t ext3 src old', 'old'],
  ['put image src/f /g', 'image'],
  ['extract --tar image old', 'old'],
  ['map image --html old', 'old'],
  ['ls bomb', 'a temporary file in tmp .*'],
])('runs out of room: %s', (line, name) => {
  expectFailure(line, `cannot write (${name}): file too large`, { before: 'ulimit -f 1' });
});

it.skipIf(!fs.existsSync('/dev/full')).each([['mkfs -t jffs2 src - > /dev/full', 'standard output']])(
  'meets a full device: %s',
  (line, name) => expectFailure(line, `cannot write ${name}: no space left on device`),
);

it.skipIf(!fs.existsSync('/proc/version'))('does not store as empty a file that only states no size', () => {
  expectFailure('put image /proc/version /g', '/proc/version does not have the size that it states; .*');
});
