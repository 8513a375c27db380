// What an edit or a repair must leave right for Linux, though no file shows it.
import { mkdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { f2fs } from '../../../src/formats/f2fs/format.js';
import {
  CHECK_REQUESTS,
  CHECKPOINT_FLAG,
  DATA_LOGS,
  INODE_FLAG,
  LOG,
  SEGMENT,
} from '../../../src/formats/f2fs/layout.js';
import { Medium } from '../../../src/mtd/store/medium.js';
import { Overlay } from '../../../src/mtd/store/overlay.js';
import { memorySource } from '../../../src/mtd/store/source.js';
import { SparseSource } from '../../../src/mtd/wrappers/sparse/source.js';
import { editImage } from '../../../src/node/index.js';
import { mountOn } from '../../../src/vfs/contract/format.js';
import { walkVolume } from '../../../src/vfs/tree/walk.js';
import { flashfs, scratch } from '../../support/cli.js';
import { errorsOf } from '../../support/device.js';
import {
  BLOCK,
  CONTENT,
  contentAt,
  crafted,
  NEW_FILE,
  repair,
  TREE,
  withCheckpoint,
  withSuperblocks,
} from './crafting.js';
import { sparseDevice } from './support.js';

const flagsOf = (device) => device.mount().mounted.fs.checkpoint.flags;

it("keeps the checkpoint's flags through an edit, and clears the requests for a check in a repair", () => {
  const unknown = 0x10_0000;
  const kept = flagsOf(sparseDevice(TREE)) | CHECK_REQUESTS | unknown;
  const device = withCheckpoint({ flags: kept | CHECKPOINT_FLAG.trimmed });
  expect(device.mount().hazards()).toMatchObject([{ code: 'needs-fsck', severity: 'warning' }]);
  const operations = device.edit();
  operations.create('/new', NEW_FILE);
  operations.editor.close();
  expect(flagsOf(device)).toBe(kept);
  repair(device);
  expect(flagsOf(device)).toBe(kept & ~CHECK_REQUESTS);
});

it('gives the empty segments of a section its kind', () => {
  const device = sparseDevice(TREE, { size: 128 << 20 });
  const { mainSegments } = device.mount().mounted.fs.sb;
  withSuperblocks(device, { segmentsPerSection: 2, sectionCount: mainSegments / 2 });
  // The logs were opened in neighbouring segments, so one section has both kinds.
  expect(errorsOf(device.mount())).toContainEqual(expect.objectContaining({ code: 'sit-mismatch' }));
  repair(device);
  const volume = device.mount();
  const { segments } = volume.mounted.fs;
  expect(volume.check()).toEqual([]);
  for (const [segment, count] of segments.counts.entries())
    if (count > 0)
      expect(segments.types[segment ^ 1] >= DATA_LOGS).toBe(segments.types[segment] >= DATA_LOGS);
  expect(contentAt(device, '/f').equals(CONTENT)).toBe(true);
});

describe('a directory of another quota project', () => {
  const makeProject = (_, { e }) => {
    e.set({ flags: INODE_FLAG.projectInherit });
    e.setExtra('project', 7);
  };
  const create = () => crafted(makeProject, { features: ['project_quota', 'quota'] });

  it('takes no hard link', () => {
    expect(() => create().edit().link('/f', '/d/e/f')).toThrow(/another quota project/);
  });

  it('gives its project to a tree that moves in, and gets a copy of a file that has a name outside', () => {
    const device = create();
    const operations = device.edit();
    operations.create('/tree', { ...NEW_FILE, type: 'dir' });
    operations.rename('/small', '/tree/small');
    operations.link('/f', '/tree/one');
    operations.link('/f', '/tree/two');
    operations.rename('/tree', '/d/e/tree');
    operations.create('/d/e/tree/new', NEW_FILE);
    operations.editor.close();
    const volume = device.mount();
    const seen = [...walkVolume(volume)].map(({ path, stat }) => [
      path,
      [volume.mounted.fs.inode(stat.ino).extra('project'), stat.nlink],
    ]);
    expect(Object.fromEntries(seen)).toMatchObject({
      '/f': [0, 1],
      '/d/e/tree': [7, 2],
      '/d/e/tree/small': [7, 1],
      '/d/e/tree/new': [7, 1],
      '/d/e/tree/one': [7, 2],
      '/d/e/tree/two': [7, 2],
    });
    expect(contentAt(device, '/d/e/tree/two').equals(CONTENT)).toBe(true);
    expect(volume.check()).toEqual([]);
  });
});

it('skips nothing of the segment where roll-forward starts, in a sparse image that is built or edited', async () => {
  const at = scratch();
  const expectWritten = () => {
    const source = new SparseSource(memorySource(readFileSync(at('sparse'))), 'sparse');
    const medium = new Medium(new Overlay(source));
    const { fs } = mountOn(medium, f2fs.find(source, { before: 1 }), { replay: true }).mounted;
    const { segment } = fs.checkpoint.heads[LOG.warmNode];
    const first = (fs.sb.mainAt + segment * SEGMENT) * BLOCK;
    expect(source.skipped()[0].start).toBeGreaterThan(fs.sb.mainAt * BLOCK);
    expect(
      source.skipped().filter(({ start, end }) => start < first + SEGMENT * BLOCK && end > first),
    ).toEqual([]);
    return segment;
  };
  mkdirSync(at('tree'));
  flashfs(['mkfs', '-t', 'f2fs', '--size', '64M', '--android-sparse', at('tree'), at('sparse')]);
  const built = expectWritten();
  await editImage(at('sparse'), (image) => {
    for (let n = 0; n < SEGMENT + 4; n++) image.writeFile(`/${n}`, Buffer.from('x'));
  });
  expect(expectWritten()).not.toBe(built);
});
