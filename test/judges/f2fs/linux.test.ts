import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import { editImage, openImage, resizeImage } from '../../../src/node/index.js';
import { flashfs, hasProgram, run, scratch } from '../../support/cli.js';
import { Device } from '../../support/device.js';
import { editWithEveryCommand } from '../../support/every-command.js';
import { buildBytes, inspect } from '../../support/images.js';
import {
  corpusImage,
  hasCorpus,
  hasKernel,
  kernelSees,
  kernelSeesEach,
  LINUX_VM,
} from '../../support/judges.js';
import { skippedSpans } from '../../support/sparse.js';
import {
  dir,
  expectEntries,
  file,
  manifestOf,
  noise,
  prose,
  sha256,
  variedTree,
} from '../../support/trees.js';

const MIB = 1 << 20;

function expectFsckPasses(path) {
  const { status, stdout } = run('fsck.f2fs', ['-f', '--dry-run', path], { input: '' });
  expect(stdout).not.toMatch(/\[Fail\]|\[ASSERT\]|\[FIX\]|Mismatch|Wrong/);
  expect(status, stdout).toBe(0);
}

/** One boot serves them all. */
function expectAccepted(cases, options = 'rw') {
  for (const { image } of cases) expectFsckPasses(image);
  const trees = kernelSeesEach(
    scratch(),
    cases.map(({ image }) => ({ type: 'f2fs', path: image, options })),
  );
  for (const [index, { entries }] of cases.entries()) expectEntries(trees[index], entries);
}

function unpacked(name) {
  const at = scratch();
  const { manifest, bytes } = corpusImage('f2fs', name);
  const content = bytes();
  writeFileSync(at('image'), content);
  return { at, image: at('image'), manifest, content };
}

/** The kernel's listing opens each name, so it fails on one that a lookup does not find. */
function largeTree() {
  const tree = variedTree(f2fs.limits);
  tree.children.set(
    'wide',
    dir(Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`name-number-${n}`, file('')]))),
  );
  tree.children.set('long.mp4', file(Buffer.concat([prose(70_000), Buffer.alloc(13 * MIB), noise(30_000)])));
  return tree;
}

describe.skipIf(!hasKernel || !hasProgram('fsck.f2fs'))('Linux and fsck.f2fs', () => {
  it.each([
    ['the automatic size', {}, largeTree],
    [
      'LZ4 and every feature',
      {
        compression: ['lz4'],
        features: [
          'inode_checksum',
          'sb_checksum',
          'quota',
          'project_quota',
          'flexible_inline_xattr',
          'inode_crtime',
        ],
      },
      () => variedTree(f2fs.limits),
    ],
  ])('accept %s; Linux writes to it, and we read the result', async (_, options, makeTree) => {
    const at = scratch();
    const tree = makeTree();
    writeFileSync(at('image'), buildBytes('f2fs', tree, options));
    expectFsckPasses(at('image'));
    const seen = kernelSees('f2fs', at('image'), ['--churn', 150, '--save', at('used')]);
    const isChurn = ({ path }) => /^\/(d\d|link\d)(\/|$)/.test(path);
    expectEntries(
      seen.filter((entry) => !isChurn(entry)),
      manifestOf(tree),
    );
    expect(seen.filter((entry) => isChurn(entry) && entry.size > 0).length).toBeGreaterThan(10);
    const { entries, problems } = await inspect(at('used'));
    expectEntries(entries, seen);
    expect(problems).toEqual([]);
  });

  it('accept the read-only layout with LZ4, built and edited, and a volume that was grown and shrunk', async () => {
    const at = scratch();
    const tree = variedTree(f2fs.limits);
    writeFileSync(at('built'), buildBytes('f2fs', tree, { features: ['ro'], compression: ['lz4'] }));
    const addFile = (image) => {
      image.writeFile('/added', prose(100_000));
      image.set('/added', { length: 5 * MIB });
    };
    await editImage(at('built'), addFile, { output: at('edited') });
    writeFileSync(at('plain'), buildBytes('f2fs', tree, { features: ['quota', 'inode_checksum'] }));
    await resizeImage(at('plain'), 2048 * MIB, { output: at('grown') });
    await resizeImage(at('grown'), 'min', { output: at('shrunk') });

    const images = [
      { path: at('built'), options: 'ro', entries: manifestOf(tree) },
      { path: at('edited'), options: 'ro', entries: (await inspect(at('edited'))).entries },
      { path: at('grown'), entries: manifestOf(tree) },
      { path: at('shrunk'), entries: manifestOf(tree) },
    ];
    for (const { path } of images) expectFsckPasses(path);
    const trees = kernelSeesEach(
      at,
      images.map((image) => ({ ...image, type: 'f2fs' })),
    );
    for (const [index, { entries }] of images.entries()) expectEntries(trees[index], entries, ['flags']);
  });

  it('accept a 2 GiB Android sparse file, whatever the blocks that it skips held before', async () => {
    const at = scratch();
    mkdirSync(at('tree'));
    writeFileSync(at('tree/a.db'), noise(50_000));
    flashfs(['mkfs', '-t', 'f2fs', '--size', '2G', '--android-sparse', at('tree'), at('sparse')]);
    expect(readFileSync(at('sparse')).length).toBeLessThan(MIB);
    expect(run('simg2img', [at('sparse'), at('image')]).status).toBe(0);
    const descriptor = openSync(at('image'), 'r+');
    for (const { start, end } of skippedSpans(readFileSync(at('sparse'))))
      writeSync(descriptor, noise(Math.min(end - start, 16_384)), 0, undefined, start);
    closeSync(descriptor);
    expectFsckPasses(at('image'));
    const seen = kernelSees('f2fs', at('image'), ['--churn', 100, '--save', at('used')]);
    expect(seen).toContainEqual(expect.objectContaining({ path: '/a.db', sha256: sha256(noise(50_000)) }));
    expectEntries((await inspect(at('used'))).entries, seen);
  });

  it.skipIf(!hasCorpus)(
    'accept used corpus images after every command and twice their size in writes',
    () => {
      const edited = ['aged', 'features', 'compress-lz4'].map((name) => {
        const { at, image, manifest, content } = unpacked(name);
        return {
          image,
          entries: editWithEveryCommand(at, image, manifest.entries, 2 * content.length, f2fs.limits),
        };
      });
      expectAccepted(edited);
    },
  );

  it.skipIf(!hasCorpus)(
    'find what we add to a casefolded corpus directory by any case, and accept a changed compressed file',
    async () => {
      const [folded, packed] = [unpacked('casefold'), unpacked('compress-lz4')];
      const parent = folded.manifest.entries
        .filter(({ type }) => type === 'file')
        .map(({ path }) => path.slice(0, path.lastIndexOf('/')))
        .sort()[250];
      flashfs(['put', folded.image, '-', `${parent}/Größe.TXT`], { input: 'found' });
      expect(flashfs(['cat', folded.image, `${parent}/GRÖSSE.txt`]).stdout).toBe('found');
      const opened = await openImage(packed.image);
      const { path } = packed.manifest.entries.find(
        (each) => each.type === 'file' && opened.extents(each.path).some(({ kind }) => kind === 'cluster'),
      );
      const expected = Buffer.from(opened.readFile(path)).fill('CHANGED', 5000, 5007).subarray(0, 20_000);
      opened.close();
      await editImage(packed.image, (image) => [
        image.write(path, 5000, Buffer.from('CHANGED')),
        image.set(path, { length: 20_000 }),
      ]);
      for (const { image } of [folded, packed]) expectFsckPasses(image);
      const script = `set -e; modprobe f2fs; mount -t f2fs /dev/vda /mnt; cat '/mnt${parent}/GRÖSSE.txt'; umount /mnt; mount -t f2fs /dev/vdb /mnt; sha256sum <'/mnt${path}'`;
      writeFileSync(folded.at('script'), script);
      expect(run(LINUX_VM, [folded.at(), folded.at('script'), folded.image, packed.image]).stdout).toBe(
        `found${sha256(Buffer.concat([expected], 20_000))}  -\n`,
      );
    },
  );

  it.skipIf(!hasCorpus)(
    'see all of each power cut in the corpus without roll-forward after our replay',
    async () => {
      const replayed = [];
      for (const { image, manifest } of ['power-cut', 'power-cut-churn'].map(unpacked)) {
        expectEntries((await inspect(image, { replay: false })).entries, manifest.entriesBeforeReplay);
        expect(flashfs(['replay', '--json', image]).json().length).toBeGreaterThan(0);
        expect(flashfs(['replay', '--list', '--json', image]).json()).toEqual([]);
        replayed.push({ image, entries: manifest.entries });
      }
      expectAccepted(replayed, 'rw,disable_roll_forward');
    },
  );

  it('recover an image that we cut off after an fsync', async () => {
    const at = scratch();
    const device = Device.build(
      { format: f2fs, options: { size: 64 * MIB } },
      dir({ old: file(prose(9000)) }),
    );
    const fs = device.edit();
    fs.create('/new', { type: 'file', mode: 0o600, uid: 1, gid: 2, atime: 9, mtime: 9, ctime: 9 });
    fs.write('/new', 13 * MIB, noise(9000));
    fs.write('/old', 4000, noise(200));
    for (const path of ['/new', '/old']) fs.fsync(path);
    writeFileSync(at('image'), device.bytes);
    expect((await inspect(at('image'), { replay: false })).entries).toMatchObject([
      { path: '/old', sha256: sha256(prose(9000)) },
    ]);
    const seen = kernelSees('f2fs', at('image'));
    expect(seen).toContainEqual(expect.objectContaining({ path: '/new', size: 13 * MIB + 9000 }));
    expectEntries((await inspect(at('image'))).entries, seen);
  });

  it.skipIf(!hasCorpus)(
    'accept the corpus image sload, repaired after it lost a superblock, both checkpoints or the NAT',
    () => {
      const repaired = [
        [0, 1],
        [512, 1536],
        [2560, 3584],
      ].map(([from, to]) => {
        const { image, manifest, content } = unpacked('sload');
        writeFileSync(image, content.fill(0, from * 4096, to * 4096));
        const listing = flashfs(['ls', '-R', '--json', '--sha256', image]);
        expectEntries(listing.json(), manifest.entries);
        expect([
          listing.status,
          flashfs(['fsck', '--repair', image]).status,
          flashfs(['fsck', image]).status,
        ]).toEqual([3, 1, 0]);
        return { image, entries: manifest.entries };
      });
      expectAccepted(repaired);
    },
  );
});
