// Device tables, fs_config, file_contexts, ubinize's configuration and edit scripts.

import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { loadScript } from '../../../src/commands/change/edit.js';
import { readVolumes } from '../../../src/commands/drop-in/ubinize-volumes.js';
import { applyDevtable } from '../../../src/engine/metadata/devtable.js';
import { applyFsConfig } from '../../../src/engine/metadata/fs-config.js';
import { LiteralIndex } from '../../../src/engine/metadata/literal-index.js';
import { compilePcre } from '../../../src/engine/metadata/pcre.js';
import { applyFileContexts } from '../../../src/node/metadata/file-contexts.js';
import { readTextFile } from '../../../src/node/metadata/read-text.js';
import { walkTree } from '../../../src/vfs/tree/tree.js';
import { ACL, dir, file, symlink } from '../../support/trees.js';
import { damaged, reworded } from './edits.js';

const options = { time: 1, report: () => undefined };
const COMMON = [...' \t\n\r#/-', '..', 'd/', '\u00a0', '\u201c', '\ufeff', '\u{1f4be}'];
const PATTERN_WORDS = [
  ...'()[]|*+?.^$\\/ab',
  '(?:',
  '(?!',
  '(?<=',
  '{2}',
  '{1,}',
  '[^/]',
  '\\W',
  '\\Q',
  '\\E',
  '[:alpha:]',
  '\\x2f',
];
const PATTERNS = [
  '/bin(/.*)?',
  '/(bin|etc)/[a-s]+',
  '/etc/pass(wd)?',
  '/b\\w{1,2}/(?!ls)\\Qsh\\E',
  '/[[:lower:]]*',
];

const sampleTree = () =>
  dir({
    bin: dir({ sh: file('x', { xattrs: { 'system.posix_acl_access': ACL } }), ls: symlink('sh') }),
    etc: dir({ passwd: file('www:x:33:33::/:\n'), loop: symlink('loop'), up: symlink('../..') }),
  });

const KINDS = {
  devtable: {
    lines: [
      '/dev d 755 0 0',
      '/dev/tty c 660 www 0 4 64 0 1 4',
      '/bin/sh f 4755 0 0 - - -',
      '|xattr cap_net_raw,3+ep',
      '/etc r -1 1 1',
      '/etc/up/p p 600',
    ],
    words: [...'fFdrcbpsl=+', 'all', '|xattr', '/etc/loop'],
    use: (path, tree) => applyDevtable(tree, readTextFile(path), options),
  },
  'fs-config': {
    lines: [
      ' 0 0 755',
      'bin/sh 0 2000 0755 selabel=u:r:t:s0 capabilities=0x2000',
      'etc/* 0 0 0644',
      'b*/ 1 1 040700',
      'bin/ls 0 0 777 sh',
    ],
    words: ['*', '=', 'capabilities=', 'selabel='],
    use: (path, tree) => applyFsConfig(tree, [readTextFile(path)], options),
  },
  'file-contexts': {
    lines: [...PATTERNS.map((pattern) => `${pattern} u:r:t:s0`), '/bin/ls -l <<none>>'],
    words: PATTERN_WORDS,
    use: (path, tree) => applyFileContexts(tree, path, options),
  },
  ini: {
    lines: ['[a] ; b', 'mode=ubi', 'vol_id = 0x1', 'vol_name="a;b"', 'vol_size=1 \\', 'MiB'],
    words: [...'[]=;"\\', 'vol_type', 'static', 'KiB'],
    use: (path) => readVolumes(path, () => undefined),
  },
  script: {
    lines: [
      'put a\\ b "/c \\" d" --mode 0755',
      "ln -s '/a b' /c # d",
      'mknod /t c 4 65',
      'write /f 0x200 p',
      'rm -rf /a /b',
      'set /f --xattr user.a=0x00 --owner 1:2 --length 1k --mtime 5',
      'sync',
    ],
    words: [...'\'"\\=', '--', '--help', '-r ', 'x '],
    use: (path) => loadScript(path),
  },
};

function encoded(text, random) {
  const choice = random.below(12);
  if (choice === 0) return Buffer.from(`\ufeff${text}`, 'utf16le');
  if (choice === 1) return damaged(Buffer.from(text, 'utf16le').swap16(), random);
  return choice === 2 ? damaged(Buffer.from(text), random) : Buffer.from(text);
}

/** The index may offer a pattern in vain, but must never hide one that matches. */
function patternCase(random) {
  const pattern = reworded(random.pick(PATTERNS), PATTERN_WORDS, random).slice(0, 60);
  const run = () => {
    const rule = compilePcre(pattern);
    const index = new LiteralIndex([rule]);
    for (const path of ['/', '/bin', '/bin/sh', '/etc/pass', '/etc/a', '/ab'])
      if (![...index.candidates(path)].flat().length && rule.regex.test(path))
        throw new Error('a match is hidden');
    return 'pattern';
  };
  return { input: () => pattern, run };
}

export function texts() {
  // Beside the bundled worker, in the folder that the runner removes.
  const path = fileURLToPath(new URL('case.txt', import.meta.url));
  return (random) => {
    if (random.below(5) === 0) return patternCase(random);
    const [name, { lines, words, use }] = random.pick(Object.entries(KINDS));
    const victim = random.below(lines.length);
    const edited = lines.with(victim, reworded(lines[victim], random.pick([words, words, COMMON]), random));
    const input = encoded(edited.join(random.pick(['\n', '\r\n'])), random);
    const run = () => {
      const tree = sampleTree();
      writeFileSync(path, input);
      use(path, tree);
      for (const _ of walkTree(tree));
      return name;
    };
    return { input: () => input, run };
  };
}
