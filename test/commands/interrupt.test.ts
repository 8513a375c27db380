import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { watchTree } from '../../src/engine/progress.js';
import { BIN, scratch } from '../support/cli.js';
import { buildBytes } from '../support/images.js';
import { contentOf, dir, file, noise } from '../support/trees.js';

/** Presses Ctrl-C, or sends another signal, once `hasBegun`, and returns the signal that the command died of. */
async function interrupt(args, hasBegun, pause = 200, signal = 'SIGINT') {
  const child = spawn(process.execPath, [BIN, ...args]);
  const exit = once(child, 'close');
  while (!hasBegun() && child.exitCode === null) await setTimeout(5);
  child.stderr.resume();
  // The handler follows a temporary file by a moment.
  await setTimeout(pause);
  child.kill(signal);
  return (await exit)[1];
}

const hasTemporary = (at) => () => readdirSync(at()).some((name) => name.endsWith('.tmp'));

/** So large that no test waits for its end. */
function endlessTree(at) {
  mkdirSync(at('tree'));
  for (let n = 0; n < 200; n++) {
    writeFileSync(at(`tree/${n}`), '');
    truncateSync(at(`tree/${n}`), 2 ** 31);
  }
  return at('tree');
}

it('leaves no image when a build is interrupted', async () => {
  const at = scratch();
  expect(await interrupt(['mkfs', '-t', 'jffs2', endlessTree(at), at('image')], hasTemporary(at))).toBe(
    'SIGINT',
  );
  expect(readdirSync(at())).toEqual(['tree']);
});

it('leaves the image as it was when an edit that waits for input is interrupted', async () => {
  const at = scratch();
  const bytes = buildBytes('jffs2', dir());
  writeFileSync(at('image'), bytes);
  expect(await interrupt(['put', at('image'), '-', '/file'], hasTemporary(at))).toBe('SIGINT');
  expect([readdirSync(at()), readFileSync(at('image')).equals(bytes)]).toEqual([['image'], true]);
});

it.each(['SIGTERM', 'SIGHUP', 'SIGKILL'])(
  'ends at once on %s, and leaves no temporary file',
  async (signal) => {
    const at = scratch();
    const bytes = buildBytes('jffs2', dir());
    writeFileSync(at('image'), bytes);
    expect(await interrupt(['put', at('image'), '-', '/file'], hasTemporary(at), 0, signal)).toBe(signal);
    expect([readdirSync(at()), readFileSync(at('image')).equals(bytes)]).toEqual([['image'], true]);
  },
);

it('removes the folder that an interrupted extraction has made', async () => {
  const at = scratch();
  const holes = Array.from({ length: 200 }, (_, n) => [`${n}`, file('', { size: 2 ** 31 })]);
  const names = Array.from({ length: 40_000 }, (_, n) => [`name${n}`, dir()]);
  writeFileSync(at('image'), buildBytes('jffs2', dir(Object.fromEntries([...holes, ...names]))));
  expect(await interrupt(['extract', at('image'), at('out')], () => existsSync(at('out/0')), 0)).toBe(
    'SIGINT',
  );
  expect(readdirSync(at())).toEqual(['image']);
});

it('counts progress through the files of a tree', () => {
  const shares = [];
  const tree = watchTree(dir({ a: file(noise(9000)), b: file(noise(9000)) }), 'building', ({ fraction }) =>
    shares.push(fraction),
  );
  for (const node of tree.children.values()) contentOf(node);
  expect([...new Set(shares)]).toEqual([0, 0.5]);
});
