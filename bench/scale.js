// Whether time grows in step with the work, and memory stays bounded.

import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, openSync, rmSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { flashfs, measure, printHead, printRow, race } from './measure.js';

const TYPES = ['jffs2', 'yaffs2', 'f2fs'];
const MIB = 1 << 20;

function jobsFor(type, source, size) {
  const flags = { jffs2: ['--erase-size', '128k'], f2fs: ['--size', `${size}`] }[type] ?? [];
  return {
    mkfs: { commands: [flashfs('mkfs', '-t', type, ...flags, source, 'image')], fresh: 'image' },
    extract: { commands: [flashfs('extract', 'image', 'out')], fresh: 'out' },
    fsck: { commands: [flashfs('fsck', 'image')] },
  };
}

function fillFolder(folder, count) {
  for (let n = 0; n < count; n++) writeFileSync(`${folder}/name-number-${n}`, '');
}

function fillFile(folder, megabytes) {
  const [fd, piece] = [openSync(`${folder}/large`, 'w'), Buffer.from(randomBytes(MIB / 2).toString('hex'))];
  for (let n = 0; n < megabytes; n++) writeSync(fd, piece);
  closeSync(fd);
}

function copyTree(folder, count, work) {
  measure(
    { commands: Array.from({ length: count }, (_, n) => ['cp', '-a', 'tree', `${folder}/${n}`]) },
    work,
  );
}

/** One file, overwritten in this many small scattered pieces. */
function fragmentJobs(type, count, work) {
  writeFileSync(`${work}/piece`, 'fragment');
  const lines = Array.from({ length: count }, (_, n) => `write /file ${((n * 7919) % count) * 16} piece`);
  writeFileSync(`${work}/script`, lines.join('\n'));
  const { extract, fsck } = jobsFor(type);
  const create = flashfs('mkfs', '-t', type, '--size', '512M', 'image');
  return { edit: { commands: [create, flashfs('edit', 'image', 'script')], fresh: 'image' }, extract, fsck };
}

export function compareScales(work, rounds, only) {
  const treeSize = statSync(`${work}/tree.tar`).size;
  const cases = [
    ['ten times the tree', 10, copyTree, treeSize * 1.5],
    ['a folder of 100,000 names', 100_000, fillFolder, 8192],
    ['a file of 3 GiB', 3070, fillFile, 1.2 * MIB],
    ['200,000 fragments', 200_000],
  ];
  printHead('Input', 'Format', 'Job', 'Time at a tenth', 'Time', 'Growth per unit', 'Memory');
  for (const [name, count, fill, bytesEach] of cases) {
    const types = TYPES.filter((type) => only.test(`${name} ${type}`));
    const results = [count / 10, count].map((amount) => {
      rmSync(`${work}/source`, { recursive: true, force: true });
      mkdirSync(`${work}/source`);
      if (types.length > 0) fill?.(`${work}/source`, amount, work);
      const size = Math.ceil((amount * bytesEach) / MIB + 128) * MIB;
      return types.flatMap((type) => {
        const jobs = fill ? jobsFor(type, 'source', size) : fragmentJobs(type, amount, work);
        return race(Object.values(jobs), work, rounds).map((result, index) => ({
          ...result,
          type,
          job: Object.keys(jobs)[index],
        }));
      });
    });
    for (const [index, { type, job, seconds, megabytes }] of results[1].entries()) {
      const tenth = results[0][index].seconds;
      printRow(
        name,
        type,
        job,
        `${tenth.toFixed(2)} s`,
        `${seconds.toFixed(2)} s`,
        `${(seconds / tenth / 10).toFixed(2)}×`,
        `${megabytes} MB`,
      );
    }
  }
}
