import { describe, expect, it } from 'vitest';
import { repairImage } from '../../../src/node/index.js';
import { made } from '../../formats/ext/rig.js';
import { hasProgram } from '../../support/cli.js';

describe.skipIf(!hasProgram('e2fsck'))('a repair', () => {
  it.each([
    ['a bitmap', (block) => [`set_bg 0 block_bitmap ${block}`]],
    ['the journal', (block) => [`sif <8> block[1] ${block}`, 'freei big']],
  ])("changes nothing while %s lies in a file's block", async (_, commands) => {
    const { image, debugfs, bytes, blockOf } = made('-t ext3');
    debugfs(...commands(blockOf('big', 2)));
    const before = bytes();
    const { findings } = await repairImage(image);
    expect(bytes().equals(before)).toBe(true);
    expect(findings.filter(({ repaired }) => repaired)).toEqual([]);
  });

  it('leaves inodes alone while there is damage that it cannot mend', async () => {
    const { image, debugfs } = made('-t ext3');
    debugfs('unlink /etc/hostname', 'sif big blocks 2', 'freei big');
    const { findings } = await repairImage(image);
    const repaired = findings.filter((finding) => finding.repaired).map(({ code }) => code);
    expect(repaired).toEqual(['inode-bitmap']);
  });
});
