import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ubifs } from '../../../src/formats/ubifs/format.js';
import {
  BRANCH,
  DATA,
  HEAD,
  INDEX,
  INODE,
  LE,
  MASTER,
  SUPERBLOCK,
} from '../../../src/formats/ubifs/layout.js';
import { encodeTruncation } from '../../../src/formats/ubifs/structures/journal-nodes.js';
import { dataKey, dentKey, inodeKey } from '../../../src/formats/ubifs/structures/key.js';
import { encodeData, encodeEntry, encodeInode } from '../../../src/formats/ubifs/structures/leaves.js';
import { sealNode } from '../../../src/formats/ubifs/structures/node.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { editImage, openImage } from '../../../src/node/index.js';
import { flashfs } from '../../support/cli.js';
import { flipped, inspect, saved } from '../../support/images.js';
import { XZ_SAMPLE } from '../../support/squashfs.js';
import { expectEntries, noise, prose } from '../../support/trees.js';
import { erased, repaired } from './damage.js';
import {
  LEB_SIZE,
  mountBytes,
  offsetOf,
  PAGE_SIZE,
  pages,
  sample,
  withJournal,
  withNode,
} from './samples.js';

const fresh = sample('mkfs-lzo').bytes();
const TREE = sample('mkfs-lzo').manifest.entries;
const volume = mountBytes(fresh);
const { fs, master } = volume.mounted;
const inumOf = (path) => path.split('/').reduce((directory, name) => volume.lookup(directory, name), 1);
const ETC = inumOf('etc');
const HOSTNAME = inumOf('etc/hostname');
const BUSYBOX = inumOf('bin/busybox');

/** What reading every file gives, without the further checks of fsck. */
async function read(bytes, options) {
  const image = await openImage(bytes, options);
  const entries = image.list('/', { recursive: true, sha256: true });
  const findings = image.findings();
  const errors = findings.filter(({ severity }) => severity === 'error');
  const text = (path) => Buffer.from(image.readFile(path)).toString('latin1');
  return { image, entries, paths: entries.map(({ path }) => path), findings, errors, text };
}

describe('finding UBIFS', () => {
  it('works at any byte of a firmware file, past a lone superblock', async () => {
    const lone = fresh.subarray(0, SUPERBLOCK.size);
    const { info, entries } = await inspect(Buffer.concat([prose(101), lone, prose(900), fresh, prose(77)]));
    expect(info).toMatchObject({ format: 'ubifs', offset: 1001 + lone.length, size: fresh.length });
    expectEntries(entries, TREE);
  });

  it('does not make it the default beside another file system', async () => {
    const { info } = await inspect(Buffer.concat([fresh, XZ_SAMPLE.bytes()]));
    expect(info).toMatchObject({ format: 'squashfs', offset: fresh.length });
  });

  it.each([
    ['flags', 0x40, 'the feature flags 0x40'],
    ['fmtVersion', 2, 'format version 2'],
    ['fanout', 1, 'a fanout of 1'],
  ])('names what is wrong with the superblock: %s', (field, value, words) => {
    const place = { lnum: 0, offs: 0, len: SUPERBLOCK.size };
    const bytes = withNode(fresh, place, (node) => SUPERBLOCK.set(field, node, LE, value));
    expect(ubifs.explain(memorySource(bytes))).toContain(words);
  });
});

describe('what Linux left at a power cut', () => {
  const cut = sample('linux-power-cut').bytes();

  it.each([0xff, 0])('is read when the LEB of the superblock is filled with %i', async (value) => {
    const { entries, findings } = await inspect(Buffer.from(cut).fill(value, 0, LEB_SIZE));
    expect(entries).toEqual((await inspect(cut)).entries);
    const problems = findings.filter(({ severity }) => severity !== 'note');
    expect(problems.map(({ code }) => code)).toEqual(['bad-superblock']);
  });

  it('is not edited without a superblock, and no repair is advised', async () => {
    const path = saved(Buffer.from(cut).fill(0, 0, LEB_SIZE));
    await expect(editImage(path, (image) => image.mkdir('/new'))).rejects.toThrow('cannot mend a superblock');
  });

  it('is listed as pending', async () => {
    const steps = (await openImage(cut)).pending();
    expect(steps).toContainEqual(expect.objectContaining({ kind: 'unlinked-inode' }));
    expect(steps).toContainEqual(
      expect.objectContaining({ message: expect.stringContaining('cut to 5000'), paths: ['/cut'] }),
    );
  });

  it('is left out without replay', async () => {
    const { paths, text, errors } = await read(cut, { replay: false });
    expect(paths).toContain('/deleted');
    expect(paths).not.toContain('/grows');
    expect(text('/cut')).toMatch(/\n3000\n$/);
    expect(errors).toEqual([]);
  });
});

describe('replay', () => {
  const NEW = master.highestInum + 1;
  const inode = (inum, changes) => encodeInode({ ...fs.inode(HOSTNAME), inum, ...changes });
  const data = (inum, block, text) =>
    encodeData({
      key: dataKey(inum, block),
      size: text.length,
      comprType: 0,
      data: Buffer.from(text, 'latin1'),
    });
  const entry = (name, inum, type = 'file') =>
    encodeEntry({ key: dentKey(ETC, name, 'r5'), name, inum, type, cookie: 0 });
  const inOrder = (...nodes) => nodes.map((node, index) => sealNode(node, 1000 + index));
  const base = (...nodes) => ({ jhead: HEAD.base, bytes: pages(...nodes) });
  const replayed = (...buds) => read(withJournal(fresh, buds));

  it('goes by sequence number, across buds', async () => {
    const [older, newer] = inOrder(data(HOSTNAME, 0, 'older!\n'), data(HOSTNAME, 0, 'newer!\n'));
    const { text } = await replayed(
      { jhead: HEAD.data, bytes: pages(newer) },
      { jhead: HEAD.gc, bytes: pages(older) },
    );
    expect(text('/etc/hostname')).toBe('newer!\n');
  });

  it('does not let truncated bytes return', async () => {
    const { size } = fs.inode(BUSYBOX);
    const cut = encodeTruncation({ inum: BUSYBOX, oldSize: size, newSize: 4096 });
    const { text } = await replayed(base(...inOrder(cut)));
    expect(text('/bin/busybox').slice(4096)).toBe('\0'.repeat(size - 4096));
    expect(text('/bin/busybox').slice(0, 4096)).not.toContain('\0');
  });

  it('lets a file grow to the data that was written since its last truncation', async () => {
    const cut = encodeTruncation({ inum: HOSTNAME, oldSize: 5 * 4096, newSize: 7 });
    const nodes = inOrder(data(HOSTNAME, 4, 'gone'), cut, data(HOSTNAME, 1, 'end'));
    const { text, image } = await replayed(base(...nodes));
    expect(text('/etc/hostname')).toBe(`${'sample\n'.padEnd(4096, '\0')}end`);
    expect(image.pending().at(-1)).toMatchObject({ kind: 'size-recovery', paths: ['/etc/hostname'] });
  });

  it('keeps the data of a temporary file that gets a name', async () => {
    const nodes = inOrder(data(NEW, 0, 'kept it'), inode(NEW, { nlink: 0 }), entry('new', NEW), inode(NEW));
    expect((await replayed(base(...nodes))).text('/etc/new')).toBe('kept it');
  });

  it('drops an unfinished group, but not in the head of garbage collection', async () => {
    const unfinished = pages(sealNode(entry('hostname', 0), 1000, 1));
    expect((await replayed({ jhead: HEAD.base, bytes: unfinished })).paths).toContain('/etc/hostname');
    expect((await replayed({ jhead: HEAD.gc, bytes: unfinished })).paths).not.toContain('/etc/hostname');
  });

  it('tells a torn end from damage before it', async () => {
    const [first, second] = inOrder(
      data(HOSTNAME, 0, 'first!\n'),
      data(HOSTNAME, 1, noise(2000).toString('latin1')),
    );
    const torn = await replayed({ jhead: HEAD.data, bytes: pages(first, second).subarray(0, 2 * PAGE_SIZE) });
    expect(torn.text('/etc/hostname')).toBe('first!\n');
    expect(torn.errors).toEqual([]);
    expect(torn.image.pending()).toContainEqual(expect.objectContaining({ kind: 'torn-write' }));

    const damaged = await replayed({ jhead: HEAD.data, bytes: pages(flipped(first, 50), second) });
    expect(damaged.errors).toMatchObject([{ code: 'bad-journal', paths: ['/etc/hostname'] }]);
    expect(damaged.text('/etc/hostname')).toHaveLength(4096 + 2000);
  });

  describe('of a last write that is damaged', () => {
    const [node] = inOrder(data(HOSTNAME, 0, 'second\n'.padEnd(1200, '\x0f')));
    const withByte = (at, value) => ({ jhead: HEAD.data, bytes: pages(node).fill(value, at, at + 1) });

    it.each([
      ['a programmed bit', 1100, 0x0e, 'bad-journal', 'error'],
      ['an unprogrammed bit before its last page', 100, 0x1f, 'bad-journal', 'error'],
      ['an unprogrammed bit in its last page', 1100, 0x1f, 'torn-write', 'warning'],
      ['several bits', 100, 0xf0, 'torn-write', 'warning'],
    ])('discards it as Linux does, and tells of %s', async (_, at, value, code, severity) => {
      const { text, findings } = await replayed(withByte(at, value));
      expect(text('/etc/hostname')).toBe('sample\n');
      expect(findings).toMatchObject([{ code, severity, paths: ['/etc/hostname'] }]);
    });

    it('gets it back by a repair, if one bit has flipped', async () => {
      const { text, findings } = await read(repaired(withJournal(fresh, [withByte(1100, 0x0e)])).bytes);
      expect([text('/etc/hostname').slice(0, 7), findings]).toEqual(['second\n', []]);
    });

    it('tells of it in the log, where it costs a whole bud', async () => {
      const bytes = withJournal(fresh, [{ jhead: HEAD.data, bytes: pages(node) }]);
      bytes[offsetOf({ lnum: master.logLnum, offs: PAGE_SIZE })] &= 0xfe;
      expect((await read(bytes)).errors).toMatchObject([{ code: 'bad-log' }]);
    });
  });

  it('misses no erased LEB in the middle of the journal or the log', async () => {
    const [first, second] = inOrder(data(HOSTNAME, 0, 'first!\n'), data(HOSTNAME, 1, 'more'));
    const bytes = withJournal(fresh, [base(first), base(second)]);
    const { errors } = await read(erased(bytes, fs.sb.lebCnt));
    expect(errors).toMatchObject([{ code: 'bad-journal' }]);

    const reference = offsetOf({ lnum: master.logLnum, offs: 2 * PAGE_SIZE });
    bytes.copyWithin(offsetOf({ lnum: master.logLnum + 2, offs: 0 }), reference, reference + PAGE_SIZE);
    bytes.fill(0xff, reference, reference + PAGE_SIZE);
    expect((await read(bytes)).errors).toMatchObject([{ code: 'bad-log' }]);
  });

  it('replaces an entry that garbage collection has taken from under the index', async () => {
    const bytes = withJournal(fresh, [
      { jhead: HEAD.gc, bytes: pages(...inOrder(entry('hostname', HOSTNAME))) },
    ]);
    const old = fs.tnc.lookup(dentKey(ETC, 'hostname', 'r5'));
    const { entries, errors } = await read(bytes.fill(0xff, offsetOf(old), offsetOf(old) + old.len));
    expectEntries(entries, TREE);
    expect(errors).toEqual([]);
  });

  it('leaves out an impossible name, and a second name for a directory', async () => {
    const { paths, errors } = await replayed(
      base(...inOrder(entry('../up', HOSTNAME), entry('loop', ETC, 'dir'))),
    );
    expect(paths).toHaveLength(TREE.length);
    expect(errors.map(({ code }) => code).sort()).toEqual(['bad-name', 'directory-link']);
  });
});

describe('the master nodes', () => {
  const first = offsetOf({ lnum: 1, offs: 0 });
  const second = offsetOf({ lnum: 2, offs: 0 });
  const node = fresh.subarray(first, first + MASTER.size);

  /** Adds a node to both LEBs, and flips a bit of the one before it in the first. */
  function supersede(bytes, flippedByte) {
    for (const start of [first, second]) bytes.set(node, start + PAGE_SIZE);
    bytes[first + flippedByte] ^= 1;
  }

  it.each([
    ['the first LEB is one node ahead', 'note', (bytes) => bytes.set(node, first + PAGE_SIZE)],
    ['the next node is torn', 'note', (bytes) => bytes.set(node.subarray(0, 100), first + PAGE_SIZE)],
    ['the second LEB is empty', 'note', (bytes) => bytes.fill(0xff, second, second + LEB_SIZE)],
    [
      'the first LEB is empty, though the second is not full',
      'error',
      (bytes) => bytes.fill(0xff, first, second),
    ],
    ['the second LEB is one node ahead', 'error', (bytes) => bytes.set(node, second + PAGE_SIZE)],
    ['an earlier node has lost its magic', 'error', (bytes) => supersede(bytes, 0)],
    ['an earlier node fails its CRC', 'warning', (bytes) => supersede(bytes, 50)],
  ])('give the tree when %s', async (_, severity, change) => {
    const bytes = Buffer.from(fresh);
    change(bytes);
    const { entries, findings } = await read(bytes);
    expectEntries(entries, TREE);
    expect(findings).toMatchObject([{ severity }]);
  });

  it('point to a repair when both are lost', () => {
    const { status, stderr } = flashfs(['ls', saved(flipped(flipped(fresh, first + 50), second + 50))]);
    expect(status).not.toBe(0);
    expect(stderr).toContain('--repair');
  });
});

describe('damage', () => {
  const block = fs.tnc.lookup(dataKey(BUSYBOX, 1));
  const lostBlock = {
    code: 'bad-data',
    paths: ['/bin/ash', '/bin/busybox'],
    ranges: [{ start: 4096, end: 8192 }],
  };

  it.each([
    ['a wrong CRC', flipped(fresh, offsetOf(block) + 100)],
    ['a wrong size', withNode(fresh, block, (node) => DATA.set('size', node, LE, 4095))],
    ['an unknown compressor', withNode(fresh, block, (node) => DATA.set('comprType', node, LE, 9))],
  ])('costs only the block that has %s', async (_, bytes) => {
    const { errors, entries } = await read(bytes);
    expect(errors).toMatchObject([lostBlock]);
    expect(entries).toHaveLength(TREE.length);
  });

  it('names the file whose inode Linux would not open', async () => {
    const bytes = withNode(fresh, fs.tnc.lookup(inodeKey(HOSTNAME)), (node) =>
      INODE.set('mode', node, LE, 0),
    );
    expect((await read(bytes)).errors).toMatchObject([{ code: 'dangling-entry', paths: ['/etc/hostname'] }]);
  });

  it('to any index node below the root is reported', async () => {
    for (const { branch } of fs.tnc.allZnodes().slice(1)) {
      const { errors } = await read(flipped(fresh, offsetOf(branch) + 30));
      expect(errors[0].paths).not.toHaveLength(0);
    }
  });

  it('cannot make the index a cycle', async () => {
    const root = fs.tnc.root.branch;
    const bytes = withNode(fresh, root, (node) => BRANCH.write(node, LE, root, INDEX.size + BRANCH.size));
    expect((await read(bytes)).errors[0].message).toContain('does not belong where its parent puts it');
  });

  it('to the log is an error, and the last commit is shown', async () => {
    const { entries, errors } = await read(flipped(fresh, offsetOf({ lnum: master.logLnum, offs: 25 })));
    expectEntries(entries, TREE);
    expect(errors).toMatchObject([{ code: 'bad-log' }]);
  });
});

it('reads an image that mkfs.ubifs has signed, and says that it is unverified', async () => {
  const { entries, findings } = await read(readFileSync(new URL('signed.img.gz', import.meta.url)));
  expectEntries(entries, TREE);
  expect(findings).toMatchObject([{ code: 'authentication-unverified', severity: 'warning' }]);
});

it('never gives the bytes of an encrypted file', async () => {
  const { image, entries } = await read(sample('linux-encrypted').bytes());
  const { path } = entries.find(({ encrypted, size }) => encrypted && size === 7);
  expect(() => image.readFile(path)).toThrow('encrypted');
});
