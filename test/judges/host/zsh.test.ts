import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { flashfs, hasProgram, run, scratch } from '../../support/cli.js';

// Completion needs a terminal, so the line is typed into one; Ctrl-A then turns it into an echo.
const TYPIST = `
  zmodload zsh/zpty
  zpty shell zsh -f -i
  zpty -w shell "bindkey -e; autoload -U compinit; $1; echo ready\\$((1+1))"
  zpty -r shell line '*ready2*'
  zpty -w shell "flashfs $2"$'\\t\\001''echo got$((1+1)) '
  zpty -r shell line '*got2 *'
  zpty -r shell line
  print -r -- $line`;

it.skipIf(!hasProgram('zsh')).each([
  ['extr', 'extract', 'compinit -u -D; source _flashfs'],
  ['fsck --repa', 'fsck --repair', 'compinit -u -D; source _flashfs'],
  ['mkfs --compression lzo,zl', 'mkfs --compression lzo,zlib', 'compinit -u -D; source _flashfs'],
  ['mkfs -t f2', 'mkfs -t f2fs', 'fpath+=$PWD; compinit -u -D'],
])('zsh completes %s', (typed, completed, setup) => {
  const at = scratch();
  writeFileSync(at('_flashfs'), flashfs(['completion', 'zsh']).stdout);
  const { stdout } = run('zsh', ['-fc', TYPIST, 'zsh', setup, typed], { cwd: at(), timeout: 60_000 });
  expect(stdout.trim()).toBe(`flashfs ${completed}`);
});
