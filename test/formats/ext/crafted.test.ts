// Images that are made to be endless. Each command must finish or refuse.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { Journal } from '../../../src/formats/ext/jbd/journal.js';
import * as layout from '../../../src/formats/ext/layout.js';
import { findEntry } from '../../../src/formats/ext/read/directory.js';
import { entriesAt, Index, indexLimit } from '../../../src/formats/ext/read/htree.js';
import { internalLog } from '../../../src/formats/ext/read/journal-place.js';
import { blockAt, walkMap } from '../../../src/formats/ext/read/map.js';
import { direntsIn, packDirents } from '../../../src/formats/ext/structures/dirents.js';
import { Group } from '../../../src/formats/ext/structures/group.js';
import { Inode, setWord } from '../../../src/formats/ext/structures/inode.js';
import { capped } from '../../../src/formats/shared/read-budget.js';
import { FlashfsError, openImage, repairImage, replayImage } from '../../../src/node/index.js';
import { buildBytes, saved } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import { giveExtents, tampered, writeExtents } from './rig.js';

const { DESCRIPTOR, DIRENT, INDEX_ENTRY, INDEX_HEAD, LE } = layout;
const [BLOCK, BLOCKS] = [1024, 2048];
/** From here on, the blocks are free. */
const FREE = 1500;
const [SINGLE, TRIPLE] = [12, 14];
const range = (count) => Array.from({ length: count }, (_, index) => index);
const many = (count, node) => dir(Object.fromEntries(range(count).map((n) => [`name-${n}`, node()])));

const SOUND = buildBytes(
  'ext3',
  dir({ a: dir({ b: dir() }), f: file(noise(20_000)), g: file('g'), wide: many(80, dir) }),
  { size: BLOCKS * BLOCK, blockSize: BLOCK, inodes: 128 },
);

function fillWords(bytes, wordOf) {
  for (const index of range(bytes.length / 4)) setWord(bytes, index, wordOf(index));
}

async function unlessRefused(work) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof FlashfsError)) throw error;
    return error.message;
  }
}

/** Does what each command does, and returns all that they say is wrong. */
async function complaints(bytes) {
  const image = await unlessRefused(() => openImage(bytes));
  if (typeof image === 'string') return image;
  const said = [];
  for (const use of [
    () => [image.info(), image.list('/', { recursive: true }), image.pending()],
    () => image.extractTar(() => undefined, { paths: ['/g'] }),
    () => [...image.dump()],
    () => image.history(),
    () => image.map(),
    () => replayImage(saved(bytes)),
    () => repairImage(saved(bytes)),
  ])
    said.push(await unlessRefused(async () => void (await use())));
  said.push(...[...image.findings(), ...image.check()].map(({ message }) => message));
  image.close();
  return said.join('\n');
}

const CRAFTS = {
  'a directory that holds its ancestor': [
    /another name too/,
    ({ fs, inodeAt }) => {
      const { block, at } = findEntry(inodeAt('/a'), 'b');
      DIRENT.set('ino', fs.change(block), LE, inodeAt('/a').ino, at);
    },
  ],
  'an indirect block that points to itself': [
    /twice in the file's block map/,
    ({ fs, inodeAt }) => {
      fillWords(fs.replace(FREE), () => FREE);
      setWord(inodeAt('/f').changeMap(), TRIPLE, FREE);
    },
  ],
  'an extent node that points to itself': [
    /twice in the file's block map/,
    ({ fs, inodeAt }) => {
      giveExtents(inodeAt('/f'), 2, [[0, FREE]]);
      writeExtents(fs.replace(FREE), 1, [[0, FREE]]);
    },
  ],
  'extents that repeat the image': [
    /maps of files claim more/,
    ({ fs, inodeAt }) => {
      const inode = inodeAt('/g');
      inode.size = 80 * BLOCKS * BLOCK;
      giveExtents(inode, 1, [[0, FREE]]);
      writeExtents(
        fs.replace(FREE),
        0,
        range(80).map((n) => [n * BLOCKS, 2, BLOCKS - 2]),
      );
    },
  ],
  'directories that all have the same blocks': [
    /directories claim more/,
    ({ fs, inodeAt }) => {
      for (const n of range(100)) packDirents(fs.replace(FREE + n), []);
      for (const n of range(80)) {
        const inode = inodeAt(`/wide/name-${n}`);
        inode.size = 100 * BLOCK;
        giveExtents(inode, 0, [[0, FREE, 100]]);
      }
    },
  ],
  'a size that no map reaches': [
    /impossible size/,
    ({ inodeAt }) => {
      inodeAt('/g').size = 2 ** 52;
    },
  ],
  'an orphan list that loops': [
    /twice/,
    ({ fs, inodeAt }) => {
      const [f, g] = [inodeAt('/f'), inodeAt('/g')];
      fs.updateSuperblock({ firstOrphan: f.ino });
      f.set({ dtime: g.ino });
      g.set({ dtime: f.ino });
    },
  ],
  'a huge quota file': [
    /quota files are too large/,
    ({ fs, inodeAt }) => {
      fs.setFeature('quota', true);
      fs.updateSuperblock({ firstOrphan: inodeAt('/g').ino, userQuotaIno: inodeAt('/f').ino });
      inodeAt('/f').size = 2 ** 33;
    },
  ],
  'groups that all have the same tables': [
    /tables of the groups claim more/,
    ({ fs }) => {
      const [groups, inodesPerGroup] = [32, 4096];
      fs.updateSuperblock({ inodesPerGroup, inodeCount: groups * inodesPerGroup, blockCount: groups * 8192 });
      const { block } = new Group(fs, 0).place;
      const bytes = fs.change(block);
      for (const n of range(groups)) bytes.copyWithin(n * DESCRIPTOR.size, 0, DESCRIPTOR.size);
    },
  ],
  'millions of groups': [
    /too short/,
    ({ fs }) => fs.updateSuperblock({ inodeCount: 128 * 2 ** 19, blockCount: 2 ** 32 - 1 }),
  ],
  'a journal that logs its own blocks': [
    /one of its own/,
    ({ fs, disk }) => {
      const log = internalLog(fs, disk);
      const journal = new Journal(log, disk);
      const handle = journal.start(1);
      handle.write(log.homeOf(0), new Uint8Array(BLOCK));
      handle.stop();
      journal.commit();
      fs.setFeature('needs_recovery', true);
    },
  ],
  'a journal whose map has a block twice': [
    /twice in the journal's block map/,
    ({ fs }) => {
      const journal = new Inode(fs, layout.INO.journal);
      setWord(journal.changeMap(), 5, blockAt(journal, 1));
    },
  ],
};

it.each(Object.keys(CRAFTS))('reports %s', async (name) => {
  const [message, craft] = CRAFTS[name];
  expect(await complaints(tampered(SOUND, craft))).toMatch(message);
});

it.each([1500, 2100, 5500, 30_000, 1_200_000])('reports a dump that ends after %i bytes', async (length) => {
  expect(await complaints(SOUND.subarray(0, length))).toMatch(
    /no file system|too short|end of the image|image ends/,
  );
});

it.each([
  ['outside the image', () => 2 ** 31, /lies outside/],
  ['in the inode table', (group) => group.get('inodeTable'), /overlap/],
])('frees no orphan through a bitmap %s', async (_, placeIn, message) => {
  const bytes = tampered(SOUND, ({ fs, inodeAt }) => {
    const group = new Group(fs, 0);
    fs.updateSuperblock({ firstOrphan: inodeAt('/f').ino });
    inodeAt('/f').size = 0;
    fs.setFeature('uninit_bg', true);
    group.set('flags', layout.GROUP_FLAG.blocksUninitialized);
    group.set('blockBitmap', placeIn(group));
  });
  const path = saved(bytes);
  await unlessRefused(() => replayImage(path));
  expect((await repairImage(path)).findings).toContainEqual(
    expect.objectContaining({ code: 'bad-orphan', message: expect.stringMatching(message) }),
  );
  expect(readFileSync(path).equals(bytes)).toBe(true);
});

it('makes one fault of a block of garbage pointers', () => {
  tampered(SOUND, ({ fs, inodeAt }) => {
    fillWords(fs.replace(FREE), (index) => 1e6 + 2 * index);
    setWord(inodeAt('/g').changeMap(), SINGLE, FREE);
    const faults = [...walkMap(inodeAt('/g'))].filter(({ kind }) => kind === 'fault');
    expect(faults).toMatchObject([{ range: { start: 12, end: 12 + 256 } }]);
  });
});

it('finds a name behind an index that leads to one leaf again and again', () => {
  tampered(SOUND, ({ fs, inodeAt }) => {
    const wide = inodeAt('/wide');
    const index = new Index(wide);
    const [bytes, first, limit] = [fs.change(index.root.block), entriesAt(0), indexLimit(wide, 0)];
    const [{ logical }] = index.root.entries();
    const last = [...direntsIn(fs.block(blockAt(wide, index.root.entries().at(-1).logical)))].at(-1);
    for (const n of range(limit))
      INDEX_ENTRY.write(
        bytes,
        LE,
        { hash: index.hash(last.name) + 1, block: logical },
        first + n * INDEX_ENTRY.size,
      );
    INDEX_HEAD.write(bytes, LE, { limit, count: limit }, first);
    expect(findEntry(wide, last.name).ino).toBe(last.ino);
  });
});

it('says when it stops listing faults', () => {
  const codes = [];
  const note = capped(({ code }) => codes.push(code));
  for (const _ of range(60_000)) note({ code: 'bad-data' });
  expect([codes.length, codes.at(-1)]).toEqual([50_001, 'too-many-findings']);
});
