import { describe, expect, it } from 'vitest';
import { fromText } from '../../src/base/names.js';
import { nameMatcher, PatternList, pathMatcher } from '../../src/vfs/posix/glob.js';

describe('patterns', () => {
  it.each([
    ['*.so*', ['a.so', '.so', 'libc.so.6'], ['a.s', 'so']],
    ['?', ['a', 'é', '😀', '\udcff'], ['ab', '']],
    ['[a-cé]x', ['bx', 'éx'], ['dx', '-x']],
    ['[!a-c]', ['d', '!'], ['b']],
    ['[^]]', ['a'], [']']],
    ['[a-]', ['a', '-'], ['b']],
    ['tty[[:digit:]S]', ['tty1', 'ttyS'], ['ttyd', 'tty:']],
    ['[', ['['], ['a']],
    ['a[1]', ['a1', 'a[1]'], ['a[2]']],
    ['a[b*', ['a[bc'], ['ab']],
    ['\\*[\\]]\\', ['*]\\'], ['a]\\']],
  ])('matches names with %s', (pattern, matching, others) => {
    const matches = nameMatcher(fromText(pattern));
    expect([...matching, ...others].filter((name) => matches(fromText(name)))).toEqual(matching);
  });

  it.each([
    ['/etc/*', ['/etc/a', '/etc/.a'], ['/etc', '/etc/a/b', '/x/etc/a']],
    ['./etc//a/', ['/etc/a'], ['/etc']],
    ['/**/*.a', ['/x.a', '/l/m/x.a'], ['/x.a/b']],
    ['usr/**', ['/usr/a', '/usr/a/b'], ['/usr']],
    ['/a/**/b/**/c', ['/a/b/c', '/a/b/b/x/c'], ['/a/c', '/a/b/c/d']],
  ])('matches paths with %s', (pattern, matching, others) => {
    const matches = pathMatcher(fromText(pattern));
    expect([...matching, ...others].filter((path) => matches(fromText(path)))).toEqual(matching);
  });

  it('ends on patterns that make a backtracking matcher run for ever', () => {
    expect(nameMatcher(fromText(`${'*a'.repeat(60)}b`))(fromText('a'.repeat(255)))).toBe(false);
    expect(pathMatcher(fromText(`${'/**/a'.repeat(60)}/b`))(fromText('/a'.repeat(255)))).toBe(false);
  });

  it('anchors only patterns with a slash, covers what is in a folder, and knows which matched nothing', () => {
    const list = new PatternList(['*.a', 'usr/include', 'x.*', 'none'].map(fromText));
    const paths = ['/', '/l/x.a', '/usr/include/a/b', '/opt/usr/include', '/usr'];
    expect(paths.filter((path) => list.covers(fromText(path)))).toEqual(['/l/x.a', '/usr/include/a/b']);
    expect(list.unmatched()).toEqual(['none']);
  });
});
