import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { flashfs, PROJECT, run } from '../support/cli.js';

const commands = [
  ...flashfs(['--help'])
    .stdout.split('Examples:')[0]
    .matchAll(/^ {2}([a-z][\w.]*) /gm),
]
  .map(([, name]) => name)
  .filter((name) => name !== 'help');

it.each(commands)('%s has examples, and is in the manual', (name) => {
  expect(flashfs([name, '--help']).stdout).toMatch(new RegExp(`Examples:\\n.*flashfs ${name} `));
  expect(readFileSync(join(PROJECT, 'docs/commands.md'), 'utf8')).toMatch(
    new RegExp(`\`(flashfs )?${name}\\b`),
  );
});

it('suggests what a mistyped command or option meant', () => {
  expect(flashfs(['extrct'])).toMatchObject({ status: 2, stderr: expect.stringContaining('mean extract?') });
  expect(flashfs(['ls', '--recursiv', 'x']).stderr).toContain('mean --recursive?');
});

it("shows one format's layout options in the help of mkfs", () => {
  const [general, ...ofUbifs] = ['--help', '-t ubifs --help', '-h -t ubifs'].map(
    (line) => flashfs(['mkfs', ...line.split(' ')]).stdout,
  );
  expect(general).toMatch(/--size <size>.*mkfs -t TYPE --help/s);
  expect(general).not.toContain('--leb-size');
  for (const help of ofUbifs) {
    expect(help).toMatch(/--leb-size.*none,\s+lzo,\s+zlib,\s+zstd|none,\s+lzo,\s+zlib,\s+zstd.*--leb-size/s);
    expect(help).not.toMatch(/--inband-tags|--block-size/);
  }
});

it.each([
  [['ex'], 'extract'],
  [['fsck', '--repa'], '--repair'],
  [['mkfs', '-t', 'ya'], 'yaffs2 yaffs1'],
  [['ls', '--endian', ''], 'little big'],
  [['ls', 'dump'], ''],
  [['mkfs', '-t', 'ubifs', '--compression', 'z'], 'zlib zstd'],
  [['mkfs', '-t', 'jffs2', '--compression', 'lzo,z'], 'lzo,zlib'],
  [['mkfs', '--features', 'casef'], 'casefold'],
  [['mkfs', '--leb'], '--leb-size'],
])('bash completes %j', (words, offered) => {
  const script = `${flashfs(['completion', 'bash']).stdout}
    COMP_WORDS=(flashfs "$@"); COMP_CWORD=$#; _flashfs; echo "\${COMPREPLY[*]}"`;
  expect(run('bash', ['-c', script, 'bash', ...words]).stdout.trim()).toBe(offered);
});
