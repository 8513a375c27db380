import { cpSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, it } from 'vitest';
import { flashfs, PROJECT, run, SAMPLE_TREE, scratch } from '../support/cli.js';

function scratchWithImage() {
  const at = scratch();
  expect(flashfs(['mkfs', '-t', 'jffs2', SAMPLE_TREE, at('image')]).status).toBe(0);
  return at;
}

/** Runs a command line, and then prints what the launcher did for it. */
const WATCHER = `
  const { main, loaded, scripts } = require('./dist/commands/launch.cjs').load();
  main(process.argv.slice(1)).then(() => {
    const rejected = [...scripts.values()].filter((script) => script.cachedDataRejected);
    console.error(JSON.stringify({ loaded: loaded.length, rejected: rejected.length }));
  });`;

it('lists a small image with a fraction of the modules, from cached code', () => {
  const at = scratchWithImage();
  const modules = JSON.parse(readFileSync(join(PROJECT, 'dist/commands/modules.json'), 'utf8'));
  const { stderr } = run(process.execPath, ['-e', WATCHER, 'ls', '-R', at('image')], { cwd: PROJECT });
  const { loaded, rejected } = JSON.parse(stderr);
  expect(loaded).toBeLessThan(modules.length / 3);
  expect(rejected).toBe(0);
});

it('works without the cache, as under another version of Node', () => {
  const at = scratchWithImage();
  const filter = (path) => !basename(path).endsWith('.cache');
  for (const path of ['package.json', 'bin', 'dist/bundle', 'dist/commands/launch.cjs'])
    cpSync(join(PROJECT, path), at(`package/${path}`), { recursive: true, filter });
  const args = ['ls', '-R', at('image')];
  const result = run(process.execPath, [at('package/bin/flashfs.js'), ...args]);
  expect(result).toMatchObject({ status: 0, stdout: flashfs(args).stdout });
});
