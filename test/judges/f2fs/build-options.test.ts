import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { buildImage, editImage } from '../../../src/node/index.js';
import { hasProgram, run, scratch } from '../../support/cli.js';
import { buildBytes, inspect } from '../../support/images.js';
import { hasKernel, kernelSeesEach } from '../../support/judges.js';
import { dir, expectEntries, file, manifestOf, noise, prose } from '../../support/trees.js';

const KIB = 1024;
const MIB = KIB * KIB;

const sourceTree = () =>
  dir({
    'lib.so': file(Buffer.concat([prose(MIB + 5000), noise(20_000)]), { mtimeNsec: 123_456_789 }),
    etc: dir({ even: file(prose(64 * KIB)), small: file('inline') }),
    sparse: file(Buffer.concat([prose(5000), Buffer.alloc(100_000), noise(9000)])),
  });

function withSource() {
  const at = scratch();
  writeFileSync(at('source'), buildBytes('ext3', sourceTree(), {}));
  return at;
}

function fsck(path, ...flags) {
  const { status, stdout } = run('fsck.f2fs', [...flags, '--dry-run', path], { input: '' });
  expect(stdout).not.toMatch(/\[Fail\]|\[ASSERT\]|\[FIX\]|Mismatch|Wrong/);
  expect(status, stdout).toBe(0);
  return stdout;
}

describe.skipIf(!hasProgram('mkfs.f2fs'))('f2fs-tools', () => {
  it.each([
    [512, 5, 1, 1],
    [1024, 7.3, 2, 2],
  ])('lays out %d MiB as we do, with -o %d -s %d -z %d', async (size, overprovision, sections, zones) => {
    const at = scratch();
    writeFileSync(at('theirs'), '');
    truncateSync(at('theirs'), size * MIB);
    expect(run('mkfs.f2fs', ['-o', overprovision, '-s', sections, '-z', zones, at('theirs')]).status).toBe(0);
    const layout = { size: size * MIB, overprovision, segmentsPerSection: sections, sectionsPerZone: zones };
    await buildImage(at('ours'), { type: 'f2fs', ...layout });
    const fields = /^(rsvd_segment_count|overprov_segment_count|user_block_count|segment_count_main)\s.*/gm;
    const countsIn = (path) => run('dump.f2fs', ['-d', 1, path]).stdout.match(fields);
    expect(countsIn(at('ours'))).toHaveLength(4);
    expect(countsIn(at('ours'))).toEqual(countsIn(at('theirs')));
  });

  it.each([[{}], [{ compression: ['lz4'] }], [{ compression: ['lz4'], features: ['ro'] }]])(
    'prints the block map that we write with %j',
    async (options) => {
      const at = withSource();
      await buildImage(at('image'), { type: 'f2fs', source: at('source'), blockMap: at('map'), ...options });
      // It prints the name of an inline file too, and then a terminal's code to erase that.
      const lines = fsck(at('image'), '-f', '-M').split(/(?<=[\r\n])/);
      const printed = lines.filter((line) => line.startsWith('/') && line.endsWith('\n'));
      expect(printed).toHaveLength(3);
      expect(readFileSync(at('map'), 'utf8')).toBe(printed.join(''));
    },
  );
});

describe.skipIf(!hasKernel || !hasProgram('fsck.f2fs'))('Linux and fsck.f2fs', () => {
  it('accept each way to compress, see the nanoseconds, and go on writing', async () => {
    const at = withSource();
    const cases = [
      { compression: ['zstd'], clusterSize: 64 * KIB, overprovision: 20, size: 128 * MIB },
      { compression: ['lz4'], releaseSavedBlocks: true, nocompressExtensions: ['so'], minSavedBlocks: 2 },
      { compression: ['zstd'], clusterSize: MIB, features: ['ro'] },
    ];
    const disks = [];
    for (const [index, options] of cases.entries()) {
      const path = at(`image${index}`);
      await buildImage(path, { type: 'f2fs', source: at('source'), ...options });
      await editImage(path, (image) =>
        image.writeFile('/etc/even', prose(64 * KIB), { mtime: 1_700_000_000 }),
      );
      fsck(path, '-f');
      const stat = `stat -c %y lib.so >>/host/times`;
      const use = options.features ? { options: 'ro', script: stat } : { script: `${stat}; churn . 1 60` };
      disks.push({ type: 'f2fs', path, ...use });
    }
    disks.push({ path: at('source'), script: 'stat -c %y lib.so >>/host/times' });

    const trees = kernelSeesEach(at, disks);
    expect(readFileSync(at('times'), 'utf8').match(/\.\d+/g)).toEqual(disks.map(() => '.123456789'));
    const isChurn = ({ path }) => /^\/(d\d|link\d)(\/|$)/.test(path);
    for (const [index, { path }] of disks.entries()) {
      const ours = trees[index].filter((entry) => !isChurn(entry));
      expectEntries(ours, manifestOf(sourceTree()));
      const { entries, problems } = await inspect(path);
      expectEntries(entries, trees[index]);
      expect(problems).toEqual([]);
    }
  });
});
