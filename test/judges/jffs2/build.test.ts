import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../../src/formats/jffs2/layout.js';
import { flashfs, hasProgram, run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { buildBytes, inspect } from '../../support/images.js';
import { hasKernel, kernelSees } from '../../support/judges.js';
import { expectEntries, manifestOf, variedTree } from '../../support/trees.js';

const tree = variedTree(LIMITS);
const K = 1024;

describe.skipIf(!hasKernel)('Linux', () => {
  it.each([
    ['NOR', {}, ['--min-blocks', 32]],
    [
      'NOR with 4 KiB blocks',
      { eraseSize: 4 * K, size: 2048 * K, compression: ['rtime'] },
      ['--erase-size', 4 * K],
    ],
    [
      'summaries',
      { eraseSize: 16 * K, size: 2048 * K, summary: true, compression: ['lzo'] },
      ['--erase-size', 16 * K],
    ],
    [
      'NAND with OOB',
      { pageSize: 2 * K, oobSize: 64, size: 3072 * K, summary: true },
      ['--nand', 2 * K, '--oob'],
    ],
    [
      'small-page NAND with OOB',
      { pageSize: 512, oobSize: 16 },
      ['--nand', 512, '--oob', '--min-blocks', 128],
    ],
    ['NAND without OOB', { nand: true }, ['--nand', 2 * K, '--min-blocks', 24]],
  ])('mounts %s, and we read what it then writes', async (_, options, flags) => {
    const at = scratch();
    writeFileSync(at('image'), buildBytes('jffs2', tree, options));
    const seen = kernelSees('jffs2', at('image'), [...flags, '--churn', 400, '--save', at('used')]);
    // The kernel's own changes are all in d0 to d4 and link0 to link5.
    const untouched = seen.filter(({ path }) => !/^\/(d\d|link\d)(\/|$)/.test(path));
    expectEntries(untouched, manifestOf(tree));
    const { entries, problems } = await inspect(at('used'));
    expectEntries(entries, seen);
    expect(problems).toEqual([]);
  });

  it('sees exactly a folder that the command built', async () => {
    const at = scratch();
    flashfs(['mkfs', '-t', 'jffs2', SAMPLE_TREE, at('image')]);
    const seen = kernelSees('jffs2', at('image')).filter(({ path }) => path !== '/');
    const found = run('find', [SAMPLE_TREE, '-mindepth', 1, '-printf', '/%P %04m %Ts\n']).stdout;
    expect(seen.map(({ path, mode, mtime }) => `${path} ${mode} ${mtime}`).sort()).toEqual(
      found.trim().split('\n').sort(),
    );
    expectEntries((await inspect(readFileSync(at('image')))).entries, seen);
  });
});

it.skipIf(!hasProgram('jffs2dump'))('jffs2dump finds nothing wrong in a big-endian image', () => {
  const at = scratch();
  writeFileSync(at('image'), buildBytes('jffs2', tree, { endian: 'big', summary: true }));
  const { status, stdout } = run('jffs2dump', ['-b', '-c', at('image')]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/Dirent .* name busybox/);
  expect(stdout).not.toMatch(/wrong|unknown/i);
});
