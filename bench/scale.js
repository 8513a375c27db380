// Whether time grows in step with the work, and memory stays bounded.

import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, openSync, rmSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { flashfs, measure, printHead, printRow, race } from './measure.js';

const TYPES = ['jffs2', 'yaffs2', 'f2fs', 'ubifs', 'ext3', 'jffs'];
const MIB = 1 << 20;

/** The most memory that each job may take, in MB. */
const MANY_FILES_TARGET = 400;
const LARGE_FILE_TARGET = 256;

const UBIFS_FLAGS = ['--page-size', '2048', '--leb-size', '126976', '--max-leb-count', '40000'];

function mkfsFlags(type, size) {
  const sized = ['--size', `${size}`];
  return { jffs2: ['--erase-size', '128k'], f2fs: sized, ext3: sized, ubifs: UBIFS_FLAGS }[type] ?? [];
}

function readingJobs(target) {
  return {
    extract: { commands: [flashfs('extract', 'image', 'out')], fresh: 'out', target },
    fsck: { commands: [flashfs('fsck', 'image')], target },
  };
}

function treeJobs(type, size, target) {
  const mkfs = flashfs('mkfs', '-t', type, ...mkfsFlags(type, size), 'source', 'image');
  return { mkfs: { commands: [mkfs], fresh: 'image' }, ...readingJobs(target) };
}

function manyFilesJobs(type, size) {
  const target = MANY_FILES_TARGET;
  return {
    mkfs: treeJobs(type, size).mkfs,
    // Without an earlier version to find, `history` may take a short cut.
    put: { commands: [flashfs('put', 'image', 'source/files/0/name-number-0', '/files/0/name-number-1')] },
    diff: { commands: [flashfs('diff', '--json', 'image', 'image')], target },
    'history --json': { commands: [flashfs('history', '--json', 'image')], target },
    'ls -R --json': { commands: [flashfs('ls', '-R', '--json', 'image')], target },
    'rm -r': { commands: [flashfs('rm', '-r', 'image', '/files')] },
  };
}

function fillFolder(folder, count) {
  for (let n = 0; n < count; n++) writeFileSync(`${folder}/name-number-${n}`, '');
}

function fillFolders(folder, count) {
  for (let n = 0; n < count; n++) {
    const parent = `${folder}/files/${Math.floor(n / 1000)}`;
    if (n % 1000 === 0) mkdirSync(parent, { recursive: true });
    writeFileSync(`${parent}/name-number-${n}`, `content ${n}\n`);
  }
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
  const flags = type === 'ubifs' ? UBIFS_FLAGS : ['--size', '512M'];
  const commands = [flashfs('mkfs', '-t', type, ...flags, 'image'), flashfs('edit', 'image', 'script')];
  return { edit: { commands, fresh: 'image', target: MANY_FILES_TARGET }, ...readingJobs() };
}

/** A script with `sync` is saved through a copy, which should cost what the image holds, and not its size. */
function sparseJobs(type, gibibytes, work) {
  writeFileSync(`${work}/piece`, randomBytes(MIB));
  writeFileSync(`${work}/script`, 'put piece /one\nsync\nmkdir /two\n');
  const mkfs = flashfs('mkfs', '-t', type, '--size', `${Math.round(gibibytes * 1024)}M`, 'image');
  return {
    mkfs: { commands: [mkfs], fresh: 'image' },
    edit: { commands: [flashfs('edit', 'image', 'script')] },
  };
}

function verdict(megabytes, target) {
  if (!target) return '';
  return megabytes <= target ? `${target} MB` : `${target} MB, missed`;
}

// A case that fills a source folder has `jobsFor(type, imageSize)`. Any other has `jobsFor(type, count, work)`.
const CASES_WITH_TARGETS = [
  { name: '200,000 files', count: 200_000, fill: fillFolders, bytesEach: 20_480, jobsFor: manyFilesJobs },
  {
    name: 'a file of 3 GiB',
    count: 3070,
    fill: fillFile,
    bytesEach: 1.2 * MIB,
    jobsFor: (type, size) => treeJobs(type, size, LARGE_FILE_TARGET),
  },
  { name: '200,000 fragments', count: 200_000, jobsFor: fragmentJobs },
];

/** Fills the source folder with `amount` units, and then gives each format that `only` selects, with its jobs. */
function* prepare({ name, fill, bytesEach, jobsFor, formats = TYPES }, amount, work, only) {
  const types = formats.filter((type) => only.test(`${name} ${type}`));
  rmSync(`${work}/source`, { recursive: true, force: true });
  mkdirSync(`${work}/source`);
  if (types.length > 0) fill?.(`${work}/source`, amount, work);
  const size = Math.ceil((amount * bytesEach) / MIB + 128) * MIB;
  for (const type of types) {
    rmSync(`${work}/out`, { recursive: true, force: true });
    yield [type, Object.entries(fill ? jobsFor(type, size) : jobsFor(type, amount, work))];
  }
}

/** Only the jobs that have a target for memory, once each and at full size. */
export function measureMemory(work, only) {
  printHead('Input', 'Format', 'Job', 'Time', 'Memory', 'Target');
  for (const input of CASES_WITH_TARGETS) {
    for (const [type, jobs] of prepare(input, input.count, work, only)) {
      // The jobs before the last with a target make its image.
      const needed = jobs.slice(0, jobs.findLastIndex(([, { target }]) => target) + 1);
      for (const [name, job] of needed) {
        const [{ seconds, megabytes }] = race([job], work, 1);
        if (job.target)
          printRow(
            input.name,
            type,
            name,
            `${seconds.toFixed(2)} s`,
            `${megabytes} MB`,
            verdict(megabytes, job.target),
          );
      }
    }
  }
}

export function compareScales(work, rounds, only) {
  const treeSize = statSync(`${work}/tree.tar`).size;
  const cases = [
    { name: 'ten times the tree', count: 10, fill: copyTree, bytesEach: treeSize * 1.5, jobsFor: treeJobs },
    {
      name: 'a folder of 100,000 names',
      count: 100_000,
      fill: fillFolder,
      bytesEach: 20_480,
      jobsFor: treeJobs,
    },
    ...CASES_WITH_TARGETS,
    { name: 'a sparse image of 64 GiB', count: 64, jobsFor: sparseJobs, formats: ['f2fs'] },
  ];
  printHead('Input', 'Format', 'Job', 'Time at a tenth', 'Time', 'Growth per unit', 'Memory', 'Target');
  for (const input of cases) {
    const { name, count } = input;
    const results = [count / 10, count].map((amount) => {
      const rows = [];
      for (const [type, jobs] of prepare(input, amount, work, only)) {
        const measured = race(
          jobs.map(([, job]) => job),
          work,
          rounds,
        );
        for (const [index, [job, { target }]] of jobs.entries())
          rows.push({ ...measured[index], type, job, target });
      }
      return rows;
    });
    for (const [index, { type, job, seconds, megabytes, target }] of results[1].entries()) {
      const tenth = results[0][index].seconds;
      printRow(
        name,
        type,
        job,
        `${tenth.toFixed(2)} s`,
        `${seconds.toFixed(2)} s`,
        `${(seconds / tenth / 10).toFixed(2)}×`,
        `${megabytes} MB`,
        verdict(megabytes, target),
      );
    }
  }
}
