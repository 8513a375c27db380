// The branches for Windows, taken on this host. They show what flashfs does there, and not what Windows does.
import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { expect, it } from 'vitest';
import { readHostTree } from '../../src/node/folder/read.js';
import { renameOver } from '../../src/node/image/rename-over.js';
import { walkTree } from '../../src/vfs/tree/tree.js';
import { scratch } from '../support/cli.js';

function asWindows(work) {
  const { platform } = process;
  Object.defineProperty(process, 'platform', { value: 'win32' });
  try {
    return work();
  } finally {
    Object.defineProperty(process, 'platform', { value: platform });
  }
}

it('gives the files of a folder the usual modes, and says so', () => {
  const at = scratch();
  mkdirSync(at('tree'));
  writeFileSync(at('tree/a'), '');
  chmodSync(at('tree/a'), 0o666);
  symlinkSync('..\\a', at('tree/b'));
  const findings = [];
  const tree = asWindows(() =>
    readHostTree(at('tree'), { xattrs: false, report: (each) => findings.push(each) }),
  );
  const nodes = Array.from(walkTree(tree), ({ node }) => node);
  expect(nodes).toMatchObject([{ mode: 0o755 }, { mode: 0o644 }, { mode: 0o777, target: '../a' }]);
  expect(findings).toMatchObject([{ code: 'modes-assumed' }]);
});

it.each([
  { refusals: 1, content: 'new', names: ['image'] },
  { refusals: 2, content: 'old', names: ['image', 'temporary'] },
])('leaves the $content image after $refusals refused renames', ({ refusals, content, names }) => {
  const at = scratch();
  writeFileSync(at('image'), 'old');
  writeFileSync(at('temporary'), 'new');
  let attempts = 0;
  const rename = (from, to) => {
    if (from === at('temporary') && ++attempts <= refusals)
      throw Object.assign(new Error('in use'), { code: 'EPERM' });
    renameSync(from, to);
  };
  const save = () => asWindows(() => renameOver(at('temporary'), at('image'), rename));
  if (content === 'old') expect(save).toThrow('in use');
  else save();
  expect(readFileSync(at('image'), 'utf8')).toBe(content);
  expect(readdirSync(at('.')).sort()).toEqual(names);
});
