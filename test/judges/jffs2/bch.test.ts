import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, editImage } from '../../../src/node/index.js';
import { run, SAMPLE_TREE, scratch } from '../../support/cli.js';
import { inspect } from '../../support/images.js';
import { hasKernel, LINUX_VM } from '../../support/judges.js';
import { noise } from '../../support/trees.js';

const BLOCKS = 8;
const CHIP = { pageSize: 2048, oobSize: 64, eraseSize: 128 * 1024, size: BLOCKS * 128 * 1024 };
const STRENGTHS = [4, 8];
const KINDS = ['built', 'edited'];

/** Writes the image raw, so that the kernel checks our codes and computes none of its own. Then the kernel adds a file. */
const mountScript = (name) => `
flash_erase -q /dev/mtd0 0 0
nandwrite -q --noecc --oob /dev/mtd0 ${name}
mount -t jffs2 mtd0 /mnt
manifest /mnt >${name}.json
seq 9000 >/mnt/from-linux
umount /mnt
nanddump -q -f /dev/null /dev/mtd0
cat /sys/class/mtd/mtd0/ecc_strength /sys/class/mtd/mtd0/ecc_failures /sys/class/mtd/mtd0/corrected_bits >${name}.ecc
nanddump -q --noecc --oob -f ${name}.after /dev/mtd0`;

const contentsOf = (entries) =>
  Object.fromEntries(
    entries.map(({ pathHex, path = String(Buffer.from(pathHex, 'hex')), sha256 }) => [path, sha256]),
  );

describe.skipIf(!hasKernel)('Linux, with software BCH,', () => {
  it('mounts what we build and what we edit, with no ECC failure', async () => {
    const at = scratch();
    const script = ['set -e', 'modprobe jffs2'];
    for (const strength of STRENGTHS) {
      const built = at(`built${strength}`);
      await buildImage(built, { type: 'jffs2', source: SAMPLE_TREE, ...CHIP, ecc: `bch${strength}` });
      // Writing more than the chip holds makes the editor erase blocks and mark them clean.
      const rewrite = (image) => {
        for (let round = 1; round <= 12; round++) image.writeFile('/noise', noise(100_000, round));
      };
      await editImage(built, rewrite, { output: at(`edited${strength}`) });
      script.push(`modprobe nandsim id_bytes=0x20,0xa1,0x00,0x15 parts=${BLOCKS} bch=${strength}`);
      script.push(...KINDS.map((kind) => mountScript(kind + strength)), 'rmmod nandsim');
    }
    writeFileSync(at('guest'), script.join('\n'));
    const result = run(LINUX_VM, [at(), at('guest')]);
    expect(result.status, result.stdout).toBe(0);
    const log = readFileSync(at('kernel.log'), 'utf8').split('\n');
    expect(log.filter((line) => /jffs2: (?!version|notice)|ecc.*error|uncorrectable/i.test(line))).toEqual(
      [],
    );

    for (const strength of STRENGTHS) {
      for (const name of KINDS.map((kind) => kind + strength)) {
        expect(readFileSync(at(`${name}.ecc`), 'utf8')).toBe(`${strength}\n0\n0\n`);
        const seen = JSON.parse(readFileSync(at(`${name}.json`), 'utf8'));
        expect(contentsOf(seen)).toEqual(contentsOf((await inspect(at(name))).entries));
        // A page that we had left erased, but with a code, would fail once the kernel had programmed it.
        const after = await inspect(at(`${name}.after`));
        expect(after.codes).toEqual([]);
        expect(after.entries.map(({ path }) => path)).toContain('/from-linux');
      }
    }
  }, 300_000);
});
