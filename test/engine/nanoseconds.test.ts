import { lstatSync, readFileSync, writeFileSync } from 'node:fs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { formatTime, parseTime } from '../../src/engine/tar/pax.js';
import { buildImage, editImage } from '../../src/node/index.js';
import { flashfs, scratch } from '../support/cli.js';
import { buildBytes, inspect } from '../support/images.js';
import { dir, file, symlink } from '../support/trees.js';

const SECOND = 1_600_000_000;
const FRACTIONS = { '/d': 1, '/d/f': 123_456_789, '/d/link': 5_000, '/last': 999_999_999 };
const EXPECTED = Object.fromEntries(Object.entries(FRACTIONS).map(([path, each]) => [path, [SECOND, each]]));

afterEach(() => vi.unstubAllEnvs());

function succeed(...args) {
  const { status, stderr } = flashfs(args);
  expect(status, stderr).toBe(0);
}

/** A scratch folder with `source.img`, whose times have fractions. */
function withSource() {
  const at = scratch();
  const time = (path) => ({ mtime: SECOND, mtimeNsec: FRACTIONS[path] });
  const inner = { f: file('text', time('/d/f')), link: symlink('f', time('/d/link')) };
  const tree = dir({ d: dir(inner, time('/d')), last: file('', time('/last')) });
  writeFileSync(at('source.img'), buildBytes('ext3', tree, {}));
  return at;
}

async function timesIn(image) {
  const { entries, problems } = await inspect(image);
  expect(problems).toEqual([]);
  return Object.fromEntries(entries.map(({ path, mtime, mtimeNsec }) => [path, [mtime, mtimeNsec]]));
}

describe('nanoseconds', () => {
  it.each(['f2fs', 'ext3', 'ubifs'])('reach %s, and an edit changes only its own', async (type) => {
    const at = withSource();
    await buildImage(at('image'), { type, source: at('source.img') });
    expect(await timesIn(at('image'))).toMatchObject(EXPECTED);
    await editImage(at('image'), (image) => {
      image.set('/d/f', { mode: 0o600 });
      image.set('/last', { mtime: 7 });
    });
    expect(await timesIn(at('image'))).toMatchObject({ ...EXPECTED, '/last': [7, undefined] });
  });

  it('go through a tar archive', async () => {
    const at = withSource();
    succeed('extract', '--tar', at('source.img'), at('tree.tar'));
    expect(readFileSync(at('tree.tar'), 'latin1')).toContain(' mtime=1600000000.123456789\n');
    await buildImage(at('image'), { type: 'ubifs', source: at('tree.tar') });
    expect(await timesIn(at('image'))).toMatchObject(EXPECTED);
  });

  it('go through a folder, as far as the host has them, and make no difference to diff', async () => {
    const at = withSource();
    succeed('extract', at('source.img'), at('tree'));
    const onHost = {};
    for (const [path, fraction] of Object.entries(FRACTIONS)) {
      const stored = Number(
        lstatSync(at('tree', path), { bigint: true }).mtimeNs - BigInt(SECOND) * 10n ** 9n,
      );
      expect(Math.abs(stored - fraction)).toBeLessThan(process.platform === 'linux' ? 1 : 1000);
      onHost[path] = [SECOND, stored || undefined];
    }
    await buildImage(at('built'), { type: 'ext3', source: at('tree') });
    expect(await timesIn(at('built'))).toMatchObject(onHost);

    for (const type of ['f2fs', 'ext3', 'ubifs']) {
      await buildImage(at(type), { type });
      await editImage(at(type), (image) => {
        image.writeFile('/last', 'to be replaced');
        image.put(at('tree/d'), '/');
        image.put(at('tree/last'), '/');
        image.put(at('tree/last'), '/dated', { mtime: 7 });
      });
      expect(await timesIn(at(type))).toMatchObject({ ...onHost, '/dated': [7, undefined] });
    }

    await buildImage(at('jffs2'), { type: 'jffs2', source: at('tree') });
    succeed('diff', at('tree'), at('jffs2'));
  });

  it('end at SOURCE_DATE_EPOCH', async () => {
    const at = withSource();
    vi.stubEnv('SOURCE_DATE_EPOCH', `${SECOND}`);
    await buildImage(at('image'), { type: 'ubifs', source: at('source.img') });
    expect(Object.values(await timesIn(at('image')))).toEqual(Array(5).fill([SECOND, undefined]));
  });

  it.each([
    ['1.000000001', 1, 1],
    ['-0.250000000', -1, 750_000_000],
    ['-2.999999999', -3, 1],
    ['-2', -2, 0],
  ])('are written as %s in pax', (text, seconds, nanoseconds) => {
    expect(parseTime(text)).toEqual({ seconds, nanoseconds });
    expect(formatTime(seconds, nanoseconds)).toBe(text);
  });
});
