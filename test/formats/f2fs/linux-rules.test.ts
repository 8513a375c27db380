// One row for each rule by which Linux refuses a volume or an inode, under the name of the function that has it.
import { describe, expect, it } from 'vitest';
import {
  ADDRESS,
  ADVISE,
  CHECKPOINT_FLAG,
  FEATURE,
  INO,
  INODE_FLAG,
  LOG,
  SEGMENT,
  SIT_ENTRY,
} from '../../../src/formats/f2fs/layout.js';
import { packAt } from '../../../src/formats/f2fs/structures/checkpoint.js';
import { writeFooter } from '../../../src/formats/f2fs/structures/node.js';
import { journalAt } from '../../../src/formats/f2fs/structures/summary.js';
import { BlockMap } from '../../../src/formats/f2fs/tree/block-map.js';
import { errorsOf } from '../../support/device.js';
import {
  BLOCK,
  CONTENT,
  contentAt,
  crafted,
  repair,
  TREE,
  withCheckpoint,
  withSuperblocks,
} from './crafting.js';
import { sparseDevice } from './support.js';

const LZ4 = { compression: ['lz4'] };
const FLEXIBLE = { features: ['flexible_inline_xattr'] };
const { sb, checkpoint } = sparseDevice(TREE).mount().mounted.fs;
const words = (...values) => new Uint8Array(Uint32Array.from(values).buffer);
const LOSES_DATA = true;

/** Writes `bytes` where `place` says, given the mounted file system. */
function patched(place, bytes, device = sparseDevice(TREE)) {
  device.medium.store.write(place(device.mount().mounted.fs), bytes);
  return device;
}

const superblockRow = (fields, options = {}) => [
  JSON.stringify(fields),
  'bad-superblock',
  () => withSuperblocks(sparseDevice(TREE, options), fields, [0]),
];
const checkpointRow = (name, fields, code = 'checkpoint-mismatch', loses = false) => [
  name,
  code,
  () => withCheckpoint(fields),
  loses,
];
const inodeRow = (name, code, change, options = {}, loses = false) => [
  name,
  code,
  () => crafted((fs, inodes) => change(inodes, fs), options),
  loses,
];
const unreadableRow = (name, change, options = {}) =>
  inodeRow(name, 'dangling-entry', change, options, LOSES_DATA);
const quotaRow = (name, offset, value, loses = false) => [
  name,
  'quota-mismatch',
  () =>
    patched(
      (fs) =>
        new BlockMap(fs, fs.inode(fs.sb.userQuotaIno)).address(Math.floor(offset / BLOCK)) * BLOCK +
        (offset % BLOCK),
      words(value),
      sparseDevice(TREE, { features: ['quota'] }),
    ),
  loses,
];
const sitAt = (offset) => (fs) => fs.segments.table.addressOf(0) * BLOCK + offset;
const journalOf = (log) => (fs) =>
  (packAt(fs.sb, fs.checkpoint.pack) + fs.checkpoint.summaryAt + log) * BLOCK + journalAt(BLOCK);
const setAddress = (inode, slot, address) => inode.node.setWord(inode.words.first + slot, address);
const segmentOf = (log) => checkpoint.heads[log].segment;
/** With one id, the header, the root and three branches come before it. */
const QUOTA_LEAF = 5 * 1024;

const RULES = {
  sanity_check_raw_super: [
    ...[
      { magic: 1 },
      { logBlockSize: 13 },
      { logBlocksPerSegment: 8 },
      { logSectorSize: 13 },
      { logSectorsPerBlock: 1 },
      { segmentCount: 8 },
      { segmentCount: 2 ** 25 },
      { sectionCount: 0 },
      { sectionCount: sb.sectionCount - 1 },
      { segmentsPerSection: 0 },
      { blockCount: SEGMENT },
      { sectionsPerZone: 999 },
      { hotExtensions: 65 },
      { checkpointPayload: 504 },
      { nodeIno: 9 },
      { metaIno: 9 },
      { rootIno: 9 },
    ].map((fields) => superblockRow(fields)),
    superblockRow({ checksumOffset: 8 }, { features: ['sb_checksum'] }),
    superblockRow({ checksum: 8 }, { features: ['sb_checksum'] }),
  ],
  sanity_check_area_boundary: ['segmentZeroAt', 'sitAt', 'natAt', 'ssaAt', 'mainAt', 'mainSegments'].map(
    (name) => superblockRow({ [name]: sb[name] + 1 }),
  ),
  f2fs_sanity_check_ckpt: [
    checkpointRow('a reserve of everything', { reservedSegments: sb.mainSegments }),
    checkpointRow('no reserve', { reservedSegments: 0 }),
    checkpointRow('no overprovision', { overprovisionSegments: 0 }),
    checkpointRow('user blocks', { userBlocks: sb.mainSegments * SEGMENT }),
    checkpointRow('valid blocks', { validBlocks: checkpoint.userBlocks + 1 }),
    checkpointRow('valid nodes', { validNodes: sb.nidCount }),
    checkpointRow('a node log past the main area', { nodeSegments: words(9999) }),
    checkpointRow('a data log past the main area', { dataSegments: words(9999) }),
    checkpointRow('a node log past its segment', { nodeOffsets: words(600) }),
    checkpointRow('a data log past its segment', { dataOffsets: words(SEGMENT) }),
    checkpointRow('two logs in one segment', { nodeSegments: words(segmentOf(LOG.coldData)) }),
    checkpointRow("the SIT bitmap's size", { sitBitmapSize: 8 }),
    checkpointRow("the NAT bitmap's size", { natBitmapSize: 8 }),
    checkpointRow('the start of the summaries', { summaryAt: 0 }, 'bad-checkpoint', LOSES_DATA),
    checkpointRow('the error flag', { flags: checkpoint.flags | CHECKPOINT_FLAG.error }, 'needs-fsck'),
  ],
  sanity_check_curseg: [
    checkpointRow('a type of allocation', { allocationTypes: Uint8Array.of(2) }),
    checkpointRow('a next block that is in use', { nodeOffsets: words(0) }),
  ],
  restore_curseg_summaries: [
    [
      'a journal that is too long',
      'bad-checkpoint',
      () => patched(journalOf(LOG.hotData), words(999)),
      LOSES_DATA,
    ],
  ],
  'build_sit_entries and check_block_count': [
    ['a count', 'sit-mismatch', () => patched(sitAt(0), Uint8Array.of(77))],
    ['a type', 'sit-mismatch', () => patched(sitAt(1), Uint8Array.of(6 << 2))],
    ['an erased table', 'sit-mismatch', () => patched(sitAt(0), Buffer.alloc(BLOCK, 0xff))],
    [
      'an entry under the journal',
      'sit-mismatch',
      () =>
        patched(
          sitAt(segmentOf(LOG.hotNode) * 74 + 40),
          Uint8Array.of(1),
          crafted(() => undefined),
        ),
    ],
    [
      'a segment past the main area',
      'sit-mismatch',
      () => patched(journalOf(LOG.coldData), Uint8Array.of(1, 0, 0, 0, 1, 0)),
    ],
    [
      'a node id out of range',
      'nat-mismatch',
      () => patched(journalOf(LOG.hotData), Uint8Array.of(1, 0, 0, 0, 0, 1)),
    ],
  ],
  sanity_check_inode: [
    inodeRow('no blocks', 'block-count', ({ f }) => f.set({ blocks: 0 })),
    inodeRow('its own xattr node', 'bad-xattr', ({ f }) => f.set({ xattrNid: f.ino }), {}, LOSES_DATA),
    inodeRow(
      'an xattr node out of range',
      'bad-xattr',
      ({ f }) => f.set({ xattrNid: 2 ** 31 }),
      {},
      LOSES_DATA,
    ),
    inodeRow('a directory with one link', 'link-count', ({ e }) => e.set({ links: 1 })),
    inodeRow('extra fields without the feature', 'dangling-entry', ({ small }) => small.mark('extra', true)),
    ...[0, 6, 40].map((size) =>
      unreadableRow(`${size} bytes of extra fields`, ({ small }) => small.setExtra('size', size), LZ4),
    ),
    ...[1, 999].map((size) =>
      unreadableRow(
        `${size} words of inline xattrs`,
        ({ small }) => small.setExtra('inlineXattrWords', size),
        FLEXIBLE,
      ),
    ),
    ...['project_quota', 'inode_checksum', 'flexible_inline_xattr', 'inode_crtime', 'compression'].map(
      (name) => superblockRow({ features: FEATURE[name] }),
    ),
    inodeRow('inline dentries in a file', 'dangling-entry', ({ small }) => small.mark('dentry', true)),
    inodeRow('casefolding', 'bad-inode', ({ f }) => f.set({ flags: INODE_FLAG.casefold })),
    inodeRow('a device alias', 'bad-inode', ({ f }) => f.set({ flags: INODE_FLAG.deviceAlias })),
  ],
  sanity_check_compress_inode: [
    inodeRow('an algorithm', 'bad-inode', ({ f }) => f.setExtra('algorithm', 9), LZ4),
    inodeRow('a level', 'bad-inode', ({ f }) => f.setExtra('compressFlags', 1 << 8), LZ4),
    inodeRow("a file's saved blocks", 'block-count', ({ f }) => f.setExtra('savedBlocks', 99), LZ4),
    ...[
      ["a directory's saved blocks", 'block-count', 2, 1],
      ["a directory's cluster size", 'bad-inode', 9, 0],
    ].map(([name, code, logClusterSize, savedBlocks]) =>
      inodeRow(
        name,
        code,
        ({ d }) => {
          d.set({ flags: INODE_FLAG.compressed });
          d.setExtra('logClusterSize', logClusterSize);
          d.setExtra('savedBlocks', savedBlocks);
        },
        LZ4,
      ),
    ),
  ],
  sanity_check_extent_cache: [
    ...['d', 'small', 'link', 'f'].map((name) =>
      inodeRow(`outside the main area, in ${name}`, 'bad-extent', (inodes) =>
        inodes[name].set({ extentAddress: 7, extentLength: 5 }),
      ),
    ),
    inodeRow(
      'on free blocks',
      'bad-extent',
      ({ f }, fs) => f.set({ extentAddress: fs.sb.mainEnd - 2, extentLength: 2 }),
      LZ4,
    ),
  ],
  'f2fs_sanity_check_inline_data and the conversion of inline content': [
    inodeRow('inline data in a directory', 'bad-inode', ({ d }) => d.mark('data', true)),
    inodeRow('a large file marked as inline', 'dangling-entry', ({ f }) => f.mark('data', true)),
    inodeRow('with a node', 'bad-inode', ({ small }) => small.node.setWord(small.words.nids, 99)),
    inodeRow('with an address', 'bad-inode', ({ small }) => setAddress(small, 0, 4100)),
    inodeRow('dentries with an address', 'bad-inode', ({ d }) => setAddress(d, 0, 4100)),
    inodeRow('encrypted', 'bad-inode', ({ small }) => small.set({ advise: ADVISE.encrypted })),
    inodeRow('under fs-verity', 'bad-inode', ({ small }) => small.set({ advise: ADVISE.verity })),
    inodeRow('compressed', 'bad-inode', ({ small }) => small.set({ flags: INODE_FLAG.compressed }), LZ4),
  ],
  f2fs_sanity_check_cluster: [
    inodeRow(
      'a marker inside a cluster',
      'bad-address',
      ({ f }) => setAddress(f, 3, ADDRESS.compressed),
      LZ4,
      LOSES_DATA,
    ),
    inodeRow(
      'data after a hole',
      'bad-data',
      ({ f }, fs) => setAddress(f, 3, fs.sb.mainEnd - 1),
      LZ4,
      LOSES_DATA,
    ),
    inodeRow(
      'a marker in a plain file',
      'bad-address',
      ({ f }) => setAddress(f, 1, ADDRESS.compressed),
      {},
      LOSES_DATA,
    ),
  ],
  sanity_check_node_footer: [
    unreadableRow("another node's id", ({ small }) => writeFooter(small.node.bytes, { nid: 99 })),
    unreadableRow('an inode that is none', ({ small }) => writeFooter(small.node.bytes, { ino: INO.root })),
    inodeRow('an inode as a direct node', 'bad-node', ({ f, small }) =>
      f.node.setWord(f.words.nids, small.ino),
    ),
    inodeRow(
      'an inode as an xattr node',
      'bad-xattr',
      ({ f, small }) => f.set({ xattrNid: small.ino }),
      {},
      LOSES_DATA,
    ),
  ],
  'opening under fscrypt and fs-verity': [
    inodeRow('no context', 'bad-inode', ({ d }) => d.set({ advise: ADVISE.encrypted }), {
      features: ['encrypt'],
    }),
    inodeRow('no descriptor', 'bad-inode', ({ f }) => f.set({ advise: ADVISE.verity }), {
      features: ['verity'],
    }),
  ],
  'loading a quota file': [
    quotaRow("the group file's magic", 0, 0xd9c01927, LOSES_DATA),
    quotaRow('a version', 4, 7, LOSES_DATA),
    quotaRow('more blocks than it has', 20, 999, LOSES_DATA),
    quotaRow('a free block past the end', 24, 999),
    quotaRow('the root as a free block', 24, 1),
    quotaRow('a leaf with room past the end', 28, 999),
    quotaRow('a branch past the end', 1024, 999, LOSES_DATA),
    quotaRow("a leaf's successor", QUOTA_LEAF, 999),
    quotaRow("a leaf's predecessor", QUOTA_LEAF + 4, 999),
    quotaRow("a leaf's count", QUOTA_LEAF + 8, 15),
  ],
};

describe.each(Object.entries(RULES))('%s', (_, rows) => {
  it.each(rows.map(([name, code, make, loses = false]) => [name, code, make, loses]))(
    '%s is %s',
    (_, code, make, loses) => {
      const device = make();
      expect(errorsOf(device.mount()).map((finding) => finding.code)).toContain(code);
      const actions = repair(device);
      expect(device.mount().check()).toEqual([]);
      expect(actions.some((finding) => finding.code === 'data-lost')).toBe(loses);
      if (loses) return;
      expect(contentAt(device, '/f').equals(CONTENT)).toBe(true);
      expect(contentAt(device, '/small').toString()).toBe('hello');
    },
  );
});

it('keeps the flag of what may be ciphertext', () => {
  const encrypt = (_, { d, e }) => {
    for (const inode of [d, e]) inode.set({ advise: ADVISE.encrypted });
  };
  const device = crafted(encrypt, { features: ['encrypt'] });
  repair(device);
  expect(errorsOf(device.mount())).toMatchObject([{ code: 'bad-inode' }, { code: 'bad-inode' }]);
});

it('checks the two logs of the read-only layout', () => {
  const device = withCheckpoint({ nodeOffsets: words(0) }, sparseDevice(TREE, { features: ['ro'] }));
  expect(errorsOf(device.mount())).toMatchObject([{ code: 'checkpoint-mismatch' }]);
});

it("counts the nodes in the read-only layout's SIT", () => {
  const device = sparseDevice(TREE, { features: ['ro'] });
  expect(errorsOf(device.mount())).toEqual([]);
  const typeOfNodeSegment = ({ checkpoint, segments }) => {
    const { segment } = checkpoint.heads[LOG.hotNode];
    return segments.table.addressOf(segment) * BLOCK + segment * SIT_ENTRY.size + 1;
  };
  patched(typeOfNodeSegment, Uint8Array.of(LOG.hotData), device);
  expect(errorsOf(device.mount())).toMatchObject([{ code: 'sit-mismatch' }]);
});

it('finds data after a hole in an encrypted cluster, which it cannot unpack', () => {
  const damage = (fs, { f }) => {
    f.set({ advise: ADVISE.encrypted });
    setAddress(f, 3, fs.sb.mainEnd - 1);
  };
  const device = crafted(damage, { ...LZ4, features: ['encrypt'] });
  expect(errorsOf(device.mount()).map(({ code }) => code)).toContain('bad-data');
});
