import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { prepareZstdEncoder } from '../../../src/codecs/compression/zstd-encoder.js';
import { LIMITS } from '../../../src/formats/ubifs/layout.js';
import { PROJECT, run, scratch } from '../../support/cli.js';
import { buildBytes, inspect } from '../../support/images.js';
import { hasKernel } from '../../support/judges.js';
import { dir, expectEntries, file, manifestOf, variedTree } from '../../support/trees.js';

const CHURN_STEPS = 15;

const BUILDS = [
  [
    'ubifs',
    { pageSize: 512, lebSize: 15872, maxLebCount: 8000, journalSize: 1 << 17, compression: ['zlib'] },
  ],
  [
    'ubi',
    { subPageSize: 512, oobSize: 64, spaceFixup: true, fanout: 3, keyHash: 'test', reservedSize: 1 << 16 },
  ],
  ['ubifs', { pageSize: 4096, lebSize: 253952, size: 6 << 20, compression: ['zstd'], doubleHash: true }],
  ['ubi', { pageSize: 1, eraseSize: 65536, maxLebCount: 100, compression: ['none'] }],
];

/** The root has an xattr, whose inode comes before all others. */
function tree() {
  const root = variedTree(LIMITS);
  root.xattrs = dir({}, { xattrs: { 'trusted.large': 'v'.repeat(4096), 'user.empty': '' } }).xattrs;
  root.children.set('locked', file('fixed', { flags: ['immutable'] }));
  return root;
}

describe.skipIf(!hasKernel)('Linux, with its self-checks on', () => {
  it('mounts and goes on writing to builds for each page size, NOR and both LPT models', async () => {
    await prepareZstdEncoder();
    const at = scratch();
    const jobs = BUILDS.map(([type, options], index) => {
      writeFileSync(at(`${index}`), buildBytes(type, tree(), options));
      return `${type}:${CHURN_STEPS}:${at(`${index}`)}`;
    });
    expect((await inspect(at('0'))).info.features).toContain('big-lpt');
    const result = run(join(PROJECT, 'test/judges/tools/kernel-mount-each'), jobs);
    expect(result.status, result.stderr).toBe(0);
    for (const [index, { before, after }] of result.json().entries()) {
      expectEntries(before, manifestOf(tree()), ['flags']);
      const { entries, problems } = await inspect(at(`${index}.saved`));
      expectEntries(entries, after, ['flags']);
      expect(problems).toEqual([]);
    }
  }, 300_000);
});
