import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { DIRECT_BLOCKS, INO } from '../../../src/formats/ext/layout.js';
import { Inode, setWord, wordAt } from '../../../src/formats/ext/structures/inode.js';
import { openImage, repairImage } from '../../../src/node/index.js';
import { made, tampered } from '../../formats/ext/rig.js';
import { hasProgram, run } from '../../support/cli.js';

/** The errors that reading every file meets, without a check. */
async function readErrors(bytes) {
  const image = await openImage(bytes);
  image.list('/', { recursive: true, sha256: true });
  const errors = image.findings().filter(({ severity }) => severity === 'error');
  image.close();
  return errors;
}

describe.skipIf(!hasProgram('e2fsck'))('a read', () => {
  it.each([
    ['-t ext3', 'sif big block[IND] 0', 'block-count', '/big'],
    ['-t ext3', 'sif big block[3] 0', 'block-count', '/big'],
    ['-t ext4 -O ^metadata_csum', 'sif big block[0] 0xf30a', 'block-count', '/big'],
    ['-t ext3', 'sif lost+found size 1024', 'bad-directory', '/lost+found'],
    ['-t ext3', 'zap_block -f /etc -o 0 -l 1 -p 2 0', 'bad-directory', '/etc'],
    ['-t ext3', 'zap_block -f /etc -o 12 -l 1 -p 11 0', 'bad-directory', '/etc'],
    ['-t ext3', 'unlink /etc', 'link-count', '/'],
    ['-t ext3', 'sif big mode 010644', 'dangling-entry', '/big'],
  ])('of %s notices %s', async (flags, command, code, path) => {
    const { debugfs, bytes, e2fsckPasses } = made(flags);
    expect(await readErrors(bytes())).toEqual([]);
    debugfs(command);
    expect(e2fsckPasses()).toBe(false);
    expect(await readErrors(bytes())).toContainEqual(expect.objectContaining({ code, paths: [path] }));
  });

  it('notices a changed name in an indexed directory', async () => {
    const { image, debugfs, bytes } = made('-t ext3');
    debugfs('mkdir d', 'cd d', ...Array.from({ length: 200 }, (_, n) => `mknod a-rather-long-name-${n} p`));
    run('e2fsck', ['-fyD', image]);
    expect(await readErrors(bytes())).toEqual([]);
    const damaged = Buffer.from(
      bytes().toString('latin1').replaceAll('long-name-1', 'lung-name-1'),
      'latin1',
    );
    expect(await readErrors(damaged)).toMatchObject([{ code: 'bad-index', paths: ['/d'] }]);
  });
});

describe.skipIf(!hasProgram('e2fsck'))('a repair', () => {
  const losses = ({ findings }) => findings.filter(({ code }) => code === 'data-lost');

  it('says which bytes are lost when it frees the blocks of a file', async () => {
    const { image, debugfs, e2fsckPasses } = made('-t ext3');
    debugfs('sif big block[IND] 0');
    const lost = losses(await repairImage(image));
    expect(lost[0]).toMatchObject({ paths: ['/big'], ranges: [{ start: 12 * 1024, end: 30_000 }] });
    expect(e2fsckPasses()).toBe(true);
  });

  it('says that data is lost when it frees blocks whose inode is gone', async () => {
    const { image, debugfs } = made('-t ext3');
    debugfs('clri big', 'unlink big');
    expect(losses(await repairImage(image))).toHaveLength(1);
  });

  it('claims no loss for a count that is merely wrong', async () => {
    const { image, debugfs, e2fsckPasses } = made('-t ext3');
    debugfs('sif big blocks 200');
    expect(losses(await repairImage(image))).toEqual([]);
    expect(e2fsckPasses()).toBe(true);
  });
});

describe.skipIf(!hasProgram('e2fsck'))('the resize inode', () => {
  const topOf = (inode) => wordAt(inode.map, DIRECT_BLOCKS + 1);

  it.each([
    ['a stray pointer in its top block', (fs, inode) => setWord(fs.change(topOf(inode)), 200, 2900)],
    [
      'a stray pointer after the copies',
      (fs, inode) => setWord(fs.change(wordAt(fs.block(topOf(inode)), 1)), 200, 2900),
    ],
    ['a wrong count of blocks', (_, inode) => inode.set({ sectors: 2 })],
  ])('fails the check with %s', async (_, damage) => {
    const { image } = made('-t ext3');
    const bytes = tampered(readFileSync(image), ({ fs }) => damage(fs, new Inode(fs, INO.resize)));
    const opened = await openImage(bytes);
    expect(opened.check()).toMatchObject([
      { severity: 'error', message: expect.stringContaining('resize inode') },
    ]);
    opened.close();
  });
});
