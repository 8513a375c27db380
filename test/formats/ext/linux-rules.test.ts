// What Linux refuses, or reads in a way of its own, must not be read wrongly without a word.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { DIRENT, INO, INODE_FLAG, LE, XATTR_ENTRY, XATTR_HEADER } from '../../../src/formats/ext/layout.js';
import { findEntry } from '../../../src/formats/ext/read/directory.js';
import { blockAt } from '../../../src/formats/ext/read/map.js';
import { Inode, setWord } from '../../../src/formats/ext/structures/inode.js';
import { openImage, repairImage, replayImage } from '../../../src/node/index.js';
import { hasProgram } from '../../support/cli.js';
import { buildBytes, inspect, saved } from '../../support/images.js';
import { dir, file, noise, symlink } from '../../support/trees.js';
import { giveExtents, made, tampered, writeExtents } from './rig.js';

const FREE = 1500;
const SOUND = buildBytes(
  'ext3',
  dir({
    f: file('content', { xattrs: { 'user.a': noise(200), 'user.b': noise(200, 2) } }),
    g: file('other'),
    short: symlink('target'),
    long: symlink('x'.repeat(100)),
  }),
  { size: 2 << 20, blockSize: 1024, inodes: 32 },
);

async function read(bytes) {
  const image = await openImage(bytes);
  const entries = Object.fromEntries(image.list('/', { sha256: true }).map((entry) => [entry.path, entry]));
  const said = image.findings().map(({ message }) => message);
  image.close();
  return { entries, said: said.join('\n') };
}

const flag = (inode, bits) => inode.set({ flags: inode.get('flags') | bits });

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

it('fails a journal whose inode is deleted', async () => {
  const { codes } = await inspect(tampered(SOUND, ({ fs }) => new Inode(fs, INO.journal).set({ links: 0 })));
  expect(codes).toContain('bad-journal');
});

describe.skipIf(!hasProgram('e2fsck'))('as e2fsck agrees', () => {
  it('reads the orphan file whatever its flag says, and empties a damaged one', async () => {
    const { image, bytes, blockOf, debugfs, e2fsckPasses } = made('-t ext4 -O orphan_file');
    debugfs(`zap_block -o 0 -l 4 -p 1 ${blockOf('<12>', 1)}`);
    expect((await inspect(bytes())).codes).toContain('bad-orphan');
    expect((await repairImage(image)).findings).toMatchObject([{ code: 'bad-orphan', repaired: true }]);
    expect(e2fsckPasses()).toBe(true);
  });

  it('dates the inodes of a broken orphan list', async () => {
    const { image, debugfs, e2fsckPasses } = made('-t ext3');
    debugfs('sif big links_count 0', 'sif big dtime @5', 'unlink big');
    await repairImage(image);
    expect(e2fsckPasses()).toBe(true);
  });

  it('clears inline data past the size when it finishes a truncation', async () => {
    const { at, image, bytes, debugfs, e2fsckPasses } = made('-t ext4 -O inline_data');
    writeFileSync(at('small'), `kept${'SECRET'.repeat(15)}`);
    debugfs(`write ${at('small')} small`, 'sif small size 4');
    debugfs(`ssv last_orphan ${(await read(bytes())).entries['/small'].ino}`);
    await replayImage(image);
    expect([bytes().includes('kept'), bytes().includes('SECRET'), e2fsckPasses()]).toEqual([
      true,
      false,
      true,
    ]);
  });

  it("notices an xattr that leads to another's value", async () => {
    const { at, bytes, debugfs } = made('-t ext4 -O ea_inode');
    for (const seed of [1, 2]) {
      writeFileSync(at('value'), noise(1024, seed));
      debugfs(`ea_set -f ${at('value')} big user.marker${seed}`);
    }
    const image = bytes();
    const [first, second] = [1, 2].map(
      (seed) => image.indexOf(`marker${seed}`) - XATTR_ENTRY.size + XATTR_ENTRY.offsetOf('valueIno'),
    );
    expect((await read(image)).said).toBe('');
    image.writeUInt32LE(image.readUInt32LE(second), first);
    expect((await read(image)).said).toMatch(/does not hold the xattr's value/);
  });
});
