import { expect, it } from 'vitest';
import { diffTrees } from '../../src/vfs/tree/diff.js';
import { dir, file } from '../support/trees.js';

const summary = (a, b) =>
  diffTrees(a, b, []).map(({ path, kind, changes }) => [path, kind, ...changes.map(({ field }) => field)]);

it('pairs the names of two trees, and sorts the differences by path', () => {
  const a = dir({
    a: dir({ x: file('1'), z: dir({ deep: file('') }) }),
    'a.b': file('1'),
    b: dir({ c: file('') }),
  });
  const b = dir({ a: dir({ x: file('2'), y: file('') }), 'a.b': file('22'), b: file(''), c: file('') });
  expect(summary(a, b)).toEqual([
    ['/a.b', 'changed', 'size'],
    ['/a/x', 'changed', 'content'],
    ['/a/y', 'added'],
    ['/a/z', 'removed'],
    ['/a/z/deep', 'removed'],
    ['/b', 'changed', 'type'],
    ['/b/c', 'removed'],
    ['/c', 'added'],
  ]);
});

it('compares hard links among the names that both sides have', () => {
  const linked = file('');
  const other = file('');
  const a = dir({ a: linked, b: linked, c: linked, d: linked });
  expect(summary(a, dir({ b: other, c: other, d: file('') }))).toEqual([
    ['/a', 'removed'],
    ['/d', 'changed', 'links'],
  ]);
});
