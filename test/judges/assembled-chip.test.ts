import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { assembleChip, editImage } from '../../src/engine/index.js';
import { environment } from '../support/boot.js';
import { run, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { hasKernel, LINUX_VM } from '../support/judges.js';
import { dir, file, noise } from '../support/trees.js';

const KIB = 1024;
const ERASE_SIZE = 16 * KIB;
const TABLE = 'nand:64k(env),192k(kernel),512k(data)';

// The whole chip goes raw into the first 48 blocks of a simulated NAND, whose own partitions then match the table.
const GUEST = `set -e
modprobe nandsim id_bytes=0x20,0x75 parts=4,12,32 badblocks=5,18
modprobe jffs2
for part in 0 1 2; do nandwrite -q -n -o /dev/mtd$part part$part; done
nanddump -q --bb=skipbad -f kernel.out /dev/mtd1
mount -t jffs2 mtd2 /mnt
cp /mnt/built /mnt/added .
cat /sys/class/mtd/mtd[12]/ecc_failures /sys/class/mtd/mtd[12]/corrected_bits >ecc
`;

test.skipIf(!hasKernel)(
  'Linux mounts a partition of an assembled and edited NAND chip',
  async () => {
    const at = scratch();
    const kernel = noise(40 * KIB, 1);
    const built = noise(50 * KIB, 2);
    const added = noise(70 * KIB, 3);
    const pages = { eraseSize: ERASE_SIZE, pageSize: 512 };
    const data = await buildBytes('jffs2', dir({ built: file(built) }), { ...pages, nand: true });
    const parts = { env: environment([`mtdparts=mtdparts=${TABLE}`]), kernel, data };
    const chip = await assembleChip({
      ...pages,
      oobSize: 16,
      mtdparts: TABLE,
      size: 768 * KIB,
      badBlocks: [5, 18],
      parts,
    });
    const { bytes } = await editImage(chip.bytes, (image) => image.writeFile('/added', added), {
      partition: 'data',
    });

    // nandwrite steps over the simulator's bad blocks, so ours are left out of what it is given.
    const blockLength = 32 * 528;
    const goodBlocks = (start, end) =>
      Array.from({ length: end - start }, (_, index) => start + index)
        .filter((block) => block !== 5 && block !== 18)
        .map((block) => bytes.subarray(block * blockLength, (block + 1) * blockLength));
    for (const [index, [start, end]] of [
      [0, 4],
      [4, 16],
      [16, 48],
    ].entries())
      writeFileSync(at(`part${index}`), Buffer.concat(goodBlocks(start, end)));
    writeFileSync(at('guest'), GUEST);
    const result = run(LINUX_VM, [at(), at('guest')]);
    expect(result.status, result.stdout).toBe(0);
    expect(readFileSync(at('kernel.out')).subarray(0, kernel.length).equals(kernel)).toBe(true);
    expect(readFileSync(at('built')).equals(built)).toBe(true);
    expect(readFileSync(at('added')).equals(added)).toBe(true);
    expect(readFileSync(at('ecc'), 'utf8')).toBe('0\n0\n0\n0\n');
    expect(readFileSync(at('kernel.log'), 'utf8')).not.toMatch(
      /jffs2: (?:warning|error|notice: .*CRC)|uncorrectable/,
    );
  },
  120_000,
);
