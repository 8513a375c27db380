// What Linux refuses, or reads in a way of its own, must not be read wrongly without a word.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { DIRENT, INO, INODE_FLAG, LE, XATTR_ENTRY, XATTR_HEADER } from '../../../src/formats/ext/layout.js';
import { findEntry } from '../../../src/formats/ext/read/directory.js';
import { blockAt } from '../../../src/formats/ext/read/map.js';
import { Inode, setWord } from '../../../src/formats/ext/structures/inode.js';
import { editImage, repairImage } from '../../../src/node/index.js';
import { inspect, saved } from '../../support/images.js';
import { FREE, flag, read, SOUND } from './linux-rules-rig.js';
import { giveExtents, tampered, writeExtents } from './rig.js';

it.each([
  [
    'an empty first extent',
    /extent is empty/,
    ({ inodeAt }) => giveExtents(inodeAt('/f'), 0, [[0, FREE, 0]]),
  ],
  ['an index without entries', /malformed/, ({ inodeAt }) => giveExtents(inodeAt('/f'), 1, [])],
  [
    'a leaf that starts after its key',
    /later than its parent/,
    ({ fs, inodeAt }) => {
      giveExtents(inodeAt('/f'), 1, [[0, FREE]]);
      writeExtents(fs.replace(FREE), 0, [[1, FREE + 1, 1]]);
    },
  ],
  [
    'a block in the inode table',
    /belongs to a group's tables/,
    ({ inodeAt }) => setWord(inodeAt('/f').changeMap(), 0, inodeAt('/f').block),
  ],
  [
    'a block in the journal',
    /belongs to the journal/,
    ({ fs, inodeAt }) => setWord(inodeAt('/f').changeMap(), 0, blockAt(new Inode(fs, INO.journal), 9)),
  ],
  ['an immutable symlink', /immutable/, ({ inodeAt }) => flag(inodeAt('/short'), INODE_FLAG.immutable)],
  ['a symlink with a NUL', /match its size/, ({ inodeAt }) => inodeAt('/short').changeMap().fill(0, 2, 3)],
  [
    "a name for an xattr's value",
    /holds an xattr/,
    ({ inodeAt }) => flag(inodeAt('/g'), INODE_FLAG.xattrValue),
  ],
  [
    'a name for a quota file',
    /reserved/,
    ({ fs, inodeAt }) => fs.updateSuperblock({ projectQuotaIno: inodeAt('/g').ino }),
  ],
  [
    'inline data with extents',
    /both inline data and extents/,
    ({ fs, inodeAt }) => {
      for (const feature of ['extent', 'inline_data']) fs.setFeature(feature, true);
      flag(inodeAt('/g'), INODE_FLAG.extents | INODE_FLAG.inlineData);
    },
  ],
  [
    'one name for two files',
    /twice/,
    ({ fs, inodeAt }) => {
      const { block, at } = findEntry(inodeAt('/'), 'g');
      fs.change(block).set(Buffer.from('f'), at + DIRENT.size);
    },
  ],
  [
    "an xattr's value among the entries",
    /overlap/,
    ({ fs, inodeAt }) => {
      const valueAt = XATTR_HEADER.size + XATTR_ENTRY.size + 4;
      XATTR_ENTRY.write(fs.change(inodeAt('/f').xattrBlock), LE, { valueAt }, XATTR_HEADER.size);
    },
  ],
  [
    'an orphan that cannot be truncated',
    /nothing to truncate/,
    ({ fs, inodeAt }) => fs.updateSuperblock({ firstOrphan: inodeAt('/short').ino }),
  ],
])('reports %s on reading', async (_, message, craft) => {
  expect((await read(tampered(SOUND, craft))).said).toMatch(message);
});

it('reads a short symlink from its block, if it has one', async () => {
  const { entries, said } = await read(
    tampered(SOUND, ({ inodeAt }) => {
      inodeAt('/long').size = 3;
    }),
  );
  expect([entries['/long'].target, said]).toEqual(['xxx', '']);
});

it('reads an extent tree that is deeper than it need be', async () => {
  const deep = tampered(SOUND, ({ fs, inodeAt }) => {
    const data = blockAt(inodeAt('/f'), 0);
    giveExtents(inodeAt('/f'), 7, [[0, FREE + 6]]);
    for (let depth = 0; depth < 7; depth++)
      writeExtents(fs.replace(FREE + depth), depth, [[0, depth === 0 ? data : FREE + depth - 1, 1]]);
    inodeAt('/f').space += 7 * fs.sb.blockSize;
  });
  expect(await read(deep)).toEqual(await read(SOUND));
});

it.each([
  { logClusterSize: 1 },
  { clustersPerGroup: 8 },
  { reservedDescriptorBlocks: 257 },
  { hashVersion: 6 },
  { journalDevice: 0x801 },
])('fails a superblock with %j, and leaves it alone', async (fields) => {
  const bytes = tampered(SOUND, ({ fs }) => fs.updateSuperblock(fields));
  const path = saved(bytes);
  expect((await repairImage(path)).findings.map(({ code }) => code)).toContain('bad-superblock');
  expect(readFileSync(path).equals(bytes)).toBe(true);
});

it('refuses an edit with the advice to run e2fsck, if only that can mend the damage', async () => {
  const shared = tampered(SOUND, ({ inodeAt }) =>
    setWord(inodeAt('/f').changeMap(), 0, blockAt(inodeAt('/long'), 0)),
  );
  await expect(editImage(saved(shared), (image) => image.mkdir('/new'))).rejects.toThrow("run 'e2fsck -f'");
});

it('fails a journal whose inode is deleted', async () => {
  const { codes } = await inspect(tampered(SOUND, ({ fs }) => new Inode(fs, INO.journal).set({ links: 0 })));
  expect(codes).toContain('bad-journal');
});
