import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { XATTR_ENTRY } from '../../../src/formats/ext/layout.js';
import { repairImage, replayImage } from '../../../src/node/index.js';
import { read } from '../../formats/ext/linux-rules-rig.js';
import { made } from '../../formats/ext/rig.js';
import { hasProgram } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { noise } from '../../support/trees.js';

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
