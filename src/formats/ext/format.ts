// The three plugins. ext2, ext3 and ext4 are one format, told apart by the features in the superblock.

import { KIB, MIB } from '../../base/numbers.js';
import type { Disk } from '../../mtd/chip/disk.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Format, Found, Search } from '../../vfs/contract/format.js';
import { DUMP_LEGEND } from './inspect/legend.js';
import { limitsOf } from './limits.js';
import { build } from './mkfs/build.js';
import { buildOptionsOf, DEFAULT_SIZES } from './mkfs/plan.js';
import { type Candidate, explain, probe } from './probe/find.js';
import { mount } from './read/mount.js';
import { type Generation, generationOf } from './structures/features.js';
import { JOURNAL_MODE_OPTION } from './structures/journal-mode.js';
import { ExtVolume } from './volume.js';

/** The three plugins share the result of one search. */
const candidates = new WeakMap<Search, Candidate | undefined>();

function probeOnce(source: ByteSource, search: Search): Candidate | undefined {
  if (!candidates.has(search)) candidates.set(search, probe(source, search));
  return candidates.get(search);
}

function generation(name: Generation, description: string, trialDevices: Format['trialDevices']): Format {
  return {
    name,
    description,
    trialDevices,
    family: 'ext',
    decrypts: name === 'ext4',
    get limits() {
      return { ...limitsOf(DEFAULT_SIZES, name === 'ext4'), title: name };
    },
    get dumpLegend() {
      return DUMP_LEGEND;
    },
    get options() {
      return buildOptionsOf(name);
    },
    gcPolicies: ['checkpoint'],
    mountOptions: [
      {
        name: 'until',
        kind: 'number',
        stage: 'replay',
        help: 'replay an ext journal only up to this transaction',
      },
      { name: 'journal', kind: 'image', help: 'the image of an external ext journal' },
      { ...JOURNAL_MODE_OPTION, stage: 'write', help: 'in ext3 and ext4: how file data is journalled' },
    ],
    readsFilesForSize: true,
    find(source, search): Found<Disk> | undefined {
      const candidate = probeOnce(source, search);
      if (!candidate || generationOf(candidate.sb) !== name) return undefined;
      const { offset, sb, hasRoot } = candidate;
      return {
        offset,
        isDoubtful: !hasRoot,
        size: Math.min(sb.blockCount * sb.blockSize, source.size - offset),
        device: { kind: 'disk', blockSize: sb.blockSize, blockCount: sb.blockCount },
        mount: (disk, options) => new ExtVolume(mount(disk, options), options.replay, options.keys),
      };
    },
    explain: (source) => explain(source),
    build: (tree, options, context) => build(name, tree, options, context),
  };
}

const trial = { size: 3 * MIB, blockSize: KIB };

export const ext2: Format = generation('ext2', 'ext2, which has no journal', {
  "mke2fs's defaults": { size: 3 * MIB },
});

export const ext3: Format = generation('ext3', 'ext3 with its JBD journal, on flash behind a controller', {
  'ordered data': { size: 8 * MIB },
  'journalled data and small inodes': { ...trial, journalMode: 'journal', inodeSize: 128 },
  'writeback data': { ...trial, journalMode: 'writeback' },
});

export const ext4: Format = generation('ext4', 'ext4 with its JBD2 journal, or without one', {
  "mke2fs's defaults": { size: 3 * MIB },
});
