// What BCH costs beside Hamming, and whether memory stays level as a raw NAND dump grows.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync, rmSync } from 'node:fs';
import { flashfs, measure, printHead, printRow, race } from './measure.js';

const MIB = 1 << 20;
/** 64 bytes of OOB would leave no room for YAFFS tags beside BCH-8. */
const GEOMETRY = ['--page-size', '2k', '--oob-size', '128', '--erase-size', '128k'];
/** Nothing is compressed, so that the codes take as large a share of the time as they can. */
const FORMAT_FLAGS = { jffs2: ['--compression', 'none'], yaffs2: [] };
const GOAL = 1.5;
const TIMED_MIB = 256;
const SMALL_MIB = 128;
const LARGE_MIB = 512;
/** The share of a dump that its files fill. An erased page would cost neither code anything. */
const FULL = 0.9;

function fillSource(work, dumpMib) {
  rmSync(`${work}/source`, { recursive: true, force: true });
  mkdirSync(`${work}/source`);
  const piece = randomBytes(MIB);
  for (let n = 0; n < FULL * dumpMib; n++) appendFileSync(`${work}/source/file-${n}`, piece);
}

function build(work, type, ecc, dumpMib) {
  const flags = [...GEOMETRY, ...FORMAT_FLAGS[type], '--ecc', ecc, '--size', `${dumpMib}M`];
  measure({ commands: [flashfs('mkfs', '-t', type, ...flags, 'source', ecc)], fresh: ecc }, work);
  // A dump whose code is not detected is checked quickly, and its figures would flatter us.
  const [node, ...args] = flashfs('info', '--json', ecc);
  const { nand } = JSON.parse(execFileSync(node, args, { cwd: work, maxBuffer: 1 << 28 }));
  if (!nand?.verified) throw new Error(`the ${ecc} codes of the ${type} dump are not verified`);
}

const fsck = (image) => ({ commands: [flashfs('fsck', image)] });
const convert = (image) => ({ commands: [flashfs('convert', image, 'data', '--to', 'data')], fresh: 'data' });

function compareCodes(work, rounds, types) {
  printHead(`\`fsck\` of ${TIMED_MIB} MiB`, 'Hamming', 'BCH-8', 'Ratio', 'Goal');
  fillSource(work, TIMED_MIB);
  for (const type of types) {
    const codes = ['hamming', 'bch8'];
    for (const ecc of codes) build(work, type, ecc, TIMED_MIB);
    const [hamming, bch] = race(codes.map(fsck), work, rounds).map(({ cpuSeconds }) => cpuSeconds);
    printRow(
      type,
      `${hamming.toFixed(2)} s`,
      `${bch.toFixed(2)} s`,
      `${(bch / hamming).toFixed(2)}×`,
      `${GOAL}×`,
    );
  }
  rmSync(`${work}/hamming`, { force: true });
}

function compareMemory(work, types) {
  printHead('Format', 'BCH-8 dump', 'Its files', '`fsck`', '`convert --to data`');
  const cases = [
    { dumpMib: SMALL_MIB, filledMib: SMALL_MIB },
    { dumpMib: LARGE_MIB, filledMib: SMALL_MIB },
    { dumpMib: LARGE_MIB, filledMib: LARGE_MIB },
  ];
  for (const type of types) {
    for (const { dumpMib, filledMib } of cases) {
      fillSource(work, filledMib);
      build(work, type, 'bch8', dumpMib);
      const peaks = race([fsck('bch8'), convert('bch8')], work, 1).map(({ megabytes }) => `${megabytes} MB`);
      printRow(type, `${dumpMib} MiB`, `${Math.ceil(FULL * filledMib)} MiB`, ...peaks);
      rmSync(`${work}/data`);
    }
  }
}

export function compareNand(work, rounds, only) {
  const typesFor = (table) => Object.keys(FORMAT_FLAGS).filter((type) => only.test(`nand ${table} ${type}`));
  if (typesFor('time').length > 0) {
    console.log();
    compareCodes(work, rounds, typesFor('time'));
  }
  if (typesFor('memory').length > 0) {
    console.log();
    compareMemory(work, typesFor('memory'));
  }
}
