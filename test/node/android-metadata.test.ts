import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { applyFsConfig } from '../../src/engine/metadata/fs-config.js';
import { ContextRules } from '../../src/node/metadata/context-rules.js';
import { applyFileContexts } from '../../src/node/metadata/file-contexts.js';
import { readTextFile } from '../../src/node/metadata/read-text.js';
import { modeWithAcl } from '../../src/vfs/posix/acl.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { ACL, dir, file, symlink } from '../support/trees.js';

let work;
let findings;
beforeEach(() => {
  work = fs.mkdtempSync(`${tmpdir()}/flashfs-android-`);
});
afterEach(() => fs.rmSync(work, { recursive: true }));

const runner = (apply) => (tree, text, mountPoint?) => {
  findings = [];
  fs.writeFileSync(`${work}/rules`, text);
  const report = ({ code, paths = [] }) => findings.push([code, ...paths].join(' '));
  apply(tree, `${work}/rules`, { mountPoint, report });
  return tree;
};
const configure = runner((tree, paths, options) =>
  applyFsConfig(tree, [paths].flat().map(readTextFile), options),
);
const label = runner(applyFileContexts);
const sample = () => dir({ bin: dir({ sh: file(''), ls: symlink('sh') }) });
const table = (tree, show) =>
  Object.fromEntries(Array.from(walkTree(tree), ({ path, node }) => [path, show(node)]));
const owners = (tree) => table(tree, ({ uid, gid, mode }) => `${uid}:${gid} ${mode.toString(8)}`);
const labels = (tree) => table(tree, ({ xattrs }) => xattrs.get('security.selinux')?.toString());

describe('applyFsConfig', () => {
  it.each([
    [' ', 'system/', 'system'],
    ['/ ', '/system/', '/system/'],
    ['system ', 'system/', '/system'],
    [' ', '', '/system'],
    ['/ ', '/', undefined],
  ])('reads the root as "%s" and paths under "%s", mounted at %s', (root, prefix, mountPoint) => {
    const text = `${root}1 2 700 capabilities=0x0\n${prefix}bin 0 2000 751\n${prefix}bin/sh\t3 4 04750 # shell\n`;
    expect(owners(configure(sample(), text, mountPoint))).toEqual({
      '/': '1:2 700',
      '/bin': '0:2000 751',
      '/bin/ls': '0:0 777',
      '/bin/sh': '3:4 4750',
    });
    expect(findings).toEqual(['fs-config-unlisted /bin/ls']);
  });

  it("does not give a partition the lines for the device's root", () => {
    const tree = configure(sample(), 'bin 9 9 644\nvendor/bin/sh 1 1 755', 'vendor');
    expect(owners(tree)).toMatchObject({ '/bin': '0:0 755', '/bin/sh': '1:1 755' });
    expect(findings).toContain('fs-config-unused');
  });

  it('suggests --mount-point if only the root matches', () => {
    expect(() => configure(sample(), ' 0 0 755\nsystem/bin 0 0 755')).toThrow('--mount-point');
  });

  it.each(['0x10000000c0', '68719476928', '01000000000300'])(
    'writes capabilities=%s, into a new map',
    (mask) => {
      const xattrs = new Map();
      const tree = dir({ a: { ...file(''), xattrs } });
      configure(tree, `a 0 0 755 selabel=u:r:t:s0 capabilities=${mask}`);
      expect(Object.fromEntries(tree.children.get('a').xattrs)).toEqual({
        'security.capability': Buffer.from('01000002c0000000000000001000000000000000', 'hex'),
        'security.selinux': Buffer.from('u:r:t:s0\0'),
      });
      expect(xattrs.size).toBe(0);
    },
  );

  it('removes capabilities that the line lacks, and keeps an ACL in step', () => {
    const a = file('', { xattrs: { 'security.capability': 'x', 'system.posix_acl_access': ACL } });
    configure(dir({ a }), '0 0 755\na 0 0 600');
    expect([...a.xattrs.values()].map((acl) => modeWithAcl(0, acl))).toEqual([0o600]);
    expect(findings).toEqual(['capabilities-removed /a']);
  });

  it('prefers a full path, then the longest prefix of the right kind', () => {
    const tree = configure(sample(), 'bin/sh 1 1 700\nbin/* 2 2 755\n* 3 3 644\nb*/ 4 4 711');
    expect(owners(tree)).toEqual({
      '/': '0:0 755',
      '/bin': '4:4 711',
      '/bin/ls': '2:2 755',
      '/bin/sh': '1:1 700',
    });
  });

  it('warns of hard links that disagree, and of ignored words', () => {
    const shared = file('');
    configure(dir({ a: shared, b: shared }), '0 0 755\na 1 1 700 capabilities=1 word\nb 2 2 755');
    expect([shared.uid, shared.xattrs.size]).toEqual([2, 0]);
    expect(findings).toEqual(['fs-config-word-ignored', 'hard-link-conflict /a /b']);
  });

  it.each([
    'bin 0 0',
    'bin root 0 755',
    'bin 0 4294967296 755',
    'bin 0 0 789',
    'bin 0 0 77777',
    'bin 0 0 755 0x10',
    'bin 0 0 755 capabilites=1',
    'bin 0 0 755 capabilities=08',
    'bin 0 0 755 capabilities=0x10000000000000000',
    'bin 0 0 755 capabilities=1 capabilities=2',
    'bin 0 0 755 selabel=x',
  ])('refuses "%s" by its number', (line) => {
    expect(() => configure(sample(), `# first\n\n${line}`)).toThrow('rules:3: ');
  });
});

describe('applyFileContexts', () => {
  it.each([
    ['a mistyped path', '/system/bni/sh', ['file-contexts-unused']],
    ['a wrong type', '/system/bin/sh -d', ['file-contexts-unused']],
    ['a line that a later one beats', '/system/bin/s.', []],
    ['a line for another partition', '/data(/.*)?', []],
  ])('tells whether %s is a line that matches nothing', (_, line, expected) => {
    label(sample(), `${line} u:object_r:a:s0\n/system(/.*)? u:object_r:b:s0\n`, '/system');
    expect(findings).toEqual(expected);
  });

  it('prefers plain paths, then later lines, among the rules for the type', () => {
    const text = `/system/bin/sh u:r:plain\n/system(/.*)? u:r:all\n/system/bin/.. u:r:short
      /system/.* -l u:r:link\n/system/bin -- u:r:file\n/system <<none>>`;
    expect(labels(label(sample(), text, 'system'))).toEqual({
      '/': undefined,
      '/bin': 'u:r:all\0',
      '/bin/ls': 'u:r:link\0',
      '/bin/sh': 'u:r:plain\0',
    });
    expect(findings).toEqual(['file-contexts-unused']);
  });

  it.each([
    ['/[[:digit:]]+', '12', true],
    ['/[]a]', ']', true],
    ['/[^]a]', ']', false],
    ['/\\Qa.\\E', 'ab', false],
    ['/a.b', 'a\nb', true],
    ['/a', 'a\n', true],
    ['/a\\z', 'a\n', false],
    ['/.', 'é', false],
    ['/é', 'é', true],
    ['/\\S+', 'à', true],
    ['/a|/b', 'ax', true],
    ['/(a|bc)?d', 'd', true],
    ['/ab*', 'a', true],
    ['/a/?', 'a', false],
    ['/(?!a).', 'a', false],
  ])('matches %s against %j: %s', (pattern, name, matches) => {
    const node = file('');
    label(dir({ [name]: node }), `/ u:r:root\n${pattern} u:r:t`);
    expect(node.xattrs.has('security.selinux')).toBe(matches);
  });

  it.each([
    ...['/a++', '/(?i)a', '/(?>a)', '/\\p{L}', '/(a)\\1', '/a{,2}', '/[a', '/(a', '/[z-a]', '/[[:odd:]]'].map(
      (pattern) => `${pattern} u:r:t`,
    ),
    '/a',
    '/a -d',
    '/a -x u:r:t',
    '/a -- u:r:t more',
    '/a gen_context(u:r:t,s0)',
  ])('refuses "%s" by its number', (line) => {
    expect(() => label(sample(), `/.* u:r:t\n${line}`)).toThrow('rules:2: ');
  });

  it('refuses a compiled file that is cut short or too new, and a file that matches nothing', () => {
    expect(() => label(sample(), Buffer.from('8aff7cf905000000', 'hex'))).toThrow('cut short');
    expect(() => label(sample(), Buffer.from('f97cff8a00000007', 'hex'))).toThrow('version 7');
    expect(() => label(sample(), '/system(/.*)? u:r:t')).toThrow('--mount-point');
  });

  it('refuses a pattern that is too long, repeats too often or never stops backtracking', () => {
    expect(() => label(sample(), `/${'a'.repeat(5000)} u:r:t:s0`)).toThrow('over 4096 bytes');
    expect(() => label(sample(), '/a{1,65536} u:r:t:s0')).toThrow('a count is over 65535');
    const rules = new ContextRules([{ place: 'rules:1', text: '/(a+)+[bc] u:r:t:s0' }]);
    const queries = [{ path: `/${'a'.repeat(100)}`, type: 'file' }];
    expect(() => rules.findAll(queries, 300)).toThrow('rules:1: the pattern is too costly');
  });

  it('refuses text that no editor wrote', () => {
    expect(() => label(sample(), 'x'.repeat(200_000))).toThrow('rules:1: the line is over 160 KiB');
    expect(() => label(sample(), '\n'.repeat(1_000_001))).toThrow('over 1000000 lines');
  });

  it('says so if the file is empty', () => {
    expect(() => label(sample(), '# nothing')).toThrow('rules is empty');
  });

  it('warns of hard links that disagree, and of entries without a rule', () => {
    const shared = file('');
    expect(labels(label(dir({ a: shared, b: shared }), '/a u:r:a\n/b u:r:b'))['/a']).toBe('u:r:b\0');
    expect(findings).toEqual(['hard-link-conflict /a /b', 'file-contexts-unmatched /']);
  });

  it('finds the rule for each file among thousands that start alike', () => {
    const numbers = Array.from({ length: 2000 }, (_, number) => number);
    const tree = dir(Object.fromEntries(numbers.map((number) => [`lib${number}.so`, file('')])));
    const rules = numbers.map((number) => `/(vendor|odm)/(.*/)?lib${number}\\.so u:r:t${number}`);
    const found = labels(label(tree, rules.join('\n'), 'odm'));
    expect(numbers.filter((number) => found[`/lib${number}.so`] !== `u:r:t${number}\0`)).toEqual([]);
  });

  it('reads the aliases and local rules beside the file', () => {
    fs.writeFileSync(`${work}/rules.subs_dist`, '/bin /usr/bin');
    fs.writeFileSync(`${work}/rules.local`, '/usr/bin/l. u:r:local');
    expect(labels(label(sample(), '/.* u:r:all\n/usr/bin(/.*)? u:r:bin'))).toEqual({
      '/': 'u:r:all\0',
      '/bin': 'u:r:bin\0',
      '/bin/ls': 'u:r:local\0',
      '/bin/sh': 'u:r:bin\0',
    });
  });
});
