import { crc32 } from '../../../src/codecs/checksums/crc32.js';
import { f2fs as format } from '../../../src/formats/f2fs/format.js';
import * as layout from '../../../src/formats/f2fs/layout.js';
import { readChain } from '../../../src/formats/f2fs/read/chain.js';
import { eachInode, quotaFiles } from '../../../src/formats/f2fs/read/quotas.js';
import { packAt } from '../../../src/formats/f2fs/structures/checkpoint.js';
import { journalAt, readSummary, ssaBlockOf } from '../../../src/formats/f2fs/structures/summary.js';
import {
  has,
  isInMain,
  parseSuperblock,
  segmentOf,
  superblockChecksum,
} from '../../../src/formats/f2fs/structures/superblock.js';
import { addressAt, BlockMap } from '../../../src/formats/f2fs/tree/block-map.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { resealInode, resealPack, sparseDevice } from '../../formats/f2fs/support.js';
import { dir, file, noise, prose, symlink } from '../../support/trees.js';
import { imageTarget, seedTree } from '../image-target.js';

const { LE, SUPERBLOCK, SUPERBLOCK_AT, CLUSTER_HEADER, INODE, NODE_FOOTER, WORD } = layout;
const BLOCK = 4096;
const NEW_FILE = { type: 'file', mode: 0o644, uid: 0, gid: 0, atime: 9, mtime: 9, ctime: 9 };

/** One block under each of the inode's five nids, and one in the inode itself. */
function sparseFile() {
  const indexes = [0, 900, 2000, 3000, 1_100_000, 2_100_000];
  const chunks = indexes.map((index) => ({ offset: index * BLOCK, bytes: noise(100) }));
  return file('', { size: chunks.at(-1).offset + 100, content: () => chunks });
}

function tree(more = {}) {
  const root = seedTree(format.limits);
  const wide = Array.from({ length: 16 }, (_, n) => [
    `Größe ${n}`.padEnd(200, '-'),
    root.children.get('link'),
  ]);
  const added = {
    wide: dir(Object.fromEntries(wide)),
    packed: file(prose(9 * BLOCK), { xattrs: file('', { xattrs: { 'user.long': 'x'.repeat(400) } }).xattrs }),
    long: symlink('t'.repeat(4000)),
    ...more,
  };
  return { ...root, children: new Map([...root.children, ...dir(added).children]) };
}

/** Where it lies, so that no copy has gigabytes of holes to hash. Its far blocks stay, as after fallocate. */
function shorten(device, name, size) {
  const volume = device.mount();
  const { fs } = volume.mounted;
  const inode = fs.inode(volume.lookup(volume.root, name));
  const { address } = fs.nat.get(inode.ino);
  inode.set({ size });
  device.medium.store.write(address * BLOCK, inode.node.bytes);
  resealInode(device.medium.store, fs.sb, address);
}

/** A power cut after several fsyncs, with a file that was deleted while open. */
function interrupted(options, more) {
  const device = sparseDevice(tree({ open: file(noise(5000)), ...more }), options);
  if (more?.sparse) shorten(device, 'sparse', 3001 * BLOCK);
  const operations = device.edit();
  const { volume, editor } = operations;
  const { fs } = volume.mounted;
  const open = fs.inode(volume.lookup(volume.root, 'open'));
  open.set({ links: 2 });
  fs.markDirty(open.node);
  operations.remove('/open');
  open.set({ links: 0 });
  fs.checkpoint.orphans.push(open.ino);
  operations.write('/a/text', 4000, noise(300));
  operations.rename('/a/b/small', '/moved');
  operations.remove('/a/b/old');
  editor.sync();
  for (const [path, offset] of [
    ['/inline', 0],
    ['/direct', 900 * BLOCK],
    ['/a/indirect', 3000 * BLOCK],
  ]) {
    operations.create(path, NEW_FILE);
    operations.write(path, offset, prose(700));
    operations.fsync(path);
  }
  operations.write('/holes', 300, noise(5000));
  operations.fsync('/holes');
  return device;
}

function folding() {
  const device = sparseDevice(tree(), { features: ['casefold'] });
  const operations = device.edit();
  const { volume, editor } = operations;
  operations.create('/folded', { ...NEW_FILE, type: 'dir' });
  volume.mounted.fs.inode(volume.lookup(volume.root, 'folded')).set({ flags: layout.INODE_FLAG.casefold });
  for (const name of ['Größe', 'UPPER']) operations.create(`/folded/${name}`, NEW_FILE);
  editor.close();
  return device;
}

const devices = () => [
  ...Object.values(format.trialDevices).map((options) => interrupted(options)),
  interrupted({ features: ['inode_checksum', 'flexible_inline_xattr'] }, { sparse: sparseFile() }),
  interrupted({ compression: ['lz4'] }),
  interrupted({ blockSize: 4 * BLOCK, features: ['packed_ssa'] }),
  sparseDevice(tree(), { compression: ['lzo'], features: ['ro'] }),
  folding(),
];

/** Each place is a kind, a block, and a span in that block. */
function* tablePlaces({ sb, checkpoint, nat, segments, disk }) {
  const { blockSize, summarySize } = sb;
  for (const block of [0, 1]) {
    yield ['superblock', block, SUPERBLOCK_AT, SUPERBLOCK.offsetOf('uuid')];
    for (const name of ['coldExtensions', 'checkpointPayload', 'features', 'userQuotaIno', 'hotExtensions'])
      yield ['superblock', block, SUPERBLOCK_AT + SUPERBLOCK.offsetOf(name), 2 * WORD.size];
  }
  const start = packAt(sb, checkpoint.pack);
  yield ['checkpoint', start, 0, layout.CHECKPOINT.size];
  yield ['bitmaps', start, layout.CHECKPOINT.size, checkpoint.sitBitmapSize + 1];
  yield ['bitmaps', packAt(sb, 1 - checkpoint.pack), 0, blockSize];
  if (checkpoint.orphans.length > 0) yield ['orphans', start + 1, 0, blockSize];
  for (let log = 0; log < layout.LOGS; log++) {
    yield ['summary', start + checkpoint.summaryAt + log, 0, summarySize];
    if (log === layout.LOG.hotData || log === layout.LOG.coldData)
      yield ['journal', start + checkpoint.summaryAt + log, journalAt(summarySize), 160];
  }
  for (const nid of [layout.INO.node, ...nat.used()])
    yield ['nat', nat.table.addressOf(nid), nid * layout.NAT_ENTRY.size, layout.NAT_ENTRY.size];
  for (let segment = 0; segment < layout.LOGS; segment++) {
    yield ['sit', segments.table.addressOf(segment), segment * layout.SIT_ENTRY.size, layout.SIT_ENTRY.size];
    if (readSummary(disk, sb, segment)) yield ['summary', ssaBlockOf(sb, segment), 0, blockSize];
  }
}

function* inodePlaces(fs, inode) {
  const { blockSize } = fs.sb;
  const at = ({ nid }) => fs.nat.get(nid).address;
  const footer = (node) => ['footer', at(node), blockSize - NODE_FOOTER.size, NODE_FOOTER.size];
  const { first, end, nids } = inode.words;
  yield ['inode', at(inode.node), 0, INODE.offsetOf('name')];
  yield [
    'inode tail',
    at(inode.node),
    INODE.offsetOf('directoryLevel'),
    first * WORD.size - INODE.offsetOf('directoryLevel'),
  ];
  yield ['nids', at(inode.node), nids * WORD.size, layout.INODE_NIDS * WORD.size];
  yield footer(inode.node);
  if (inode.is('dentry'))
    yield ['inline dentries', at(inode.node), first * WORD.size, (end - first) * WORD.size];
  else yield ['addresses', at(inode.node), first * WORD.size, 12 * WORD.size];
  if (inode.inlineXattrs.some(Boolean))
    yield ['xattrs', at(inode.node), end * WORD.size, (nids - end) * WORD.size];
  if (inode.get('xattrNid')) yield ['xattrs', at({ nid: inode.get('xattrNid') }), 0, blockSize];
  const nodes = [];
  for (const leaf of new BlockMap(fs, inode).leaves({ node: (node) => nodes.push(node) })) {
    for (let slot = 0; slot < leaf.count; slot++) {
      const address = addressAt(leaf, slot);
      if (!isInMain(fs.sb, address)) continue;
      if (inode.type === 'dir') yield ['dentries', address, 0, blockSize];
      else if (quotaFiles(fs.sb).some(({ ino }) => ino === inode.ino)) yield ['quota', address, 0, blockSize];
      else if (addressAt(leaf, slot - 1) === layout.ADDRESS.compressed)
        yield ['cluster', address, 0, blockSize];
    }
  }
  for (const node of nodes)
    yield* [[node.isIndirect ? 'indirect' : 'direct', at(node), 0, blockSize], footer(node)];
}

function* places(device) {
  const { fs } = mountOn(device.medium, device.found, { replay: false }).mounted;
  const { sb } = fs;
  const { blockSize } = sb;
  const chain = (has(sb, 'ro') ? [] : readChain(fs)).flatMap(({ address }) => [
    ['fsynced', address, 0, blockSize],
    ['fsynced inode', address, 0, INODE.offsetOf('name') + 8],
    ['fsynced footer', address, blockSize - NODE_FOOTER.size, NODE_FOOTER.size],
  ]);
  // What history reads: the earlier copies at the start of the logs.
  const old = [layout.LOG.hotNode, layout.LOG.warmNode].flatMap((log) => {
    const first = sb.mainAt + segmentOf(sb, fs.headAddress(log)) * layout.SEGMENT;
    const addresses = Array.from({ length: fs.checkpoint.heads[log].offset }, (_, n) => first + n);
    return addresses
      .filter((address) => !fs.segments.isValid(address))
      .map((address) => ['old node', address, 0, blockSize]);
  });
  const files = [...eachInode(fs)].flatMap((inode) => [...inodePlaces(fs, inode)]);
  for (const [kind, block, at, length] of [...tablePlaces(fs), ...files, ...chain, ...old])
    yield { kind, offset: block * blockSize + at, length, block, sb };
}

function reseal(store, { kind, block, sb }) {
  const { blockSize } = sb;
  const bytes = Buffer.from(store.read(block * blockSize, blockSize));
  if (kind === 'superblock') {
    const fields = bytes.subarray(SUPERBLOCK_AT, SUPERBLOCK_AT + SUPERBLOCK.size);
    SUPERBLOCK.set('checksum', fields, LE, superblockChecksum(fields));
    for (const copy of [0, 1]) store.write(copy * blockSize, bytes);
    // The other formats would search all the rest in vain.
    if (!parseSuperblock(fields)) store.resize(2 * blockSize);
  } else if (kind === 'checkpoint' || kind === 'bitmaps') resealPack(store, sb, block);
  else if (kind === 'cluster') {
    const end = CLUSTER_HEADER.size + CLUSTER_HEADER.get('length', bytes, LE);
    CLUSTER_HEADER.set('checksum', bytes, LE, crc32(bytes.subarray(CLUSTER_HEADER.size, end), layout.MAGIC));
    store.write(block * blockSize, bytes);
  } else if (isInMain(sb, block)) resealInode(store, sb, block);
}

export const f2fs = () => imageTarget({ devices: devices(), places, reseal });
