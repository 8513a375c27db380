import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { formatNamed } from '../../src/engine/registry.js';
import { editImage, replayImage } from '../../src/node/index.js';
import { asMkyaffs2image } from '../formats/yaffs/mkyaffs2image.js';
import { BIN, flashfs, hasProgram, run, scratch } from '../support/cli.js';
import { editWithEveryCommand } from '../support/every-command.js';
import { buildBytes, inspect, saved } from '../support/images.js';
import { corpusImage, hasCorpus } from '../support/judges.js';
import { dir, expectEntries, file, manifestOf, noise, sha256, variedTree } from '../support/trees.js';

it.skipIf(!hasProgram('unyaffs') || process.getuid() !== 0).each([{}, { size: 4 << 20 }])(
  'unyaffs extracts exactly the source tree from an image built with %j',
  async (options) => {
    const at = scratch();
    const tree = variedTree({ ...formatNamed('yaffs2').limits, xattrs: false });
    writeFileSync(at('image'), buildBytes('yaffs2', tree, options));
    mkdirSync(at('out'));
    expect(run('unyaffs', [at('image'), at('out')])).toMatchObject({ status: 0, stderr: '' });
    // Building from the folder is the shortest way to list it.
    const { entries } = await inspect(flashfs(['mkfs', '-t', 'yaffs1', at('out'), '-']).bytes);
    expectEntries(entries, manifestOf(tree));
  },
);

it.skipIf(!hasProgram('unyaffs') || !hasProgram('fakeroot')).each([
  ['Buildroot', 'mkyaffs2 --all-root', '0:0'],
  ['OpenEmbedded', 'mkyaffs2image', '7:8'],
  ['Android', 'mkyaffs2image -c 4096 -s 128', '7:8'],
])("unyaffs extracts what %s's line builds under fakeroot", (_, line, owner) => {
  const script = `mkdir -p root/dev; seq 3000 >root/a; ln root/a root/b; ln -s a root/link; mknod root/dev/console c 5 1
    chown -hR 7:8 root; chmod 4755 root/a
    "${process.execPath}" "${BIN}" ${line} root image; unyaffs image out; cmp root/a out/a
    chown -hR ${owner} root; chmod 4755 root/a
    list() { (cd $1; find . -mindepth 1 | sort | xargs stat -c '%N %A %h %u:%g %t,%T'); }
    list root >expected; list out | diff expected -`;
  expect(run('fakeroot', ['sh', '-ec', script], { cwd: scratch()() })).toMatchObject({
    status: 0,
    stdout: '',
    stderr: '',
  });
});

it.skipIf(!hasProgram('unyaffs')).each([
  ['put', (image) => image.writeFile('/d/new', noise(5000))],
  ['put over a file', (image) => image.writeFile('/a', 'short')],
  ['rm', (image) => image.remove('/a')],
  ['rm of everything', (image) => ['/a', '/d'].map((path) => image.remove(path, { recursive: true }))],
  ['mv into a newer folder', (image) => image.move('/a', '/d')],
  ['mv over a file', (image) => image.move('/a', '/d/b')],
  ['mkdir', (image) => image.mkdir('/e/f', { parents: true })],
  ['ln', (image) => image.link('/d/b', '/link')],
  ['ln -s', (image) => image.symlink('a', '/link')],
  ['set --mode', (image) => image.set('/a', { mode: 0o600 })],
  ['set --length', (image) => image.set('/a', { length: 30_000 })],
  ['gc --scrub', (image) => image.gc({ scrub: true })],
])("unyaffs extracts an image tool's image after %s", async (_, change) => {
  const out = scratch()('out');
  const built = buildBytes('yaffs2', dir({ a: file(noise(9000)), d: dir({ b: file('b') }) }));
  const path = saved(asMkyaffs2image(built));
  await editImage(path, change);
  expect(run('unyaffs', [path, out])).toMatchObject({ status: 0, stderr: '' });
  for (const entry of (await inspect(path)).entries.filter(({ type }) => type === 'file'))
    expect(sha256(readFileSync(out + entry.path))).toBe(entry.sha256);
});

describe.skipIf(!hasCorpus)('the corpus', () => {
  it.each([
    ['yaffs2', 'aged-2k-mtd-badblocks'],
    ['yaffs1', 'aged-yaffs1'],
  ])('%s/%s keeps its geometry through every command', async (type, name) => {
    const at = scratch();
    const { manifest, bytes } = corpusImage(type, name);
    writeFileSync(at('image'), bytes());
    const expected = editWithEveryCommand(
      at,
      at('image'),
      manifest.entries,
      2 * bytes().length,
      formatNamed(type).limits,
    );
    const { info, entries } = await inspect(at('image'));
    expect(info).toMatchObject({
      geometry: manifest.geometry,
      badBlocks: manifest.badBlocks,
      checkpoint: false,
    });
    expectEntries(entries, expected);
  });

  it.each([
    ['powercut-rename', ['interrupted-rename']],
    ['powercut-write', ['torn-write', 'unlinked-inode']],
  ])('%s is settled by a replay', async (name, kinds) => {
    const path = scratch()('image');
    const { manifest, bytes } = corpusImage('yaffs2', name);
    writeFileSync(path, bytes());
    expect((await replayImage(path)).map(({ kind }) => kind)).toEqual(kinds);
    const { entries, findings } = await inspect(path);
    expectEntries(entries, manifest.entries);
    expect(findings).toEqual([]);
  });
});
