// What a user meets when the host fails: one line, nothing lost, and nothing left behind.
import fs from 'node:fs';
import { it } from 'vitest';
import { expectFailure } from './failures-rig.js';

it.each([
  ['mkfs -t jffs2 none old', 'cannot read none: no such file or directory'],
  ['mkfs -t jffs2 src none/new', 'cannot write none/new: no such file or directory'],

  ['mkfs -t jffs2 src src/sub/new', 'src/sub/new is inside the source folder src; .*'],
  ['put image none /g', 'cannot read none: no such file or directory'],
  ['extract image old', 'cannot extract into old: it is not a folder'],
])('says what is wrong with a path: %s', (line, message) => expectFailure(line, message));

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
