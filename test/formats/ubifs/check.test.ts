import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { rootOf } from '../../../src/formats/ubifs/structures/master.js';
import { repairImage } from '../../../src/node/index.js';
import { flashfs } from '../../support/cli.js';
import { errorsOf } from '../../support/device.js';
import { buildBytes, flipped, inspect, saved, structuresOf } from '../../support/images.js';
import { dir, file, noise } from '../../support/trees.js';
import {
  blockOf,
  DAMAGE,
  edited,
  erased,
  FILE,
  GEOMETRY,
  repaired,
  SOUND,
  smashed,
  treeOf,
} from './damage.js';
import { LEB_SIZE, mountBytes, offsetOf, sample } from './samples.js';

const faultsOf = (bytes) =>
  mountBytes(bytes)
    .check()
    .filter(({ severity }) => severity !== 'note');
const lebOf = (bytes, lnum) => bytes.subarray(lnum * LEB_SIZE, (lnum + 1) * LEB_SIZE);
const changedLebs = (a, b) =>
  [...Array(b.length / LEB_SIZE).keys()].filter((lnum) => !lebOf(a, lnum).equals(lebOf(b, lnum)));
const indexLebsOf = (bytes) =>
  mountBytes(bytes)
    .fs.tnc.allZnodes()
    .flatMap(({ branch }) => branch.lnum || []);

describe('fsck of UBIFS', () => {
  it.each(['mkfs-lzo', 'mkfs-zlib', 'linux-power-cut', 'linux-encrypted'])('finds no fault in %s', (name) => {
    expect(faultsOf(sample(name).bytes())).toEqual([]);
  });

  it.each(DAMAGE)('reports and repairs $title', ({ bytes, code, path, change }) => {
    const found = errorsOf(mountBytes(bytes)).filter((finding) => finding.code === code);
    expect(found).not.toEqual([]);
    if (path) expect(found.flatMap(({ paths }) => paths)).toContain(path);

    const result = repaired(bytes);
    expect(faultsOf(result.bytes)).toEqual([]);
    const expected = treeOf(SOUND);
    change?.(expected);
    expect(treeOf(result.bytes)).toEqual(expected);
    const losses = result.told.filter(({ code }) => code === 'data-lost');
    expect(losses.length > 0).toBe(change !== undefined && code !== 'bad-hash');
  });

  it('says which bytes are lost, and exits 4, then 1, then 0', () => {
    const path = saved(smashed(SOUND, blockOf('etc/noise', 2)));
    expect(flashfs(['fsck', path]).status).toBe(4);
    const result = flashfs(['fsck', '--repair', '--json', path]);
    expect(result.status).toBe(1);
    const lost = { code: 'data-lost', paths: ['/etc/noise'], ranges: [{ start: 8192, end: 10_000 }] };
    expect(result.json()[0].findings).toMatchObject([{ code: 'bad-data', repaired: true }, lost]);
    expect(faultsOf(readFileSync(path))).toEqual([]);
  });
});

describe('a repair of UBIFS', () => {
  const { master, fs } = mountBytes(SOUND).mounted;

  it('writes nothing to a sound image', () => {
    expect(changedLebs(SOUND, repaired(SOUND).bytes)).toEqual([]);
  });

  it('leaves the main area alone if only the LPT is lost', () => {
    const changed = changedLebs(SOUND, repaired(erased(SOUND, master.lptLnum)).bytes);
    expect(changed.filter((lnum) => lnum === 0 || lnum >= fs.sb.mainFirst)).toEqual([]);
  });

  it('undoes a flipped bit in the journal, and nothing else', () => {
    const sound = sample('linux-power-cut').bytes();
    const [entry] = mountBytes(sound).mounted.journal.entries;
    const result = repaired(flipped(sound, offsetOf(entry) + 30));
    expect(result.told.map(({ code }) => code)).toEqual(['bit-corrected']);
    expect(changedLebs(repaired(sound).bytes, result.bytes)).toEqual([]);
  });

  const cut = sample('linux-power-cut').bytes();
  const atCut = mountBytes(cut).mounted.master;
  it.each([
    ['its LPT', erased(cut, atCut.lptLnum)],
    ['both masters', erased(cut, 1, 2)],
    ['its log', erased(cut, atCut.logLnum)],
    ['the root of its index', smashed(cut, rootOf(atCut))],
  ])('keeps the journal of a volume that has lost %s', (_, bytes) => {
    const result = repaired(bytes);
    expect(faultsOf(result.bytes)).toEqual([]);
    expect(treeOf(result.bytes)).toEqual(treeOf(cut));
  });

  it('works inside UBI', async () => {
    const bytes = buildBytes('ubi', dir({ a: file(noise(9000)) }), {
      eraseSize: 16384,
      pageSize: 512,
      size: 1 << 20,
    });
    const { entries } = await inspect(bytes);
    for (const { kind, offset, length } of await structuresOf(bytes))
      if (kind === 'master') bytes.fill(0, offset, offset + length);
    const path = saved(bytes);
    expect((await inspect(path)).codes).toContain('index-lost');
    await repairImage(path);
    expect(await inspect(path)).toMatchObject({ entries, problems: [] });
  });

  it('works in a volume that is full', () => {
    const full = edited(
      buildBytes('ubifs', dir({ a: file(noise(9000)) }), { ...GEOMETRY, maxLebCount: 28 }),
      (operations) => {
        operations.create('/big', FILE);
        const fill = () => {
          for (let block = 0; ; block++) operations.write('/big', block * 4096, noise(4096, block));
        };
        expect(fill).toThrow(expect.objectContaining({ code: 'no-space' }));
      },
    );
    const result = repaired(erased(full, 1, 2, ...indexLebsOf(full)), false);
    expect(result.bytes.length).toBe(full.length);
    expect(faultsOf(result.bytes)).toEqual([]);
    expect(treeOf(result.bytes)).toEqual(treeOf(full));
  });
});

describe('a UBIFS whose index is lost', () => {
  const changed = edited(SOUND, (operations) => {
    operations.remove('/many/file3');
    operations.rename('/etc/tagged', '/renamed');
    operations.truncate('/usr/lib/text', 5000);
    operations.truncate('/usr/lib/text', 20_000);
    operations.write('/etc/noise', 4000, noise(200, 2));
  });
  const withoutIndex = erased(changed, ...indexLebsOf(SOUND), ...indexLebsOf(changed));

  it('is read by a scan, which honours deletions and truncations, and never passes for whole', () => {
    expect(treeOf(withoutIndex)).toEqual(treeOf(changed));
    const result = flashfs(['ls', '-R', saved(withoutIndex)]);
    expect(result.status).toBe(3);
    expect(result.stderr).toContain('may have come back');
  });

  const deleted = edited(SOUND, (operations) => operations.remove('/many/file3'));
  const deletions = [...mountBytes(deleted).dump({})].filter(({ state }) => state === 'deletion');
  const withoutDeletions = deletions.reduce(
    (bytes, { block, fields, length }) =>
      smashed(bytes, { lnum: block, offs: fields.lebOffset, len: length }),
    deleted,
  );
  const doubtedIn = ({ told }) => told.find(({ code }) => code === 'rescued-by-scan').paths ?? [];

  it('keeps a file deleted if the old index nodes show that it was', () => {
    const result = repaired(erased(withoutDeletions, 1, 2));
    expect(treeOf(result.bytes)).toEqual(treeOf(deleted));
    expect(doubtedIn(result)).toEqual([]);
  });

  it('names a deleted file that has come back', () => {
    const result = repaired(erased(withoutDeletions, ...indexLebsOf(SOUND), ...indexLebsOf(deleted)));
    expect(treeOf(result.bytes).has('/many/file3')).toBe(true);
    expect(doubtedIn(result)).toContain('/many/file3');
  });

  it('names a file that has lost a block', () => {
    expect(doubtedIn(repaired(erased(smashed(SOUND, blockOf('etc/noise', 1)), 1, 2)))).toEqual([
      '/etc/noise',
    ]);
  });
});
