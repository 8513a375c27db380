// flashfs against the C tools, on one tree.
import { mkdirSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { flashfs, measure, printHead, printRow, race } from './measure.js';

const SMALL_IMAGE = fileURLToPath(new URL('../samples/rootfs', import.meta.url));
/** As installed, mkfs.jffs2 spends most of its time in page faults. */
const TUNED_MALLOC = { MALLOC_TRIM_THRESHOLD_: '100000000', MALLOC_MMAP_THRESHOLD_: '100000000' };
const MIB = 1 << 20;

/** The size that is usual for the 143 MB tree, or more for a larger one. */
function f2fsSize(work) {
  return Math.max(320, Math.ceil((statSync(`${work}/tree.tar`).size * 1.5) / MIB) + 64) * MIB;
}

/** A program that does the least that a job needs. */
function floor(fresh, name, ...args) {
  const program = fileURLToPath(new URL(`floors/${name}.cjs`, import.meta.url));
  return { commands: [[process.execPath, program, ...args]], fresh };
}

/** Each row is a name, our job, the peer's name and job, the goal for their ratio, and perhaps a floor. */
function jobs(work) {
  const ours = (fresh, ...args) => ({ commands: [flashfs(...args)], fresh });
  const peer = (fresh, ...command) => ({ commands: [command], fresh });
  const intoFolder = (...command) => ({
    ...peer('out', ...command),
    prepare: () => mkdirSync(`${work}/out`),
  });
  const size = f2fsSize(work);
  const mkfsJffs2 = peer('peer.jffs2', 'mkfs.jffs2', '-e', '128', '-r', 'tree', '-o', 'peer.jffs2');
  const buildJffs2 = ours('jffs2', 'mkfs', '-t', 'jffs2', '--erase-size', '128k', 'tree', 'jffs2');
  const sload = {
    commands: [
      ['mkfs.f2fs', '-q', 'peer.f2fs'],
      ['sload.f2fs', '-f', 'tree', 'peer.f2fs'],
    ],
    prepare: () => [writeFileSync(`${work}/peer.f2fs`, ''), truncateSync(`${work}/peer.f2fs`, size)],
  };
  return [
    ['mkfs jffs2', buildJffs2, 'mkfs.jffs2, tuned malloc', { ...mkfsJffs2, env: TUNED_MALLOC }, 0.6],
    ['mkfs jffs2', buildJffs2, 'mkfs.jffs2, as installed', mkfsJffs2],
    [
      'mkfs ubifs',
      ours(
        'ubifs',
        'mkfs',
        '-t',
        'ubifs',
        '--max-leb-count',
        '2048',
        '--compression',
        'zlib',
        'tree',
        'ubifs',
      ),
      'mkfs.ubifs',
      peer(
        'peer.ubifs',
        'mkfs.ubifs',
        ...'-m 2048 -e 126976 -c 2048 -x zlib -r tree -o peer.ubifs'.split(' '),
      ),
      0.6,
    ],
    [
      'mkfs f2fs',
      ours('f2fs', 'mkfs', '-t', 'f2fs', '--size', `${size}`, 'tree', 'f2fs'),
      'mkfs.f2fs + sload.f2fs',
      sload,
      0.4,
      floor('floor', 'mkfs-disk', 'f2fs', 'tree', 'floor'),
    ],
    [
      'mkfs ext4',
      ours('ext4', 'mkfs', '-t', 'ext4', '--size', `${size}`, 'tree', 'ext4'),
      'mke2fs -d',
      peer('peer.ext4', 'mke2fs', '-q', '-t', 'ext4', '-d', 'tree', 'peer.ext4', `${size / MIB}M`),
      1,
      floor('floor', 'mkfs-disk', 'ext4', 'tree', 'floor'),
    ],
    [
      'mkfs yaffs2',
      ours('yaffs2', 'mkfs', '-t', 'yaffs2', 'tree', 'yaffs2'),
      'tar -cf',
      peer('peer.tar', 'tar', '-cf', 'peer.tar', '-C', 'tree', '.'),
      2.2,
      floor('floor', 'mkfs-yaffs2', 'tree', 'floor'),
    ],
    [
      'extract jffs2',
      ours('out', 'extract', 'jffs2', 'out'),
      'tar -xzf',
      intoFolder('tar', '-xzf', 'tree.tgz', '-C', 'out'),
      0.8,
      floor('out', 'read-jffs2', 'jffs2', 'out'),
    ],
    [
      'extract squashfs, xz',
      ours('out', 'extract', 'squashfs', 'out'),
      'unsquashfs',
      peer('out', 'unsquashfs', '-d', 'out', 'squashfs'),
      2,
    ],
    [
      'extract yaffs2',
      ours('out', 'extract', 'yaffs2', 'out'),
      'unyaffs',
      intoFolder('unyaffs', 'yaffs2', 'out'),
      1.3,
      floor('out', 'extract-yaffs2', 'yaffs2', 'out'),
    ],
    [
      'fsck jffs2',
      ours(undefined, 'fsck', 'jffs2'),
      'jffs2dump -c',
      peer(undefined, 'jffs2dump', '-c', 'jffs2'),
      2,
      floor(undefined, 'read-jffs2', 'jffs2'),
    ],
    [
      'fsck f2fs',
      ours(undefined, 'fsck', 'f2fs'),
      'fsck.f2fs',
      peer(undefined, 'fsck.f2fs', '-f', '--dry-run', 'f2fs'),
      2.2,
      floor(undefined, 'fsck-f2fs', 'f2fs'),
    ],
    ['ls', ours(undefined, 'ls', 'small'), 'node -e 0', peer(undefined, process.execPath, '-e', '0'), 2.5],
  ];
}

export function comparePeers(work, rounds, only) {
  const all = jobs(work);
  const images = new Set(all.filter(([name]) => name.startsWith('mkfs')).map(([, job]) => job.commands[0]));
  measure(
    {
      commands: [
        ['gzip', '-kf', 'tree.tar'],
        ['mv', 'tree.tar.gz', 'tree.tgz'],
        flashfs('mkfs', '-t', 'jffs2', SMALL_IMAGE, 'small'),
        ['mksquashfs', 'tree', 'squashfs', '-comp', 'xz', '-noappend'],
        ...images,
      ],
    },
    work,
  );
  printHead('Job', 'Time', 'Memory', 'Peer', 'Its time', 'Its memory', 'Ratio', 'Goal', 'Floor');
  for (const [name, job, peerName, peerJob, goal, floorJob] of all.filter(([name, , peerName]) =>
    only.test(`${name} ${peerName}`),
  )) {
    const [ours, theirs, least] = race([job, peerJob, floorJob].filter(Boolean), work, goal ? rounds : 1);
    const cells = ({ seconds, megabytes }) => [`${seconds.toFixed(2)} s`, `${megabytes} MB`];
    printRow(
      name,
      ...cells(ours),
      peerName,
      ...cells(theirs),
      `${(ours.seconds / theirs.seconds).toFixed(2)}×`,
      goal ? `${goal}×` : '',
      least ? `${(least.seconds / theirs.seconds).toFixed(2)}×` : '',
    );
  }
  for (const type of ['jffs2', 'ubifs']) {
    const [own, peers] = [type, `peer.${type}`].map(
      (name) => statSync(`${work}/${name}`, { throwIfNoEntry: false })?.size,
    );
    if (peers)
      console.log(`\nThe ${type.toUpperCase()} image has ${own} bytes, and that of mkfs.${type} ${peers}.`);
  }
}
