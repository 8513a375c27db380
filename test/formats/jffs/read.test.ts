import { describe, expect, it } from 'vitest';
import { inspect, structuresOf } from '../../support/images.js';
import { device, node, root, texts } from './nodes.js';

describe('jffs splices', () => {
  it.each([
    ['an append', { offset: 8, data: 'XY' }, 'abcdefghXY'],
    ['an overwrite', { offset: 2, rsize: 2, data: 'XY' }, 'abXYefgh'],
    ['an insertion', { offset: 2, data: 'XY' }, 'abXYcdefgh'],
    ['a removal', { offset: 2, rsize: 3 }, 'abfgh'],
    ['a removal past the end', { offset: 5, rsize: 99 }, 'abcde'],
    ['data past the end', { offset: 10, rsize: 1, data: 'X' }, 'abcdefgh\0\0X'],
    ['an offset without data', { offset: 99 }, 'abcdefgh'],
    ['a void node', { rsize: 8, accurate: 0 }, 'abcdefgh'],
  ])('replays %s, in version order', async (_, splice, expected) => {
    const image = device([root(), node(2, 2, splice), node(2, 1, { name: 'f', data: 'abcdefgh' })]);
    expect(await texts(image)).toEqual({ '/f': expected });
  });
});

describe.each([
  ['LE', { rename: 0x40, deleted: 0x80 }, [3, 0, 0, 0]],
  ['BE', { rename: 0x02, deleted: 0x01 }, [0, 0, 0, 3]],
])('jffs names in %s order', (endian, flags, victim) => {
  const start = [
    root(endian),
    node(2, 1, { name: 'a', data: 'first' }, endian),
    node(3, 1, { name: 'b', data: 'second' }, endian),
  ];
  const rename = node(2, 2, { name: 'b', flags: flags.rename, data: victim }, endian);
  const deletion = node(3, 2, { flags: flags.deleted }, endian);

  it('drops a deleted file', async () => {
    expect(await texts(device([...start, deletion]))).toEqual({ '/a': 'first' });
  });

  it("renames over a file, and does not take the victim's number for content", async () => {
    const image = device([...start, rename, deletion]);
    expect([await texts(image), (await inspect(image)).codes]).toEqual([{ '/b': 'first' }, []]);
    const states = (await structuresOf(image)).map(({ state, fields }) => [state, fields.victim]);
    expect(states.slice(2)).toEqual([
      ['unlinked', undefined],
      ['live', 3],
      ['deletion', undefined],
    ]);
  });

  it('counts the victim as deleted before its own node says so', async () => {
    const image = device([...start, rename]);
    expect([await texts(image), (await inspect(image)).codes]).toEqual([
      { '/b': 'first' },
      ['interrupted-rename'],
    ]);
  });
});

it('makes up a missing jffs root', async () => {
  const image = device([node(2, 1, { name: 'f', data: 'x' })]);
  expect([await texts(image), (await inspect(image)).findings]).toEqual([{ '/f': 'x' }, []]);
});
