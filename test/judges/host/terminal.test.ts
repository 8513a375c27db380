import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { BIN, hasProgram, run, scratch } from '../../support/cli.js';
import { buildBytes } from '../../support/images.js';
import { dir, file } from '../../support/trees.js';

it.skipIf(!hasProgram('script'))('draws a bar on a terminal, and takes it away again', () => {
  const at = scratch();
  writeFileSync(at('image'), buildBytes('jffs2', dir({ a: file('x') })));
  // The pipe holds the command back for longer than the bar waits.
  const command = `(sleep 2; cat ${at('image')}) | ${process.execPath} ${BIN} ls -`;
  const { stdout } = run('script', ['-qec', command, '/dev/null'], { env: { TERM: 'xterm' } });
  expect(stdout).toMatch(/^(\r.\[Kreading \[[# ]{30}\] \d+%)+\r.\[Ka\r\n$/);
});
