// Partition tables: those found in a dump, and those given with --mtdparts.
import { gzipSync } from 'node:zlib';
import { findTables } from '../../../src/mtd/partition/find-tables.js';
import { parseGivenTable } from '../../../src/mtd/partition/given-table.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import {
  BOARD,
  BOOT_LOG,
  deviceTree,
  gptDisk,
  PROC_MTD,
  superImage,
  writeMbr,
} from '../../support/tables.js';
import { damaged, mustAccept, reworded } from './edits.js';

const CHIP_SIZE = 0x100000;
const STRING = 'mtdparts=nor:64k(boot)ro,0x20000@128k(a),-(b);nand:1m,-';
const WORDS = [...',;:@()-$"\n\0', 'mtdparts=', 'ro', '0x', '$rest'];

function mbrDisk() {
  const disk = Buffer.alloc(3 * 512);
  writeMbr(disk, 0, [
    [0x83, 9, 7],
    [0x05, 1, 8],
  ]);
  writeMbr(disk, 1, [
    [0x83, 2, 1],
    [0x05, 1, 4],
  ]);
  writeMbr(disk, 2, [[0x83, 2, 1]]);
  return disk;
}

const SLOT = { system_a: [[4096, 0x8000], [4096], [4096, 0x7000]], system_b: [[4096, 0x9000]] };
const DUMPS = {
  gpt: (random) => damaged(gptDisk(), random),
  mbr: (random) => damaged(mbrDisk(), random),
  super: (random) => superImage(0xa000, [SLOT, SLOT], (tables) => damaged(tables, random)),
  'device-tree': (random) => damaged(deviceTree({ chosen: { bootargs: STRING }, ...BOARD }), random),
  kernel: (random) =>
    damaged(
      deviceTree({ images: { kernel: { compression: 'gzip', data: gzipSync(deviceTree(BOARD)) } } }),
      random,
    ),
  string: (random) => Buffer.from(reworded(`\0rest=4k,$rest\0${STRING}\0`, WORDS, random), 'latin1'),
};

function requireSane(found) {
  for (const { offset, size } of found.flatMap(({ entries }) => entries)) {
    if (!(offset >= 0 && size >= 0 && Number.isInteger(offset + size)))
      throw new Error(`a partition of ${size} bytes at ${offset}`);
  }
}

export function tables() {
  return (random) => {
    const isGiven = random.below(3) === 0;
    const [kind, build] = random.pick(Object.entries(DUMPS));
    const input = isGiven
      ? reworded(random.pick([STRING, BOOT_LOG, PROC_MTD]), WORDS, random)
      : build(random);
    const run = () => {
      requireSane(
        isGiven
          ? parseGivenTable(input, CHIP_SIZE)
          : mustAccept(() => findTables(memorySource(input), CHIP_SIZE)),
      );
      return isGiven ? 'given' : kind;
    };
    return { input: () => input, run };
  };
}
