import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { formatNamed } from '../../src/formats/registry.js';
import { replayImage } from '../../src/index.js';
import { flashfs, hasProgram, run, scratch } from '../support/cli.js';
import { editWithEveryCommand } from '../support/every-command.js';
import { buildBytes, inspect } from '../support/images.js';
import { corpusImage, hasCorpus } from '../support/judges.js';
import { expectEntries, manifestOf, variedTree } from '../support/trees.js';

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
      checkpoint: manifest.checkpoint,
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
