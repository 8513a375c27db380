// Tar, gzip and Android sparse files.

import { gunzipSync, gzipSync } from 'node:zlib';
import { BLOCK_SIZE, HEADER, OLD_SPARSE } from '../../../src/engine/tar/layout.js';
import { readTar } from '../../../src/engine/tar/read.js';
import { writeTar } from '../../../src/engine/tar/write.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { gzip } from '../../../src/mtd/wrappers/packed/compressions.js';
import { CHUNK_HEADER, FILE_HEADER } from '../../../src/mtd/wrappers/sparse/layout.js';
import { isAndroidSparse, SparseSource } from '../../../src/mtd/wrappers/sparse/source.js';
import { writeAndroidSparse } from '../../../src/mtd/wrappers/sparse/write.js';
import { nativeGzip } from '../../../src/node/image/gzip.js';
import { diffTrees } from '../../../src/vfs/tree/diff.js';
import { END, member, pax } from '../../node/tar-members.js';
import { bytesOf } from '../../support/images.js';
import { ACL, noise, prose } from '../../support/trees.js';
import { mutate } from '../mutate.js';
import { damaged, mustAccept, requireSame, reworded } from './edits.js';

const ignore = () => undefined;
const WORDS = [
  ...'/.,:\n=%\0-# ',
  '..',
  'd/',
  'rwx',
  'user',
  'mask',
  'default:',
  '%3D',
  'GNU.sparse.',
  'size',
];

function resealed(block) {
  const { offset, length } = HEADER.checksum;
  const total = block
    .fill(' ', offset, offset + length)
    .subarray(0, BLOCK_SIZE)
    .reduce((sum, byte) => sum + byte);
  block.write(`${total.toString(8).padStart(6, '0')}\0`, offset);
  return block;
}

function oldSparse() {
  const { inHeader, realSize, numberLength } = OLD_SPARSE;
  const octal = (...numbers) =>
    numbers.map((n) => `${n.toString(8).padStart(numberLength - 1, '0')}\0`).join('');
  const [whole, extension] = [member('old', 'S', 'abcde'), Buffer.alloc(BLOCK_SIZE)];
  whole.write(octal(0, 1, 512, 1, 1024, 1, 4096, 1), inHeader.offset);
  whole[inHeader.isExtended] = 1;
  whole.write(octal(70_000), realSize.offset);
  extension.write(octal(9000, 1));
  return Buffer.concat([resealed(whole).subarray(0, BLOCK_SIZE), extension, whole.subarray(BLOCK_SIZE)]);
}

/** Each makes a member. Its text goes through `t`, and lengths and checksums are worked out afterwards. */
const MEMBERS = [
  (t) => [member(t('a/b/'), '5')],
  (t) => [member(t('a/f'), '0', 'hello'), member(t('a/same'), '1', '', { linkname: t('a/f') })],
  (t) => [member(t('link'), '2', '', { linkname: t('a/f') })],
  (t) => [member(t('tty'), '3', '', { device: { major: 5, minor: 2 ** 30 } })],
  (t) => [member('n', 'L', t(`${'long/'.repeat(30)}name`)), member('k', 'K', t('target')), member('x', '2')],
  (t) => [pax({ uid: t('7'), uname: t('www'), [t('comment')]: t('all') }, 'g'), member('label', 'V')],
  (t) => [pax({ path: t('p/q'), size: t('2'), mtime: t('-1.5'), gid: t('70000') }), member('x', '0', 'ab')],
  (t) => [pax({ comment: t('flashfs.type=socket') }), member(t('socket'))],
  (t) => [
    pax({
      [t('SCHILY.xattr.user.a%3D')]: t('b'),
      [t('LIBARCHIVE.xattr.user.%20')]: t('YWI='),
      'RHT.security.selinux': t('u:r:t:s0'),
      'SCHILY.xattr.system.posix_acl_default': t(ACL.toString('latin1')),
    }),
    member('labelled', 'D', 'Ya\0'),
  ],
  (t) => [
    pax({
      'SCHILY.acl.access': t('user::rwx,user:www:r-x:33\ngroup::r--,group:root:rw- #x\nmask::rwx,other::---'),
      'SCHILY.acl.default': t('d:u::rwx,d:g::r,d:o::-'),
    }),
    member('acl', '5'),
  ],
  (t) => [
    pax({ 'GNU.sparse.size': t('9'), 'GNU.sparse.offset': t('4'), 'GNU.sparse.numbytes': t('2') }),
    member('s0', '0', 'ab'),
  ],
  (t) => [
    pax({ 'GNU.sparse.size': t('900000'), 'GNU.sparse.map': t('0,2,800000,1') }),
    member('s1', '0', 'abc'),
  ],
  (t) => [
    pax({
      'GNU.sparse.major': t('1'),
      'GNU.sparse.minor': t('0'),
      'GNU.sparse.realsize': t('1099511627776'),
    }),
    member('s2', '0', `${t('2\n5\n1\n4294967296\n2\n').padEnd(BLOCK_SIZE, '\0')}abc`),
  ],
  () => [oldSparse()],
];

function tarCase(random) {
  const t = (text) => (random.below(8) === 0 ? reworded(text, WORDS, random) : text);
  const parts = Array.from({ length: 1 + random.below(4) }, () => random.pick(MEMBERS)(t)).flat();
  const [victim, choice] = [random.pick(parts), random.below(6)];
  if (choice === 0) resealed(mutate(victim.subarray(0, BLOCK_SIZE), random));
  if (choice === 1) mutate(victim.subarray(BLOCK_SIZE), random);
  if (choice === 2) {
    const { offset, length } = random.pick([...Object.values(HEADER), OLD_SPARSE.realSize]);
    victim.write(
      random.pick(['\x80', '\xff\xff\xff\xff\xff\xff', '777777777777', ...'0125xgLKSD']),
      offset,
      length,
      'latin1',
    );
    resealed(victim);
  }
  const whole = Buffer.concat([...parts, END]);
  return [random.below(12) === 0 ? damaged(whole, random) : whole, useTar];
}

/** Whatever is accepted must survive being written and read again. */
function useTar(input) {
  const tree = readTar(memorySource(input), 'case', ignore);
  const pieces = [];
  const again = mustAccept(() => {
    writeTar(tree, (bytes) => pieces.push(Buffer.from(bytes)), ignore);
    return readTar(memorySource(Buffer.concat(pieces)), 'copy', ignore);
  });
  const [difference] = diffTrees(tree, again, []);
  if (difference) throw new Error(`the copy differs: ${JSON.stringify(difference).slice(0, 300)}`);
  return 'tar';
}

const IMAGE = Buffer.concat([
  prose(64),
  Buffer.alloc(64),
  Buffer.alloc(128, 'abcd'),
  noise(64),
  Buffer.alloc(192),
]);

function packSparse(source, blockSize, skipped) {
  const store = new Overlay();
  writeAndroidSparse(source, blockSize, skipped, store);
  return bytesOf(store);
}

function sparseCase(random) {
  const input = packSparse(memorySource(IMAGE), 64, [{ start: 320, end: 512 }]);
  if (random.below(2) === 0) return [damaged(input, random), useSparse];
  // The last chunk and the total grow together.
  const blocks = random.pick([0, 1, 1000, 2 ** 31]);
  CHUNK_HEADER.set('blocks', input, 'little', blocks, input.length - CHUNK_HEADER.size);
  FILE_HEADER.set('blocks', input, 'little', 5 + blocks);
  return [random.below(2) === 0 ? mutate(input, random) : input, useSparse];
}

function useSparse(input) {
  if (!isAndroidSparse(memorySource(input))) return 'unrecognized';
  const source = new SparseSource(memorySource(input), 'case');
  const copy = mustAccept(
    () => new SparseSource(memorySource(packSparse(source, source.blockSize, source.skipped())), 'copy'),
  );
  for (const at of [0, 131, Math.max(0, source.size - 70)])
    requireSame(copy.peek(at, 600), source.read(at, 600), 'an image and its copy');
  return 'sparse';
}

function gzipCase(random) {
  const members = Array.from({ length: 1 + random.below(2) }, () =>
    gzipSync(IMAGE, { level: random.below(3) }),
  );
  const whole = Buffer.concat([
    ...members,
    Buffer.alloc(random.pick([0, 0, 1, 600]), random.pick([0, 0, 0xff])),
  ]);
  return [random.below(4) === 0 ? whole : damaged(whole, random), useGzip];
}

async function useGzip(input) {
  const context = {
    name: 'case',
    scratch: () => new Overlay(),
    gzip: nativeGzip,
    fileSize: 0,
    holdsFileSystem: () => false,
  };
  const source = memorySource(input);
  const opened = gzip.recognize(source) && (await gzip.open(source, context));
  if (!opened || opened.extras) return 'unrecognized';
  requireSame(bytesOf(opened.contents), gunzipSync(input), 'two unpackings');
  return 'gzip';
}

export const archives = () => (random) => {
  const [input, use] = random.pick([tarCase, tarCase, tarCase, tarCase, sparseCase, gzipCase])(random);
  return { input: () => input, run: () => use(input) };
};
